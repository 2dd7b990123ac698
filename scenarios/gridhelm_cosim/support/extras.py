"""Packages that only some users need."""

import importlib
from typing import Any

from .errors import InputError

# By module, the package that holds it, where their names differ.
_PACKAGES = {"opendssdirect": "opendssdirect.py"}


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or raise an InputError of one line, which starts with `purpose` and names the cure."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        broken = "" if error.name == module else f" ({str(error).splitlines()[0]})"
        cure = f"pip install {_PACKAGES.get(module, module)}"
        raise InputError(f"{purpose} needs the extra {extra}{broken}: {cure}") from None
