"""Cures for faults of PythonFMU 0.7.0's library. They reach past its API, so its version is pinned."""

import ctypes
import gc
import os
import sys
import threading
from typing import Any

_held: dict[bytes, Any] = {}
_inherited: set[bytes] = set()
_holding = threading.Lock()


def keep_alive(*objects: object) -> None:
    """Add a reference to each object, for the library to drop without owning it."""
    for item in objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(item))


def as_log_text(message: str) -> str:
    """The library hands log text to the host as a printf format, and crashes if it cannot encode it."""
    return " ".join(message.split()).encode(errors="replace").decode().replace("%", "%%")


def force_logging(logger: int | None) -> None:
    """The library drops even errors unless the host turned debug logging on, and few hosts do.

    `logger` is the address of its PyLogger, whose first member, after the vtable pointer, is that switch.
    """
    if logger:
        switch = ctypes.c_ubyte.from_address(logger + ctypes.sizeof(ctypes.c_void_p))
        if switch.value == 0:
            switch.value = 1


def force_error_logging(logger: int | None) -> None:
    """An exception's text has no category, so it is also dropped if the host has chosen categories.

    They are a std::vector at byte 48 of the PyLogger, and it is empty once it ends where it begins.
    """
    force_logging(logger)
    if logger and sys.platform == "linux":
        vector = (ctypes.c_void_p * 2).from_address(logger + 48)
        vector[1] = vector[0]


def has_holes(texts: list[str]) -> bool:
    """Given text that is not UTF-8, the library calls Python with an error set and a NULL in its list.

    The error may or may not survive until here. Only the garbage collector reads such a list safely.
    """
    try:
        ctypes.pythonapi.PyErr_Occurred()
    except (UnicodeError, SystemError):
        return True
    return len(gc.get_referents(texts)) < len(texts)


def forget_search_path(resources: str) -> None:
    """The library adds the FMU's folder to sys.path at every instantiation and never removes it."""
    sys.path[:] = [entry for entry in sys.path if entry != resources]
    sys.path_importer_cache.pop(resources, None)


class _SymbolInfo(ctypes.Structure):
    _fields_ = [
        ("file", ctypes.c_char_p),
        *((name, ctypes.c_void_p) for name in ("base", "symbol", "address")),
    ]


def protect_exit(logger: int | None) -> None:
    """At exit the library releases its interpreter handle twice: as a static, then in its destructor.

    An exit handler registered now runs before both, and leaves them nothing to release. The library is
    also kept loaded: unloading the one that started Python would end it, and NumPy cannot start twice.
    """
    if not logger or sys.platform != "linux":
        return
    process: Any = ctypes.CDLL(None)
    info = _SymbolInfo()
    # The logger's vtable lies in the library, wherever the host has put that.
    if not hasattr(process, "dladdr") or not process.dladdr(
        ctypes.c_void_p.from_address(logger), ctypes.byref(info)
    ):
        return
    with _holding:
        if info.file not in _held:
            _release_deleted(process)
            library = _held[info.file] = ctypes.CDLL(os.fsdecode(info.file), os.RTLD_NOLOAD)
            process["__cxa_atexit"](library.finalizePythonInterpreter, None, ctypes.c_void_p(library._handle))


def _release_deleted(process: Any) -> None:
    """Some hosts unpack a new copy for each run. Only the first copy can have started Python."""
    for file in list(_held)[1:]:
        if file not in _inherited and not os.path.exists(file):
            handle = ctypes.c_void_p(_held.pop(file)._handle)
            process["__cxa_finalize"](handle)
            process.dlclose(handle)


def _forget_parent() -> None:
    """Releasing a library joins its thread, which a forked child does not have. So those copies stay."""
    _inherited.update(_held)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)
