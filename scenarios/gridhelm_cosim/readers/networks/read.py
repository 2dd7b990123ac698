"""Choose the reader for a case, given as a file or by name."""

import os
from pathlib import Path

from ...support.errors import InputError
from ..text import check_file
from .case import Case
from .m_file import read_m
from .mat_format import load_variables
from .matpower_fields import case_from_fields
from .named import read_named
from .network import prepare
from .pandapower_file import read_pandapower
from .wording import excerpt, listing

_FORMATS = "use a MATPOWER case (.m, .mat) or a pandapower network saved with to_json (.json)"


def read_case(spec: str | Path, feeder: int | None = None) -> Case:
    """Read a .m, .mat or pandapower .json file, or a case by name, such as "case14" or "IEEE118".

    Of several separate networks, the one with the bus `feeder` is kept.
    Nothing in a file is executed. Bad input raises InputError.
    """
    path = Path(os.path.expanduser(spec))
    suffix = path.suffix.lower()
    if suffix == ".m":
        case = read_m(path)
    elif suffix == ".mat":
        case = _read_mat(path)
    elif suffix == ".json":
        case, feeder = read_pandapower(path, feeder)
    elif not suffix and len(path.parts) <= 1:
        case = read_named(path.name.strip())
    else:
        check_file(path)
        if suffix in (".py", ".p", ".pkl", ".pickle"):
            raise InputError(f"{path}: reading this file would run code from it; {_FORMATS}")
        raise InputError(f"{path}: the extension is not that of a known network format; {_FORMATS}")
    return prepare(str(path), case, feeder)


def _read_mat(path: Path) -> Case:
    """The case is the struct `mpc`, or else the only struct with a bus table, or else loose variables."""
    variables = load_variables(path)
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1 and "mpc" not in structs:
        names = listing(map(excerpt, structs))
        raise InputError(f"{path}: the file holds several cases ({names}); save one alone, or name it mpc")
    fields = structs.get("mpc") or next(iter(structs.values()), variables)
    return case_from_fields(str(path), path.stem, fields)
