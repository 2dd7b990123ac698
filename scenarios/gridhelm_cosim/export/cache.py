"""Built FMUs, kept by content so that a run builds only what has changed."""

import hashlib
import json
import os
import tempfile
import time
import zipfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from ..support.files import write_atomically
from ..support.fingerprint import code_fingerprint
from .archive import zip_bytes

UNUSED_DAYS = 30


def cached_fmu(component: str, config: dict[str, Any]) -> Path:
    """The FMU has the ports' own start values. Seeds and tuning are set when it runs, so they share it."""
    key = hashlib.sha256(json.dumps([code_fingerprint(), config], sort_keys=True).encode()).hexdigest()
    path = _folder() / f"{component}-{key[:24]}.fmu"
    if not _is_whole(path):
        from .fmu import fmu_files

        # Runs that race write the same bytes, and each file appears whole.
        write_atomically(path, zip_bytes(fmu_files(component, config)))
        _prune(path.parent)
    return path


def _folder() -> Path:
    folder = Path(os.environ.get("GRIDHELM_CACHE") or user_cache_path("gridhelm", False)) / "fmus"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(_fallback().name)


@cache
def _fallback() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="gridhelm-cache-")


def _is_whole(path: Path) -> bool:
    try:
        os.utime(path)
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile, zlib.error):
        return False


def _prune(folder: Path) -> None:
    for path in folder.glob("*.fmu"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > UNUSED_DAYS * 86_400:
                path.unlink()
