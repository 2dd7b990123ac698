"""The licences of what an FMU carries."""

import io
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path

FOLDER = "documentation/licenses"
# Modules that hold libraries whose notices Python's licence file lacks. A bundle leaves them out.
WITH_OWN_NOTICE = {"pyexpat": "expat", "_decimal": "libmpdec"}
_PREAMBLE = """This FMU has parts from several owners. Each licence here covers only the part named below.

None of them covers gridhelm: the code in resources/gridhelm_*, resources/worker.py, and the launcher in
binaries, if there is a file resources/launcher.txt. gridhelm's licence is for its owner to choose, and
this FMU grants none. Nor do they cover the data of the study that the FMU was built from.

PythonFMU.txt covers resources/pythonfmu, and each file in binaries that is not the launcher.
"""
_LICENCE = re.compile("licen[cs]e|copying|notice", re.IGNORECASE)
_SYSTEM_LIBRARY = re.compile(r"lib(?!python).*\.(so[.\d]*|dylib)")


def entry_point(bundle: bytes) -> dict[str, bytes]:
    """license.txt, which FMI has a reader open first. `bundle` is the Python that the FMU carries, if any."""
    text = _PREAMBLE
    if bundle:
        with zipfile.ZipFile(io.BytesIO(bundle)) as archive:
            text += "\n" + archive.read(f"{FOLDER}/index.txt").decode()
    pythonfmu = b"\n\n".join(path.read_bytes() for path in _of_distribution("pythonfmu"))
    return {f"{FOLDER}/license.txt": text.encode(), f"{FOLDER}/PythonFMU.txt": pythonfmu or b"MIT"}


def licence_files(distributions: Iterable[str], libraries: Iterable[str]) -> dict[str, bytes]:
    """By path in the FMU, with an index that also names each part whose licence was not found."""
    parts = {f"Python-{sys.version.split()[0]}": ("the interpreter and its standard library", _of_python())}
    for name in distributions:
        covered = (
            "the program that starts Python" if name == "pyinstaller" else "that package and its libraries"
        )
        parts[f"{name}-{metadata.version(name)}"] = covered, _of_distribution(name)
    for name in filter(_SYSTEM_LIBRARY.fullmatch, sorted(libraries)):
        parts[name] = "that library", _of_library(name)
    files, index = {}, ["In resources/python:"]
    for part, (covered, paths) in parts.items():
        if texts := [path.read_bytes() for path in paths if path.is_file()]:
            files[f"{FOLDER}/{part}.txt"] = b"\n\n".join(texts)
            index.append(f"{part}.txt covers {covered}.")
        else:
            index.append(f"{part}: its licence is not on the build's machine.")
    for module, library in WITH_OWN_NOTICE.items():
        if module in sys.builtin_module_names:
            index.append(f"This Python has {library} built in: see https://docs.python.org/3/license.html.")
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
