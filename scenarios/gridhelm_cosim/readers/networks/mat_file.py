"""Read a MATPOWER case saved as a .mat file."""

from pathlib import Path

from ...support.errors import InputError
from .case import Case
from .mat_format import load_variables
from .matpower_fields import case_from_fields
from .wording import excerpt, listing


def read_mat(path: Path) -> Case:
    """The case is the struct `mpc`, or else the only struct with a bus table, or else loose variables."""
    variables = load_variables(path)
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1 and "mpc" not in structs:
        names = listing(map(excerpt, structs))
        raise InputError(f"{path}: the file holds several cases ({names}); save one alone, or name it mpc")
    fields = structs.get("mpc") or next(iter(structs.values()), variables)
    return case_from_fields(str(path), path.stem, fields)
