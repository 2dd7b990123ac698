"""Choose the reader for a case, given as a file or by name."""

import os
from pathlib import Path

from ...support.errors import InputError
from ..text import check_file
from .case import Case
from .m_file import read_m
from .mat_file import read_mat
from .named import read_named
from .pandapower_file import read_pandapower

_READERS = {".m": read_m, ".mat": read_mat, ".json": read_pandapower}
_FORMATS = "use a MATPOWER case (.m, .mat) or a pandapower network saved with to_json (.json)"


def read_case(spec: str | Path) -> Case:
    """Read a .m, .mat or pandapower .json file, or a case by name, such as "case14" or "IEEE118".

    Nothing in a file is executed. Bad input raises InputError.
    """
    path = Path(os.path.expanduser(spec))
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    if not path.suffix and len(path.parts) <= 1:
        return read_named(path.name.strip())
    check_file(path)
    if path.suffix.lower() in (".py", ".p", ".pkl", ".pickle"):
        raise InputError(f"{path}: reading this file would run code from it; {_FORMATS}")
    raise InputError(f"{path}: the extension is not that of a known network format; {_FORMATS}")
