"""From a method's name in a study to its record."""

from dataclasses import replace

import numpy as np

from gridhelm.fmi.controller import Controller

from ..studies import Study, catalogue
from ..studies.methods import is_fmu
from ..support.errors import InputError
from .fmu_controller import fmu_method
from .layout import layout_config
from .method import Method, listed_method, with_learners
from .python_controller import class_method


def method_of(study: Study, name: str | None = None) -> Method:
    """The study's method, or another that it knows. A user's code is imported."""
    name = name or study.method
    if name not in study.methods:
        return listed_method(name)
    table = study.methods[name]
    if table.controller.lower() in catalogue.METHODS:
        method = _variant(study, name)
    elif is_fmu(table.controller):
        method = fmu_method(study, name)
    else:
        try:
            method = class_method(table.controller, table.parameters)
        except InputError as error:
            raise study.error(f"methods.{name}.controller", str(error)) from error.__cause__
    return with_learners(method, table.estimator, table.fitter)


def _variant(study: Study, name: str) -> Method:
    """One of our methods, with other values of its controller's parameters."""
    table = study.methods[name]
    method = listed_method(table.controller.lower())
    stage = method.controller
    declared = (stage.slave or Controller).declare(layout_config(study))
    ports = {port.name: port for port in declared if port.causality == "parameter" and not port.axes}
    for key, value in table.parameters.items():
        place = f"methods.{name}.parameters.{key}"
        if key not in ports:
            raise study.error(place, f"the controller has no such parameter; it has {', '.join(ports)}")
        if np.ndim(value) or not isinstance(value, type(ports[key].start) | int):
            raise study.error(place, f"{value!r} does not fit a parameter of type {ports[key].type}")
        try:
            ports[key].check(value)
        except Exception as error:
            raise study.error(place, str(error)) from None
    changed = replace(stage, start=lambda study: {**stage.start(study), **table.parameters})
    return replace(method, controller=changed, yardstick=False)
