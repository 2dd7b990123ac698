"""A user's Python class in the place of Grid."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from ..studies import Study
from ..studies.plant import PlantKeys
from ..studies.schema import has_breaker
from ..support.code import code_files, is_class_reference, load_class, locate_class
from ..support.errors import InputError
from ..system.plant import BaseLoads, Plant
from ..system.python_plant import python_part
from ..system.site import site_of
from .common import own_plant_facts

_INPUTS = ("u", "pv_power", "available", "load_p", "load_q", "closed", "breaker_command")
_OUTPUTS = ("y", "p", "q", "voltage", "S_true", "breaker_closed")


class Keys(PlantKeys):
    python: str = Field(description="A class to run in place of Grid: `file.py:Class` or `module:Class`")
    parameters: dict[str, Any] = Field(default={}, description="Keyword arguments of the class")

    @field_validator("python")
    @classmethod
    def _is_reference(cls, given: str) -> str:
        if not is_class_reference(given):
            raise ValueError("must be file.py:Class or module:Class")
        return given

    @classmethod
    def locate(cls, path: str, folder: Path) -> str:
        return locate_class(path, folder)

    def files(self) -> list[Path]:
        return code_files(self.python)


def prepare(study: Study) -> Plant:
    """The class says by its attributes `outputs`, `counters` and `loads` what it has besides y."""
    keys = study.plant
    assert isinstance(keys, Keys)
    try:
        kind = load_class(keys.python, keys.parameters)
        outputs, counters, loads = _names(kind, "outputs"), _names(kind, "counters"), _loads(kind)
    except InputError as error:
        raise study.error("plant.python", str(error)) from error.__cause__
    if has_breaker(study) and "breaker_closed" not in outputs:
        raise study.error("plant.python", f"the events need breaker_closed in {kind.__name__}.outputs")
    facts = own_plant_facts(study, f"the class {kind.__name__}")
    if loads:
        facts["loads"] = loads
    part = python_part(study, partial(kind, site_of(study), **keys.parameters))
    ours = (*_OUTPUTS, "soc") if study.stores else _OUTPUTS
    columns = {name: name for name in outputs if name not in ours}
    return Plant(part, _INPUTS, ["y", *outputs], counters=counters, columns=columns, **facts)


def _names(kind: type, attribute: str) -> list[str]:
    names = getattr(kind, attribute, ())
    if not (isinstance(names, list | tuple) and all(_is_name(name) for name in names)):
        raise InputError(f"{kind.__name__}.{attribute} must be a list of names of letters, digits and _")
    if taken := set(names) & set(_INPUTS):
        raise InputError(f"{kind.__name__}.{attribute}: {min(taken)} is the name of an input")
    return list(names)


def _is_name(name: Any) -> bool:
    return isinstance(name, str) and name.isascii() and name.isidentifier()


def _loads(kind: type) -> BaseLoads | None:
    if not (loads := getattr(kind, "loads", None)):
        return None
    try:
        p, q = np.array(list(loads.values()), float).reshape(len(loads), 2).T
        base_mva = float(getattr(kind, "base_mva", 0)) or None
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{kind.__name__}.loads must give each load's bus its (P, Q) in pu") from None
    buses = [bus.lower() if isinstance(bus, str) else bus for bus in loads]
    return BaseLoads(buses, p.tolist(), q.tolist(), base_mva)
