"""Checks of what a study says about the variables of a user's FMU."""

import difflib
from collections.abc import Mapping
from typing import Any

from ..readers.fmu_file import STRUCTURAL, FmuFile, Scalar
from ..studies import Study


def find(study: Study, fmu: FmuFile, place: str, name: str, *causalities: str) -> list[Scalar]:
    """The variable, or the entries of the array, with this name."""
    if name not in fmu.groups:
        close = difflib.get_close_matches(name, fmu.groups, 1)
        raise study.error(
            place, f"the FMU has no variable {name!r}" + (f"; did you mean {close[0]!r}?" if close else "")
        )
    for variable in fmu.groups[name]:
        if variable.causality not in causalities:
            cause = f"{name!r} has the causality {variable.causality}, not {' or '.join(causalities)}"
            raise study.error(place, cause)
    return fmu.groups[name]


def check_parameters(study: Study, fmu: FmuFile, place: str, parameters: Mapping[str, Any]) -> FmuFile:
    """Returns the FMU with the sizes that these parameters give its arrays."""
    fmu = fmu.resized(parameters)
    for name, given in parameters.items():
        variables = find(study, fmu, f"{place}.{name}", name, "parameter", "input", STRUCTURAL)
        if not _fits(fmu, name, given):
            what = "a variable" if len(variables) == 1 else f"{len(variables)} variables"
            raise study.error(
                f"{place}.{name}", f"{given!r:.60} does not fit {what} of type {variables[0].type}"
            )
    return fmu


def _fits(fmu: FmuFile, name: str, given: Any) -> bool:
    """A matrix may be a list of its rows, or one flat list."""
    variables, values = fmu.groups.get(name, []), given if isinstance(given, list) else [given]
    if any(isinstance(value, list) for value in values):
        stem = f"{name[:-1]}," if name.endswith("]") else f"{name}["
        rows = (_fits(fmu, f"{stem}{number}]", row) for number, row in enumerate(values, 1))
        return all(rows) and f"{stem}{len(values) + 1}]" not in fmu.groups
    if not variables or len(values) != len(variables):
        return False
    fitting = (int, float) if variables[0].holds is float else (variables[0].holds,)
    return all(type(value) in fitting for value in values)
