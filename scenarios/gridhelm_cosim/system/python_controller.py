"""A user's Python class in the place of the Controller."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from gridhelm.fmi.controller import Controller
from gridhelm.fmi.estimator import Estimator
from gridhelm.fmi.pv_fitter import PVFitter
from gridhelm.fmi.variables import Variables

from ..drivers.local import LocalModel
from ..studies import Study
from ..studies.methods import LEARNERS
from ..support.code import load_class, users_code
from ..support.errors import InputError, RunError
from .method import Method, Stage, with_learners
from .parts import Part
from .site import Site, site_of

# What every controller is sent. The breaker's state is there only in a study that switches it, and `soc`
# in one with storage.
_SENSED = ("y", "y_ref", "available", "enable", "pv_power", "breaker_closed", "soc")


def class_method(reference: str, parameters: Mapping[str, Any]) -> Method:
    """The class asks for our learners by its attributes `estimator` and `fitter`."""
    kind = load_class(reference, parameters)
    asked = {role: getattr(kind, role, None) for role in ("estimator", "fitter")}
    for role, name in asked.items():
        if name is not None and name not in LEARNERS:
            raise InputError(f"{kind.__name__}.{role} must be one of {', '.join(LEARNERS)}, not {name!r:.60}")
    stage = Stage("", substitute=partial(_substitute, kind, parameters))
    return with_learners(Method(stage), **asked)


def _substitute(kind: type, parameters: Mapping[str, Any], study: Study, method: Method, part: Part) -> Part:
    ports = [port for port in Controller.declare(part.config) if port.name in _SENSED]
    if method.estimator:
        ports += [port for port in Estimator.declare(part.config) if port.causality == "output"]
    arrays = Variables(ports, part.start).arrays
    for port in PVFitter.declare({}) if method.fitter else ():
        if port.causality == "output" and port.name not in arrays:
            arrays[port.name] = np.zeros((len(study.arrays), *port.shape))
    causalities = {name: "input" for name, array in arrays.items() if array.size} | {"u": "output"}
    flags = {port.name for port in ports if port.type == "Boolean"}
    make = partial(_Model, kind, parameters, site_of(study), arrays, flags)
    return replace(part, start={}, make=make, causalities=causalities)


class _Model(LocalModel):
    def __init__(
        self,
        kind: type,
        parameters: Mapping[str, Any],
        site: Site,
        inputs: dict[str, Any],
        flags: set[str],
        start: dict[str, Any],
    ) -> None:
        self._name = kind.__name__
        self.arrays = {name: array.copy() for name, array in inputs.items()} | {"u": site.u_start.copy()}
        self._types = {name: bool if name in flags else float for name in self.arrays}
        self.set(start)
        with users_code(f"{self._name}, at the start"):
            self._own = kind(site, **parameters)

    def step(self, time: float, size: float) -> None:
        inputs = {name: array.astype(self._types[name]) for name, array in self.arrays.items()}
        doing = f"{self._name}, at t = {time:.10g} s"
        with users_code(doing):
            answer = self._own.step(time, SimpleNamespace(**inputs))
        self.arrays["u"] = self.numbers(doing, "u", answer, len(self.arrays["u"]))
        if not np.isfinite(self.arrays["u"]).all():
            raise RunError(f"{doing}: u is not finite; a lost measurement reads as NaN")

    def close(self) -> None:
        with users_code(f"{self._name}, at the end"):
            getattr(self._own, "close", lambda: None)()
