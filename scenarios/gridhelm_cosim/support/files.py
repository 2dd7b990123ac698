"""Writing files so that a reader sees either the old one or the whole new one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's refusal into a plain message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def keeping_directory() -> Iterator[None]:
    """Undoes a change of the working directory, which some FMUs and simulators make."""
    try:
        directory = os.getcwd()
    except OSError:
        directory = os.curdir
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(directory)


def anchored(name: str, folder: Path) -> str:
    """The full path of a file that a study in `folder` names."""
    path = os.path.join(folder, os.path.expanduser(name))
    # A study written on Windows names the same files here.
    return os.path.abspath(path if os.path.exists(path) else path.replace("\\", "/"))


def make_folder(path: str | os.PathLike[str]) -> Path:
    folder = Path(path)
    if os.path.isfile(folder):
        raise InputError(f"{folder}: this is a file, and a folder is needed")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def partial_path(path: Path) -> Path:
    """A name beside `path` that no other run uses."""
    return path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")


def write_atomically(path: Path, content: str | bytes) -> None:
    partial = partial_path(path)
    with writing(path):
        try:
            partial.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
