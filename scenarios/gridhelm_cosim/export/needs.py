"""What an FMU needs of the machine that runs it, as FMI's file of external dependencies states it."""

import platform
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

NEEDS_FILE = "documentation/externalDependencies.txt"
# Each text is one line, which `gridhelm build` prints.
PLAIN_NEEDS = (
    "Needs Python 3.11 or later in the host's process, with the packages in resources/requirements.txt.\n"
)
BOUND_NEEDS = "Needs the Python environment that built it, on the same machine.\n"
# Wheels for Linux count on the system to have these. A newer libstdc++ may not run on an older libgcc_s.
_COMPILER_LIBRARIES = ("libstdc++.so.6", "libgcc_s.so.1")


def too_new(bundle: Path) -> list[Path]:
    """The compiler's libraries in a bundle's folder, if they need a newer glibc than all else there does."""
    files = [path for path in bundle.rglob("*") if path.is_file()]
    own = [path for path in files if path.name in _COMPILER_LIBRARIES]
    others = _newest("GLIBC", (path.read_bytes() for path in files if path not in own))
    return own if _newest("GLIBC", (path.read_bytes() for path in own)) > others else []


def bundle_needs(files: Mapping[str, bytes]) -> str:
    """For an FMU that carries these files."""
    needs = f"{platform.system()} on {platform.machine()}"
    if sys.platform == "linux" and (glibc := _newest("GLIBC", files.values())):
        needs += f" with glibc {_dotted(glibc)} or later"
        carried = any(Path(name).name == _COMPILER_LIBRARIES[0] for name in files)
        if not carried and (glibcxx := _newest("GLIBCXX", files.values())):
            needs += f", and the system's libstdc++ (GLIBCXX {_dotted(glibcxx)} or later) and libgcc_s"
    return f"Needs {needs}. It carries its own Python.\n"


def _newest(library: str, contents: Iterable[bytes]) -> tuple[int, ...]:
    """An ELF file names each version of a library that it needs, such as GLIBC_2.17, among its strings."""
    pattern = re.compile(rb"\0" + library.encode() + rb"_(\d+(?:\.\d+)+)(?=\0)")
    versions = (
        found for content in contents if content[:4] == b"\x7fELF" for found in pattern.findall(content)
    )
    return max((tuple(map(int, version.split(b"."))) for version in versions), default=())


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
