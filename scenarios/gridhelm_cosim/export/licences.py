"""The licences of what a standalone FMU carries."""

import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

FOLDER = "documentation/licenses"
_LICENCE = re.compile("licen[cs]e|copying|notice", re.IGNORECASE)
_SYSTEM_LIBRARY = re.compile(r"lib(?!python).*\.(so[.\d]*|dylib)")


def licence_files(distributions: Iterable[str], libraries: Iterable[str]) -> dict[str, bytes]:
    """By path in the FMU, with an index that also names each part whose licence was not found."""
    parts = {f"Python-{sys.version.split()[0]}": _of_python()}
    parts |= {f"{name}-{metadata.version(name)}": _of_distribution(name) for name in distributions}
    parts |= {name: _of_library(name) for name in sorted(libraries) if _SYSTEM_LIBRARY.fullmatch(name)}
    files, index = {}, ["This FMU carries these programs and libraries, each under its own licence.", ""]
    for part, paths in parts.items():
        texts = [path.read_bytes() for path in paths if path.is_file()]
        index.append(
            f"{part}: " + (f"see {part}.txt" if texts else "its licence is not on the build's machine")
        )
        if texts:
            files[f"{FOLDER}/{part}.txt"] = b"\n\n".join(texts)
    return files | {f"{FOLDER}/index.txt": "\n".join([*index, ""]).encode()}


def _of_python() -> Iterator[Path]:
    yield from (Path(folder, "LICENSE.txt") for folder in (sysconfig.get_path("stdlib"), sys.base_prefix))
    yield Path(sys.base_prefix, "LICENSE_PYTHON.txt")  # conda


def _of_distribution(name: str) -> Iterator[Path]:
    for file in sorted(metadata.files(name) or []):
        if file.parts[0].endswith("-info") and _LICENCE.search("/".join(file.parts[1:])):
            yield Path(str(file.locate()))


def _of_library(name: str) -> Iterator[Path]:
    """Where Debian's and Red Hat's packages keep theirs."""
    if shutil.which("dpkg-query"):
        for line in sorted(_lines("dpkg-query", "--search", f"*/{name}"))[:1]:
            yield Path("/usr/share/doc", line.partition(":")[0], "copyright")
    elif shutil.which("rpm"):
        yield from map(Path, _lines("rpm", "--query", "--licensefiles", "--whatprovides", f"{name}()(64bit)"))


def _lines(*command: str) -> list[str]:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
