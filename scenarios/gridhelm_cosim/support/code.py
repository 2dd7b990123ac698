"""A user's Python classes, named as `file.py:Class` or `module:Class`."""

import difflib
import hashlib
import importlib
import inspect
import operator
import os
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError, RunError, cause_of, mark_as_users
from .files import anchored

_REFERENCE = re.compile(r"(.+\.py|[\w.]+):([\w.]+)", re.IGNORECASE | re.DOTALL)
_PACKAGE = str(Path(__file__).parents[1])
# Classes that were handed over as objects. This process uses them as they are.
_given: dict[str, type] = {}
_loading: list[str] = []


def is_class_reference(text: str) -> bool:
    return bool(_REFERENCE.fullmatch(text))


def locate_class(reference: str, folder: Path) -> str:
    """The reference, with its file's path made absolute."""
    home, _, name = reference.rpartition(":")
    return f"{anchored(home, folder)}:{name}" if _is_file(home) else reference


def reference_to(given: type) -> str:
    """A reference to a class, by which another process finds it too if it stands at the top of a file."""
    module = sys.modules.get(given.__module__)
    file = getattr(module, "__file__", None) or ""
    if getattr(module, given.__name__, None) is not given or not (_is_file(file) and os.path.isfile(file)):
        home = f"unsaved_{id(given):x}"
    else:
        home = given.__module__ if getattr(module, "__package__", "") else os.path.abspath(file)
    _given[reference := f"{home}:{given.__name__}"] = given
    return reference


def code_files(reference: str) -> list[Path]:
    """The class's file, and the Python files beside it, which it may import."""
    home, _, name = reference.rpartition(":")
    if home.startswith("unsaved_"):
        raise InputError(f"{name}: many runs need the class at the top level of a .py file; save it in one")
    path = Path(home if _is_file(home) else inspect.getfile(_import(home)))
    return sorted({path, *filter(Path.is_file, path.parent.glob("*.py"))})


def load_class(reference: str, parameters: Mapping[str, Any]) -> Any:
    """A class with a `step`, whose constructor takes one argument and these keywords."""
    home, _, name = reference.rpartition(":")
    found = _given.get(reference)
    if found is None:
        module = _import(home)
        try:
            found = operator.attrgetter(name)(module)
        except AttributeError:
            close = difflib.get_close_matches(name, dir(module), 1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(f"{home}: it has no class {name}{hint}") from None
    if not (isinstance(found, type) and callable(getattr(found, "step", None))):
        raise InputError(f"{home}: {name} is not a class with a method step")
    try:
        inspect.signature(found).bind(None, **parameters)
    except TypeError as error:
        call = ", ".join(["site", *(f"{key}=…" for key in parameters)])
        raise InputError(f"{home}: {name}({call}) does not fit its __init__: {error}") from None
    return found


def refuse_while_loading() -> None:
    """A script that names its own class would otherwise start its runs again in each of them."""
    if _loading:
        cause = 'it starts runs when it is imported; put those under `if __name__ == "__main__":`'
        raise InputError(f"{_loading[-1]}: {cause}")


@contextmanager
def users_code(doing: str, failure: type[Exception] = RunError) -> Iterator[None]:
    """Turns an exception of a user's code into one of ours, whose `__cause__` has their traceback."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        trace = error.__traceback__
        while trace and trace.tb_frame.f_code.co_filename.startswith((_PACKAGE, "<frozen")):
            trace = trace.tb_next
        frames = traceback.extract_tb(trace)
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise failure(f"{doing}: {cause_of(error)}{place}") from mark_as_users(error.with_traceback(trace))


def _is_file(home: str) -> bool:
    return home.lower().endswith(".py")


def _import(home: str) -> ModuleType:
    _loading.append(home)
    try:
        with users_code(f"{home}: it cannot be imported", InputError):
            return _import_file(Path(home)) if _is_file(home) else _import_module(home)
    finally:
        _loading.pop()


def _import_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"{name}: no such module is installed; name a file as in {name}.py:Class") from None


def _import_file(path: Path) -> ModuleType:
    """Once for each content, so that an edit between two runs counts."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    name = f"gridhelm_user_{hashlib.sha256(os.fsencode(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        # Last, so that it finds the files beside it, and they hide no package.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
