"""Ties an FMU to this Python, so that a Linux host needs no environment variable."""

import os
import platform
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple

from ..support.errors import InputError
from .compiler import compile_c
from .environment import libpython

# binding.c reads these two.
PYTHON_FILE = "resources/binding/python.txt"
LIBRARY_FILE = "resources/binding/pythonfmu.so"


class Binding(NamedTuple):
    binary: bytes
    python: bytes  # the paths of libpython and of the interpreter, a line each

    def apply(self, files: dict[str, bytes], component: str) -> dict[str, bytes]:
        """An FMU's files, with our binary in front of PythonFMU's."""
        path = f"binaries/linux64/{component}.so"
        return files | {path: self.binary, LIBRARY_FILE: files[path], PYTHON_FILE: self.python}


def make_binding() -> Binding:
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise InputError("--bind-python works on x86-64 Linux only; `gridhelm doctor` tells what to set here")
    paths = [os.fsencode(path) for path in (libpython(), sys.executable)]
    if any(b"\n" in path for path in paths):
        raise InputError(f"{sys.executable!r}: --bind-python cannot record a path with a line break")
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").is_file():
        raise InputError(
            f"{headers / 'Python.h'}: --bind-python needs Python's headers; "
            f"on Debian and Ubuntu install python{sysconfig.get_python_version()}-dev"
        )
    with tempfile.TemporaryDirectory(prefix="gridhelm-") as folder:
        binary = Path(folder, "binding.so")
        compile_c("binding.c", binary, "-shared", "-fPIC", "-pthread", "-DNDEBUG", f"-I{headers}")
        return Binding(binary.read_bytes(), b"".join(path + b"\n" for path in paths))
