"""The launcher: an FMU binary that needs only the system, and runs the slave in a Python process."""

import os
import platform
import sys
import sysconfig
import tempfile
import zipfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from ...support.errors import InputError
from ..archive import digest, zip_bytes
from ..compiler import compile_c, compiler
from ..store import stored

# instance.c reads this: the GUID, the program and its library path, a line each.
RECIPE_FILE = "resources/launcher.txt"
FORCING_VARIABLE = "GRIDHELM_LAUNCHER"
PYTHONFMU_PLATFORMS = ("linux-x86_64", "win-amd64")
# Where FMPy and most other hosts look, whatever the processor.
BINARY = {"win32": "binaries/win64/{}.dll", "darwin": "binaries/darwin64/{}.dylib"}.get(
    sys.platform, "binaries/linux64/{}.so"
)


class Launch(NamedTuple):
    binary: bytes
    program: str  # a Python; within the resources if it begins with ./
    library_path: str = ""
    bundle: bytes = b""  # a zip file of the Python that a standalone FMU carries

    @property
    def fingerprint(self) -> str:
        return digest({"binary": self.binary, "recipe": self.recipe(""), "bundle": self.bundle})

    def recipe(self, guid: str) -> bytes:
        return b"".join(os.fsencode(line) + b"\n" for line in (guid, self.program, self.library_path))


def binary_paths() -> list[str]:
    """FMI 2.0 keeps BINARY's folders for x86, and names ARM's as FMI 3 does. Hosts look in either."""
    if platform.machine().lower() not in ("aarch64", "arm64") or sysconfig.get_platform() == "win-amd64":
        return [BINARY]
    system = {"win32": "windows"}.get(sys.platform, sys.platform)
    return [f"binaries/aarch64-{system}/{Path(BINARY).name}", BINARY]


def is_needed() -> bool:
    """Whether PythonFMU has no binary for this machine, or the user has said so."""
    forced = os.environ.get(FORCING_VARIABLE, "0") not in ("", "0")
    # Its folders do not name the processor, and an installation from source may have none.
    folder = Path(str(metadata.distribution("pythonfmu").locate_file("pythonfmu/resources")), BINARY).parent
    return forced or sysconfig.get_platform() not in PYTHONFMU_PLATFORMS or not any(folder.glob("*"))


def bound() -> Launch:
    """Runs this environment's Python, with the library path that it has now."""
    paths = sys.executable, os.environ.get("LD_LIBRARY_PATH", "")
    for path in paths:
        if "\n" in path or "\r" in path:
            raise InputError(f"{path!r}: an FMU cannot record a path with a line break")
    return Launch(binary(), *paths)


def binary() -> bytes:
    """The launcher for this machine. It is compiled once."""
    folder = Path(__file__).parent
    sources = [folder / "fmi.c", folder / "instance.c"]
    sources.append(folder / ("windows.c" if sys.platform == "win32" else "posix.c"))

    def make() -> bytes:
        with tempfile.TemporaryDirectory(prefix="gridhelm-") as scratch:
            library = Path(scratch, Path(BINARY.format("launcher")).name)
            compile_c(sources, library, "-shared", "-fPIC", "-fvisibility=hidden")
            return zip_bytes({"launcher": library.read_bytes()})

    code = digest({path.name: path.read_bytes() for path in folder.glob("*.[ch]")})
    with zipfile.ZipFile(stored("launcher.zip", [code, compiler()], make)) as archive:
        return archive.read("launcher")
