"""A study's components, stepped in one plain loop: the wiring of `gridhelm run`, without mosaik or FMI.

Estimator and Controller may come from another commit. All around them stays as it is today.
"""

import importlib
import importlib.util
import subprocess
import sys
import tarfile
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridhelm.fmi.loader import slave_class
from gridhelm_cosim import RunError, Study
from gridhelm_cosim.drivers.local import LocalSlave
from gridhelm_cosim.system import Link, Part, assemble

ROOT = Path(__file__).parents[1]
# In this order, each delayed link leads backwards, and so carries the value of the tick before.
ORDER = ("Testbed", "PVFitter", "Estimator", "Controller", "SetpointLinks", "PVArray", "Grid")
CONTROL = ("Estimator", "Controller")


class Trace(NamedTuple):
    """A row for the end of each period. After a collapse there are fewer."""

    study: Study
    error: Any  # of each output with a target that the DERs have a say in; else NaN
    y: Any
    u: Any
    voltage: Any  # of all buses
    status: Any

    @property
    def time(self) -> Any:
        return self.study.period * np.arange(1, len(self.y) + 1)

    @property
    def collapsed(self) -> bool:
        return len(self.y) < self.study.periods


@cache
def checkout(commit: str) -> Path:
    """That commit's source, under build/."""
    folder = ROOT / "build" / commit
    if not folder.exists():
        command = ["git", "-C", ROOT, "archive", commit, "components", "scenarios"]
        with tarfile.open(fileobj=BytesIO(subprocess.check_output(command))) as archive:
            archive.extractall(folder, filter="data")
    return folder


def earlier_slave(commit: str, component: str) -> Any:
    package = f"gridhelm_{commit}"
    if package not in sys.modules:
        file = checkout(commit) / "components/gridhelm/__init__.py"
        spec = importlib.util.spec_from_file_location(package, file)
        sys.modules[package] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[package])
    return getattr(importlib.import_module(f"{package}.fmi.{component.lower()}"), component)


def _make(part: Part, start: dict[str, Any], commit: str | None) -> Any:
    if part.make:
        return part.make(start)
    kind = part.slave or slave_class(part.component)
    if commit and part.role in CONTROL:
        kind = earlier_slave(commit, part.component)
        known = {port.name for port in kind.declare(part.config)}
        start = {name: value for name, value in start.items() if name.partition("[")[0] in known}
    return LocalSlave(kind, part.config, start)


def _end(model: Any, name: str) -> tuple[str, Any]:
    port, _, index = name.partition("[")
    return port, int(index[:-1]) - 1 if index else ...


def simulate(study: Study, commit: str | None = None, watch: Any = None, truth: Any = None) -> Trace:
    """Arrays without a fitter report their capacity. `watch` is called with the models after each period.

    `truth` holds parameters of the plant that differ from what the study tells the controller.
    """
    system, models = assemble(study), {}
    system.plant.part.start |= truth or {}
    links = list(system.links)
    if not (system.method.fitter or study.dc_link.drive == "power"):
        links += [
            Link(f"PVArray_{der.label}", "pv_available", "Controller", f"pv_capacity[{number}]")
            for number, der in enumerate(study.arrays, 1)
        ]
    for part in system.parts:
        feeding = [link for link in links if link.sink == part.name and link.source in models]
        feeding = [link for link in feeding if link.output.partition("[")[0] in models[link.source].arrays]
        start = {link.input: models[link.source].get([link.output])[link.output] for link in feeding}
        models[part.name] = _make(part, part.start | start, commit)

    wires: dict[str, list[Any]] = {name: [] for name in models}
    for link in links:
        source, sink = models[link.source], models[link.sink]
        (output, at), (port, to) = _end(source, link.output), _end(sink, link.input)
        if output in source.arrays and port in sink.arrays:
            wires[link.sink].append((source, output, at, sink.arrays[port], to))

    parts = sorted(system.parts, key=lambda part: ORDER.index(part.role))
    plant, tick, rows = models["Grid"], study.period / system.ticks, []
    try:
        for count in range(study.periods * system.ticks):
            for part in parts:
                if part.every_tick or count % system.ticks == 0:
                    for source, output, at, array, to in wires[part.name]:
                        value = source.arrays[output][at]
                        array[to] = value.reshape(array.shape) if to is ... else value
                    models[part.name].step(count * tick, tick if part.every_tick else study.period)
            if (count + 1) % system.ticks == 0:
                rows.append(_row(study, models))
                if watch:
                    watch(models)
    except RunError:
        pass
    finally:
        plant.close()
    return Trace(study, *map(np.array, zip(*rows, strict=True)))


def _row(study: Study, models: dict[str, Any]) -> tuple[Any, ...]:
    plant, controller = models["Grid"].arrays, models["Controller"].arrays
    layout = models["Controller"]._slave.controller.layout
    aimed = layout.held & (controller["weight"] > 0)
    if "breaker_closed" in plant:
        aimed = [kind.is_held(bool(plant["breaker_closed"])) for kind in layout.output_kinds]
        aimed &= controller["weight"] > 0
    error = np.where(aimed, plant["y"] - controller["y_ref"], np.nan)
    status = np.bitwise_or.reduce([int(models[name].arrays["status"]) for name in CONTROL if name in models])
    return error, plant["y"].copy(), controller["u"].copy(), plant["voltage"].copy(), status
