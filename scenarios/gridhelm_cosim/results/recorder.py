"""The mosaik simulator that takes one row in each control period."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import mosaik_api_v3
import numpy as np

from gridhelm.arrays import Floats

from ..studies.signals import MEASUREMENTS, link_changes
from ..studies.site import setpoints
from ..system import Link, System
from ..system.parts import CONTROLLER, ESTIMATOR, PLANT, SETPOINT_LINKS, TESTBED
from ..system.wiring import same_name

RECORDER = "Recorder"
# Signals whose names start so become columns of the rest of the name. A counter is a metric too.
COLUMN, COUNTER = "column.", "counter."
_OF_ARRAYS = ("pv_voltage", "pv_power", "pv_available", "pv_probe_energy")
_MATRICES = ("S", "S_std", "S_true")
_OF_FITTERS = ("pv_capacity", "pv_capacity_std", "pv_scans")


class Extra(NamedTuple):
    """An output that only some systems have, and the signal for each of its entries."""

    source: str
    output: str
    signals: list[str]
    delayed: bool = True

    @property
    def input(self) -> str:
        return f"{self.source}.{self.output}"


def extras(system: System) -> Iterator[Extra]:
    study, plant, names = system.study, system.plant, [part.name for part in system.parts]
    columns = {port: port for port in ["breaker_closed"] if port in plant.outputs} | dict(plant.columns)
    yield from (Extra(PLANT, port, [COLUMN + column]) for port, column in columns.items())
    yield from (Extra(PLANT, port, [COUNTER + port]) for port in plant.counters)
    for port in filter(system.method.estimator.uses, ("delay", "lag")) if system.method.estimator else ():
        yield Extra(ESTIMATOR, port, [f"{COLUMN}learned_{port}_{name}_s" for name in study.outputs], False)
    if link_changes(study)[MEASUREMENTS]:
        received = [
            f"{COLUMN}received_{name}_{item.KIND.unit.lower()}" for name, item in study.outputs.items()
        ]
        yield Extra(TESTBED, "y", received, delayed=False)
    if SETPOINT_LINKS in names:
        delivered = [
            f"{COLUMN}delivered_{item.symbol}_set_{item.der.label}_pu" for item in setpoints(study.der)
        ]
        yield Extra(SETPOINT_LINKS, "u_delivered", delivered)


class RawRow:
    """Where each recorded signal lies in a flat row. What a system does not have stays NaN."""

    def __init__(self, system: System) -> None:
        study = system.study
        outputs, ders, arrays = len(study.outputs), len(study.der), len(study.arrays)
        sizes = dict.fromkeys(("y", "y_ref", "dy_predicted"), outputs) | {"u": 2 * ders, "p": ders, "q": ders}
        sizes |= dict.fromkeys(_MATRICES, outputs * 2 * ders) | {"status": 2 + arrays, "voltage": 2}
        sizes |= dict.fromkeys(("irradiance", *_OF_ARRAYS, *_OF_FITTERS), arrays)
        sizes |= {"soc": ders} if study.stores else {}
        self.extras = list(extras(system))
        sizes |= {extra.input: len(extra.signals) for extra in self.extras}
        self.places: dict[str, Any] = {}
        self.size = 0
        for name, size in sizes.items():
            self.places[name] = slice(self.size, self.size + size)
            if name not in _MATRICES:
                self.places |= {f"{name}[{index + 1}]": self.size + index for index in range(size)}
            self.size += size


def recorder_links(system: System) -> list[Link]:
    """The plant's signals are delayed, so that the row at t holds what was true at t⁻."""
    parts, plant = {part.name: part for part in system.parts}, system.plant
    wanted = ["y", "p", "q", "voltage"]
    wanted += ["S_true"] if ESTIMATOR in parts else []
    wanted += ["soc"] if system.study.stores else []
    links = same_name(PLANT, RECORDER, *(port for port in wanted if port in plant.outputs), delayed=True)
    links += same_name(TESTBED, RECORDER, "y_ref", delayed=True)
    if system.study.arrays:
        links += same_name(TESTBED, RECORDER, "irradiance", delayed=True)
    links += same_name(CONTROLLER, RECORDER, "u", delayed=True)
    if parts[CONTROLLER].has_status:
        links.append(Link(CONTROLLER, "status", RECORDER, "status[1]"))
    if stage := system.method.estimator:
        links += same_name(ESTIMATOR, RECORDER, *filter(stage.uses, ("S", "S_std", "dy_predicted")))
        links.append(Link(ESTIMATOR, "status", RECORDER, "status[2]"))
    for number, der in enumerate(system.study.arrays, 1):
        links += [
            Link(f"PVArray_{der.label}", port, RECORDER, f"{port}[{number}]", True) for port in _OF_ARRAYS
        ]
        if stage := system.method.fitter:
            fitter = parts[f"PVFitter_{der.label}"]
            found = [port for port in filter(stage.uses, _OF_FITTERS) if port in fitter.ports("output")]
            links += [Link(fitter.name, port, RECORDER, f"{port}[{number}]") for port in found]
            links.append(Link(fitter.name, "status", RECORDER, f"status[{2 + number}]"))
    links += [
        Link(extra.source, extra.output, RECORDER, extra.input, extra.delayed) for extra in extras(system)
    ]
    return [single for link in links for single in plant.connect(link)]


class Recorder(mosaik_api_v3.Simulator):
    """Hands each row, the one at time 0 included, to `take`."""

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {}})

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float, *, row: RawRow, take: Callable[[Floats], None], step_size: int
    ) -> Any:
        self._row, self._take, self._step_size = row, take, step_size
        self.meta["models"]["Rows"] = {"public": True, "params": [], "attrs": list(row.places)}
        return self.meta

    def create(self, num: int, model: str, **parameters: Any) -> Any:
        return [{"eid": RECORDER, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        row, places = np.full(self._row.size, np.nan), self._row.places
        for name, sources in inputs[RECORDER].items():
            (value,) = sources.values()
            # Of all the buses' voltages, a row keeps the range.
            row[places[name]] = (np.min(value), np.max(value)) if name == "voltage" else value
        self._take(row)
        return time + self._step_size

    def get_data(self, outputs: Any) -> Any:
        return {}
