"""Cures for faults of PythonFMU 0.7.0's library. They reach past its API, so its version is pinned."""

import ctypes
import os
import sys
from typing import Any

_protected: set[bytes] = set()


def keep_alive(*objects: object) -> None:
    """Add a reference to each object, for the library to drop without owning it."""
    for item in objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(item))


def as_log_text(message: str) -> str:
    """The library hands log text to the host as a printf format."""
    return message.replace("%", "%%")


def force_logging(logger: int | None) -> None:
    """The library drops even errors unless the host turned debug logging on, and few hosts do.

    `logger` is the address of its PyLogger, whose first member, after the vtable pointer, is that switch.
    """
    if logger:
        switch = ctypes.c_ubyte.from_address(logger + ctypes.sizeof(ctypes.c_void_p))
        if switch.value == 0:
            switch.value = 1


def raise_pending_error() -> None:
    """Given text that is not UTF-8, the library calls Python with an error set and a hole in its list."""
    ctypes.pythonapi.PyErr_Occurred()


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

    An exit handler registered now runs before both, and leaves them nothing to release.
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
    if info.file not in _protected:
        _protected.add(info.file)
        library = ctypes.CDLL(os.fsdecode(info.file), os.RTLD_NOLOAD | os.RTLD_NODELETE)
        process["__cxa_atexit"](library.finalizePythonInterpreter, None, None)
