"""Choose the reader for a case, given as a file or by name."""

import os
from pathlib import Path

from gridhelm_cosim.cases.case import Case
from gridhelm_cosim.cases.m_file import read_m
from gridhelm_cosim.cases.mat_file import read_mat
from gridhelm_cosim.cases.named import read_named
from gridhelm_cosim.cases.pandapower_file import read_pandapower
from gridhelm_cosim.errors import InputError
from gridhelm_cosim.text import check_file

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
