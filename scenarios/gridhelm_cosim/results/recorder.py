"""The mosaik simulator that takes one row in each control period."""

from collections.abc import Callable
from typing import Any

import mosaik_api_v3
import numpy as np

from gridhelm.arrays import Floats

from ..system import Link, System
from ..system.wiring import same_name


class RawRow:
    """Where each recorded signal lies in a flat row. What a system does not have stays NaN."""

    def __init__(self, system: System) -> None:
        study = system.study
        outputs, ders, arrays = len(study.outputs), len(study.der), len(study.arrays)
        sizes = dict.fromkeys(("y", "y_ref", "dy_predicted"), outputs) | {"u": 2 * ders, "p": ders, "q": ders}
        sizes |= dict.fromkeys(("S", "S_true"), outputs * 2 * ders) | {"status": 2 + arrays}
        sizes |= dict.fromkeys(
            ("irradiance", "pv_voltage", "pv_power", "pv_available", "pv_probe_energy", "pv_capacity"), arrays
        )
        self.places: dict[str, Any] = {}
        self.size = 0
        for name, size in sizes.items():
            self.places[name] = slice(self.size, self.size + size)
            if not name.startswith("S"):
                self.places |= {f"{name}[{index + 1}]": self.size + index for index in range(size)}
            self.size += size


def recorder_links(system: System) -> list[Link]:
    """The plant's signals are delayed, so that the row at t holds what was true at t⁻."""
    components = {part.name: part.component for part in system.parts}
    links = [
        link._replace(sink="Recorder", input=link.input.replace("y_true", "y"))
        for link in system.links
        if link.input.startswith("y_true")
    ]
    links += same_name(
        "Testbed", "Recorder", "y_ref", *["irradiance"] * bool(system.study.arrays), delayed=True
    )
    links += same_name("Controller", "Recorder", "u", delayed=True)
    links.append(Link("Controller", "status", "Recorder", "status[1]"))
    if components["Grid"] == "Grid":
        links += same_name(
            "Grid", "Recorder", "p", "q", *["S_true"] * ("Estimator" in components), delayed=True
        )
    if "Estimator" in components:
        links += same_name("Estimator", "Recorder", "S", "dy_predicted")
        links.append(Link("Estimator", "status", "Recorder", "status[2]"))
    for number, der in enumerate(system.study.arrays, 1):
        for port in "pv_voltage", "pv_power", "pv_available", "pv_probe_energy":
            links.append(Link(f"PVArray_{der.label}", port, "Recorder", f"{port}[{number}]", delayed=True))
        if (fitter := f"PVFitter_{der.label}") in components:
            links.append(Link(fitter, "pv_capacity", "Recorder", f"pv_capacity[{number}]"))
            links.append(Link(fitter, "status", "Recorder", f"status[{2 + number}]"))
    return links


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
        return [{"eid": "Recorder", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        row, places = np.full(self._row.size, np.nan), self._row.places
        for name, sources in inputs["Recorder"].items():
            (row[places[name]],) = sources.values()
        self._take(row)
        return time + self._step_size

    def get_data(self, outputs: Any) -> Any:
        return {}
