"""Checks of what a study says about the variables of a user's FMU."""

import difflib
from collections.abc import Mapping
from typing import Any

from ..readers.fmu_file import FmuFile, Scalar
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


def check_parameters(study: Study, fmu: FmuFile, place: str, parameters: Mapping[str, Any]) -> None:
    for name, given in parameters.items():
        variables = find(study, fmu, f"{place}.{name}", name, "parameter", "input")
        values, first = given if isinstance(given, list) else [given], variables[0]
        fitting = (int, float) if first.holds is float else (first.holds,)
        if len(values) != len(variables) or any(type(value) not in fitting for value in values):
            what = "a variable" if len(variables) == 1 else f"{len(variables)} variables"
            raise study.error(f"{place}.{name}", f"{given!r:.60} does not fit {what} of type {first.type}")
