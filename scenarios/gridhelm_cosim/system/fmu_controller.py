"""A user's FMU in the place of the Controller."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from gridhelm.control.controller import ControllerSettings
from gridhelm.fmi.controller import Controller

from ..readers.fmu_file import FmuFile, read_fmu
from ..studies import Study
from .fmu_variables import check_parameters, find
from .layout import layout_config
from .method import Method, Stage, with_learners
from .parts import Part

# These tune our own controller. Another's parameter of the same name may mean anything.
_OUR_TUNING = {"method", *(item.name for item in fields(ControllerSettings))}


def fmu_method(study: Study, name: str) -> Method:
    """The FMU has `y`, `u` and any of the Controller's other ports. Its inputs ask for our learners."""
    table, place = study.methods[name], f"methods.{name}"
    fmu = check_parameters(study, read_fmu(Path(table.controller)), f"{place}.parameters", table.parameters)
    find(study, fmu, f"{place}.controller", "y", "input")
    find(study, fmu, f"{place}.controller", "u", "output")
    causalities = {}
    for port in Controller.declare(layout_config(study)):
        variables = fmu.groups.get(port.name)
        if variables and variables[0].causality == port.causality and port.name not in _OUR_TUNING:
            if len(variables) != port.size:
                cause = f"its {port.name} has {len(variables)} entries, and this study needs {port.size}"
                raise study.error(f"{place}.controller", cause)
            causalities[port.name] = port.causality
    causalities |= {"status": "output"} if "status" in fmu.groups else {}
    stage = Stage("", substitute=partial(_substitute, fmu, causalities, table.parameters))
    fitted = "pv_capacity" in causalities or "pv_curve" in causalities
    return with_learners(
        Method(stage), "robust" if "S" in causalities else None, "robust" if fitted else None
    )


def _substitute(
    fmu: FmuFile,
    causalities: Mapping[str, str],
    parameters: Mapping[str, Any],
    study: Study,
    method: Method,
    part: Part,
) -> Part:
    start = {name: value for name, value in part.start.items() if name in causalities} | dict(parameters)
    return replace(part, start=start, file=fmu.path, causalities=causalities, own_process=fmu.only_once)
