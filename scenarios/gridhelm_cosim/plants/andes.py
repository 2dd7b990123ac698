"""An ANDES case as the plant: machines, governors and exciters in time, as the case has them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from gridhelm.arrays import Floats

from ..readers.andes import STOCK, AndesCase, Device, bus_name, devices_of, locate
from ..studies import Study
from ..studies.checks import ders_of
from ..studies.events import DerEvent
from ..studies.outputs import Flow, Output, Voltage
from ..studies.plant import PlantKeys
from ..studies.site import Der
from ..support.errors import RunError
from ..system.diagram import Diagram
from ..system.plant import Plant
from ..system.python_plant import python_part
from .simulators import (
    base_loads,
    check_devices_differ,
    check_study,
    known,
    load_factors,
    metered_ends,
    place_of,
)

# The time constants of the frequency meter's two filters, in s: a few cycles, as in a real one.
METER_LAG = 0.05
# Each model of a load, with its constants that are proportional to its P and to its Q.
_LOAD_CONSTANTS = {
    "PQ": (("Ppf", "Ipeq", "Req"), ("Qpf", "Iqeq", "Xeq")),
    "ZIP": (("pp0", "pi0", "pz0"), ("qp0", "qi0", "qz0")),
    "FLoad": (("pv0",), ("qv0",)),
}


class Keys(PlantKeys):
    PATHS = ("dynamics",)

    andes: str = Field(
        description="A case to run in ANDES: .xlsx, .json or PSS/E's .raw, or `andes:` and one of its own"
    )
    dynamics: str | None = Field(
        default=None, description="A PSS/E .dyr file; default: the one beside the .raw"
    )
    step: float = Field(default=0.1, ge=1e-4, le=10, description="ANDES's time step, in s")

    @classmethod
    def locate(cls, path: str, folder: Path) -> str:
        return path if path.startswith(STOCK) else super().locate(path, folder)

    def read(self) -> AndesCase:
        return AndesCase(locate(self.andes), locate(self.dynamics) if self.dynamics else None)

    def files(self) -> list[Path]:
        case = self.read()
        return list(filter(None, (case.path, case.dynamics)))


def prepare(study: Study) -> Plant:
    simulator = Simulator(study)
    case, diagram = simulator.case, simulator.diagram
    names = " and ".join(path.name for path in (case.path, case.dynamics) if path)
    size = f"{len(diagram.buses)} buses, {simulator.loads.base_mva:g} MVA base"
    return Plant(
        python_part(study, partial(Simulator, study), every_tick=False),
        inputs=("u", "pv_power", "available", "load_p", "load_q", "closed"),
        outputs=("y", "p", "q", "voltage"),
        loads=simulator.loads,
        repeatable=True,
        network=diagram.topology(),
        diagram=diagram,
        instability=None,
        sources={"network": f"{names} in ANDES, {size}", "frequency": f"at bus {simulator.metered_bus}"},
        warnings=case.notes,
    )


def diagram_of(case: AndesCase) -> Diagram:
    """Of the buses that have a branch in service."""
    table, branches = case.system.Bus, [(start, end) for _, start, end in case.lines()]
    points = dict(
        zip(map(bus_name, table.idx.v), zip(table.xcoord.v, table.ycoord.v, strict=True), strict=True)
    )
    joined = {bus for pair in branches for bus in pair}
    buses = [bus for bus in points if bus in joined or not joined]
    return Diagram(buses, branches, {bus: points[bus] for bus in buses})


class Simulator:
    """A DER is a device of the case, or else an inverter that is added to it."""

    def __init__(self, study: Study) -> None:
        assert isinstance(study.plant, Keys)
        self._study, self.case = study, study.plant.read()
        case, system = self.case, self.case.system
        self.diagram, self._lines, loads = diagram_of(case), case.lines(), case.loads()
        self._bus_idx = {bus_name(idx): idx for idx in system.Bus.idx.v}
        self._check()
        self.loads = base_loads(loads, float(system.config.mva))
        self.metered_bus = max(self.diagram.buses, key=lambda bus: loads.get(bus, 0j).real)
        meter = {
            "bus": self._bus_idx[self.metered_bus],
            "fn": case.frequency,
            "Tf": METER_LAG,
            "Tw": METER_LAG,
        }
        self._frequency_meter = system.add("BusFreq", meter)
        added = {number: self._add(number, der) for number, der in enumerate(study.der, 1) if not der.device}
        case.solve()
        for idx in added.values():
            system.set_status("PQ", idx, 0)
        case.start(study.plant.step)

        devices = devices_of(system)
        self._devices = [self._device(n, der, added.get(n), devices) for n, der in enumerate(study.der, 1)]
        self._meters = [self._meter(output) for output in study.outputs.values()]
        self._buses = system.Bus.idx2uid([self._bus_idx[bus] for bus in self.diagram.buses])
        self._load_constants = self._constants_of({bus: place for place, bus in enumerate(loads)})
        self._closed, self._available = np.ones(len(self._lines), bool), np.ones(len(study.der), bool)

    def step(self, time: float, size: float, inputs: Any) -> dict[str, Any]:
        if size:
            self._apply(inputs)
            if cause := self.case.advance(round(time + size, 9)):
                raise RunError(f"at t = {float(self.case.system.dae.t):.4g} s, {cause}")
        powers = np.array([device.power() for device in self._devices])
        return {
            "y": [meter() for meter in self._meters],
            "p": powers.real,
            "q": powers.imag,
            "voltage": self.case.system.Bus.v.v[self._buses],
        }

    def _apply(self, inputs: Any) -> None:
        system = self.case.system
        for device, first, second in zip(self._devices, inputs.p, inputs.q, strict=True):
            device.first.set(first)
            if device.second:
                device.second.set(second)
        factors = [np.append(factor, 1.0) for factor in load_factors(self.loads, inputs)]
        for array, found, part, places in self._load_constants:
            array[:] = found * factors[part][places]
        closed, available = getattr(inputs, "closed", self._closed).astype(bool), inputs.available
        for place in np.flatnonzero(closed != self._closed):
            self.case.switch(self._lines[place][0], closed[place])
        for place in np.flatnonzero(available != self._available):
            device = self._devices[place]
            system.set_status(device.model.class_name, device.idx, int(available[place]))
        self._closed, self._available = closed, available

    def _constants_of(self, places: dict[str, int]) -> list[tuple[Floats, Floats, int, list[int]]]:
        """Each array to scale, its values as found, 0 for P or 1 for Q, and its buses in `loads`."""
        constants = []
        for name, parts in _LOAD_CONSTANTS.items():
            model = self.case.system.models[name]
            at = [places.get(bus_name(bus), -1) for bus in model.bus.v]
            for part, names in enumerate(parts if model.n else ()):
                constants += [
                    (getattr(model, one).v, getattr(model, one).v.copy(), part, at) for one in names
                ]
        return constants

    def _check(self) -> None:
        study = self._study
        check_study(study, "ANDES", self.case.frequency)
        check_devices_differ(study)
        if study.utility:
            raise study.error("utility", "an ANDES case is a whole system, without a utility beyond it")
        for number, event in enumerate(study.event, 1):
            place = f"event[{number}]"
            ders = ders_of(study, place, event) if isinstance(event, DerEvent) else []
            if event.kind == "der_return" and any(study.der[der].traits.forms for der in ders):
                raise study.error(place, "ANDES has no synchroniser to bring back a grid-forming DER")

    def _bus(self, place: str, bus: Any, phase: int | None) -> str:
        if phase:
            raise self._study.error(f"{place}.phase", "ANDES is balanced, so leave this out")
        return known(self._study, f"{place}.bus", "bus in service", bus, self.diagram.buses)

    def _add(self, number: int, der: Der) -> str:
        """A new inverter. A negative load stands in for it in the power flow, as that holds no voltage."""
        study, system, place = self._study, self.case.system, f"der[{number}]"
        if der.traits.second == "v":
            raise study.error(f"{place}.device", "name one of the case's machines, as none can be added")
        idx, bus = f"gridhelm_{number}", self._bus_idx[self._bus(place, der.bus, der.phase)]
        static = {"idx": idx, "bus": bus, "Vn": system.Bus.get("Vn", bus)}
        system.add("PQ", static | {"p0": -der.p, "q0": 0.0})
        system.add("PV", static | {"u": 0, "p0": der.p})
        own = {
            "idx": idx,
            "bus": bus,
            "gen": idx,
            "Sn": der.rating * system.config.mva,
            "fn": self.case.frequency,
        }
        if der.traits.forms:
            # Its droops are per pu of the system. Limiters without integrators pass the setpoints on.
            frequency, voltage = der.droops
            droops = {"wdrp": frequency / self.case.frequency, "Qdrp": voltage}
            limiters = {"KIplim": 0, "KIqlim": 0, "KPqlim": 1, "Pmax": 2, "Pmin": -2, "Qmax": 2, "Qmin": -2}
            system.add("REGF1", own | droops | limiters)
        else:
            # A store that never runs out, with no volt-var curve and no trips.
            store = {"En": 1e9, "pmx": 1, "pqflag": 1, "recflag": 0, "qmx": 0, "qmn": 0}
            system.add("ESD1", own | store | {"busf": self._frequency_meter})
        return idx

    def _device(self, number: int, der: Der, added: str | None, devices: dict[str, Device]) -> Device:
        study, place = self._study, f"der[{number}]"
        name = known(
            study, f"{place}.device", "governed machine or settable inverter", added or der.device, devices
        )
        device = devices[name]
        if device.bus != self._bus(place, der.bus, der.phase):
            raise study.error(f"{place}.bus", f"{der.device} is at bus {device.bus}")
        if device.kind != ("following" if der.traits.array else der.kind):
            raise study.error(f"{place}.kind", f'{der.device} is of the kind "{device.kind}"')
        return device

    def _meter(self, output: Output) -> Callable[[], float]:
        study, case, system = self._study, self.case, self.case.system
        if isinstance(output, Voltage):
            bus = system.Bus.idx2uid(
                self._bus_idx[self._bus(place_of(study, output), output.bus, output.phase)]
            )
            return lambda: system.Bus.v.v[bus]
        if isinstance(output, Flow):
            part = np.imag if output.KIND.physical_unit == "var" else np.real
            ends = [
                (self._lines[at][0], 1 + end)
                for at, end in metered_ends(study, output, self.diagram.branches)
            ]
            return lambda: float(part(sum(case.flow_into(*end) for end in ends)))
        return lambda: case.frequency * system.BusFreq.get("f", self._frequency_meter)
