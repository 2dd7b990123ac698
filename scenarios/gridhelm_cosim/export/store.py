"""The user's cache: zip files, each named after all that it is made from."""

import hashlib
import json
import os
import tempfile
import time
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from ..support.files import write_atomically

UNUSED_DAYS = 30


def stored(name: str, ingredients: Any, make: Callable[[], bytes]) -> Path:
    """The file for these ingredients, which `make` gives if it is missing or damaged."""
    key = hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()
    path = _folder() / f"{Path(name).stem}-{key[:24]}{Path(name).suffix}"
    if not _is_whole(path):
        # Runs that race write the same content, and each file appears whole.
        write_atomically(path, make())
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
    for path in [*folder.glob("*.fmu"), *folder.glob("*.zip")]:
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > UNUSED_DAYS * 86_400:
                path.unlink()
