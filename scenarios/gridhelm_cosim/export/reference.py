"""The table of an FMU's ports, for its own documentation page and for the manual."""

import inspect
from typing import NamedTuple

import numpy as np

from gridhelm import status
from gridhelm.fmi.ports import Port
from gridhelm.fmi.slave import Slave

from ..support.pages import render
from .launcher import Launch


class Row(NamedTuple):
    name: str
    kind: str
    unit: str
    start: str
    allowed: str
    description: str


def port_rows(slave: Slave) -> list[Row]:
    ports = sorted(slave.shown_ports, key=lambda port: port.causality)
    return [_row(slave, port) for port in ports]


def documentation_page(slave: Slave, requirements: str, launch: Launch | None) -> str:
    axes = {axis.letter: axis.labels for port in slave.variables.ports.values() for axis in port.axes}
    return render(
        "fmu",
        title=f"{slave.modelName} FMU",
        about=inspect.getdoc(slave),
        rows=port_rows(slave),
        axes=axes,
        flags=status.MEANINGS,
        requirements=requirements,
        launch=launch,
    )


def _row(slave: Slave, port: Port) -> Row:
    name = port.name + (f"[{','.join(axis.letter for axis in port.axes)}]" if port.axes else "")
    kind = "tunable" if port.tunable else port.causality
    unit = ", ".join(dict.fromkeys(np.ravel(port.unit)))
    allowed = ", ".join(map(str, port.choices))
    if port.items:
        allowed = ", ".join(f"{value} for {item}" for value, item in enumerate(port.items, 1))
    if port.low is not None and port.high is not None:
        allowed = f"{port.low:g} to {port.high:g}"
    return Row(
        name, kind, unit if port.type == "Real" else port.type, _start(slave, port), allowed, port.description
    )


def _start(slave: Slave, port: Port) -> str:
    if port.causality == "output" or not port.size:
        return ""
    if port.type == "String":
        return str(slave.variables[port.name])
    values = np.unique(slave.ports[port.name])
    if len(values) > 1:
        return "by element"
    return str(bool(values[0])).lower() if port.type == "Boolean" else f"{values[0]:g}"
