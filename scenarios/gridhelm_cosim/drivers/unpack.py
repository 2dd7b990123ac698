"""Unpacked FMUs. Each content is unpacked and loaded once in a process, since a library is never unloaded."""

import ctypes
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from gridhelm.fmi.ports import group_names

from ..readers.fmu_file import extract_fmu
from ..readers.text import check_file
from ..support.fingerprint import file_digest


class Unpacked(NamedTuple):
    folder: Path
    description: Any  # FMPy's ModelDescription
    groups: dict[str, list[Any]]  # the variables of each variable's name, array and row

    @property
    def resource_location(self) -> str:
        resources = self.folder / "resources"
        if not (resources / "slavemodule.txt").exists():
            return resources.as_uri()
        # PythonFMU decodes no escape but %20, and crashes when it then finds no folder. It takes raw text.
        if sys.platform == "win32":
            short = ctypes.create_unicode_buffer(32_768)
            ctypes.windll.kernel32.GetShortPathNameW(str(resources), short, len(short))
            return f"file:///{short.value or resources}"
        return f"file://{resources}"


_unpacked: dict[str, Unpacked] = {}


def unpack(path: Path) -> Unpacked:
    check_file(path)
    key = file_digest(path)[:16]
    if key not in _unpacked:
        folder = Path(_scratch().name, key)
        description = extract_fmu(path, folder)
        variables = description.modelVariables
        groups = group_names([variable.name for variable in variables])
        _unpacked[key] = Unpacked(
            folder, description, {name: [variables[i] for i in at] for name, at in groups.items()}
        )
    return _unpacked[key]


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="gridhelm-", ignore_cleanup_errors=True)
