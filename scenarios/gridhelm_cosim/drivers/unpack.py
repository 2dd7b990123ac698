"""Unpacked FMUs. A library is never unloaded, so instances share a copy wherever FMI allows it."""

import ctypes
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..readers.fmu_file import FmuFile, extract_fmu
from ..readers.text import check_file
from ..support.fingerprint import file_digest


@dataclass
class Unpacked(FmuFile):
    folder: Path
    used: bool = False
    corrupt: bool = False  # an instance has returned Fatal

    @property
    def is_pythonfmu(self) -> bool:
        return (self.folder / "resources" / "slavemodule.txt").exists()

    @property
    def resource_location(self) -> str:
        resources = self.folder / "resources"
        if not self.is_pythonfmu:
            return resources.as_uri()
        # PythonFMU decodes no escape but %20, and crashes when it then finds no folder. It takes raw text.
        if sys.platform == "win32":
            short = ctypes.create_unicode_buffer(32_768)
            ctypes.windll.kernel32.GetShortPathNameW(str(resources), short, len(short))
            return f"file:///{short.value or resources}"
        return f"file://{resources}"


_unpacked: dict[str, Unpacked] = {}


def unpack(path: Path) -> Unpacked:
    """A copy that can give a new instance. A library under a new path is loaded afresh, with new globals."""
    check_file(path)
    known = _unpacked.get(key := file_digest(path))
    if not known or known.corrupt or (known.used and known.only_once):
        folder = Path(tempfile.mkdtemp(dir=scratch_folder()))
        _unpacked[key] = Unpacked(path, extract_fmu(path, folder), folder)
    return _unpacked[key]


def scratch_folder() -> Path:
    """It lasts as long as the process."""
    return Path(_scratch().name)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="gridhelm-", ignore_cleanup_errors=True)
