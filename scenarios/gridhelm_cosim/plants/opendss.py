"""An OpenDSS feeder as the plant: one unbalanced power flow after another, behind its utility source."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from gridhelm import kinds
from gridhelm.arrays import Complexes, Floats

from ..readers.opendss import Connection, Feeder, NotConverged, read_feeder
from ..studies import Study
from ..studies.outputs import Flow, Output, Voltage
from ..studies.plant import PlantKeys
from ..studies.schema import has_breaker, starts_connected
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

# The true sensitivities are differences over this share of a rating. Each takes a power flow, and they
# change little, so they are kept for some periods.
NUDGE, SENSITIVITY_PERIODS = 1e-3, 20


class Keys(PlantKeys):
    opendss: str = Field(description="An OpenDSS script, whose feeder runs in place of Grid")
    base_kva: float = Field(default=1000.0, ge=1e-3, le=1e9, description="The power of 1 pu, in kVA")

    def files(self) -> list[Path]:
        with read_feeder(Path(self.opendss)) as feeder:
            return feeder.files


def prepare(study: Study) -> Plant:
    assert isinstance(study.plant, Keys)
    simulator = Simulator(study)
    feeder, diagram = simulator.feeder, simulator.diagram
    feeder.close()
    size = f"{len(diagram.buses)} buses, {len(feeder.nodes)} nodes, {study.plant.base_kva:g} kVA base"
    return Plant(
        python_part(study, partial(Simulator, study), every_tick=False),
        inputs=("u", "pv_power", "available", "load_p", "load_q", "closed"),
        outputs=("y", "p", "q", "voltage", "S_true"),
        loads=simulator.loads,
        repeatable=True,
        network=diagram.topology(),
        counters=("regulator_operations", "capacitor_operations"),
        diagram=diagram,
        instability=None,
        sources={"network": f"{Path(study.plant.opendss).name} in OpenDSS, {size}"},
        warnings=feeder.notes,
    )


def diagram_of(feeder: Feeder) -> Diagram:
    """Of the part that has a voltage."""
    buses = list(dict.fromkeys(bus for bus, _ in feeder.nodes))
    coordinates = {bus: feeder.coordinates[bus] for bus in buses if bus in feeder.coordinates}
    return Diagram(buses, [branch.buses for branch in feeder.branches], coordinates)


class Simulator:
    """Each DER is a generator of constant power. One that is a device of the script takes its place."""

    def __init__(self, study: Study) -> None:
        assert isinstance(study.plant, Keys)
        self._study, self._base = study, study.plant.base_kva
        self.feeder = feeder = read_feeder(Path(study.plant.opendss))
        self.diagram = diagram_of(feeder)
        try:
            self._check()
            self._meters = [self._meter(output) for output in study.outputs.values()]
            connections = [self._connection(f"der[{n}]", der) for n, der in enumerate(study.der, 1)]
            feeder.add_generators(connections, [der.device.lower() for der in study.der if der.device])
        except NotConverged as cause:
            raise study.error("plant.opendss", str(cause)) from None
        except BaseException:
            feeder.close()
            raise
        loads = feeder.bus_loads()
        self.loads = base_loads({bus: s / self._base for bus, s in loads.items()}, self._base / 1e3)
        places = {bus: place for place, bus in enumerate(loads)}
        self._load_places = np.array([places[load.bus] for load in feeder.loads], int)
        self._closed = np.ones(len(feeder.branches), bool)
        self._operations = np.zeros(2)
        self._steps, self._sensitivities = 0, np.zeros(0)

    def step(self, time: float, size: float, inputs: Any) -> dict[str, Any]:
        feeder, powers = self.feeder, (inputs.p + 1j * inputs.q) * inputs.available
        try:
            feeder.set_generators(powers * self._base)
            feeder.scale_loads(*(factors[self._load_places] for factors in load_factors(self.loads, inputs)))
            self._set_branches(getattr(inputs, "closed", self._closed).astype(bool))
            self._solve(time + size)
            y, voltages, given = self._measure(), feeder.voltages, feeder.given / self._base
            if self._steps % SENSITIVITY_PERIODS == 0:
                self._sensitivities = self._differences(powers, y)
        except NotConverged as cause:
            raise RunError(f"at t = {time + size:g} s, {cause}") from None
        self._steps += 1
        return {
            "y": y,
            "p": given.real,
            "q": given.imag,
            "voltage": voltages,
            "S_true": self._sensitivities * np.tile(inputs.available, 2),
            "regulator_operations": self._operations[0],
            "capacitor_operations": self._operations[1],
        }

    def close(self) -> None:
        self.feeder.close()

    def _solve(self, time: float) -> None:
        feeder = self.feeder
        taps, steps = feeder.taps, feeder.capacitor_steps
        feeder.solve(time)
        if time:
            self._operations += np.abs(feeder.taps - taps).sum(), np.abs(feeder.capacitor_steps - steps).sum()

    def _set_branches(self, closed: Any) -> None:
        for place in np.flatnonzero(closed != self._closed):
            self.feeder.switch(int(place), bool(closed[place]))
        self._closed = closed

    def _measure(self) -> Floats:
        return np.array([meter() for meter in self._meters])

    def _differences(self, powers: Complexes, y: Floats) -> Floats:
        """dy/du, with the taps and capacitors where they are."""
        columns = []
        for direction in 1, 1j:
            for nudge in np.diag([NUDGE * der.rating for der in self._study.der]):
                self.feeder.set_generators((powers + direction * nudge) * self._base)
                self.feeder.solve(controls=False)
                columns.append((self._measure() - y) / nudge.sum())
        return np.column_stack(columns)

    def _check(self) -> None:
        study, source = self._study, self.feeder.source_bus
        check_study(study, "OpenDSS", self.feeder.frequency)
        check_devices_differ(study)
        if not starts_connected(study) or has_breaker(study):
            cause = f'OpenDSS\'s feeder stays connected: give bus = "{source}", and no islanding'
            raise study.error("utility", cause)
        if study.utility and str(study.utility.bus) != source:
            raise study.error("utility.bus", f"the script's source is at bus {source}")

    def _phases(self, place: str, bus: Any, phase: int | None) -> tuple[str, list[int]]:
        bus = known(self._study, f"{place}.bus", "live bus", bus, self.diagram.buses)
        phases = self.feeder.phases(bus)
        if phase and phase not in phases:
            raise self._study.error(
                f"{place}.phase", f"bus {bus} has only phase {' and '.join(map(str, phases))}"
            )
        return bus, [phase] if phase else phases

    def _connection(self, place: str, der: Der) -> Connection:
        study = self._study
        if der.traits.forms:
            cause = 'OpenDSS has no dynamics here, so a DER is "following" or "pv"'
            raise study.error(f"{place}.kind", cause)
        bus, phases = self._phases(place, der.bus, der.phase)
        if not der.device:
            return self.feeder.connection(bus, phases)
        sources = {source.element: source for source in self.feeder.sources}
        source = sources[
            known(study, f"{place}.device", "PVSystem, Storage or Generator", der.device, sources)
        ]
        if source.bus != bus:
            raise study.error(f"{place}.bus", f"{der.device} is at bus {source.bus}")
        return source.connection

    def _meter(self, output: Output) -> Callable[[], float]:
        feeder = self.feeder
        if isinstance(output, Voltage):
            bus, phases = self._phases(place_of(self._study, output), output.bus, output.phase)
            nodes = [feeder.nodes[bus, phase] for phase in phases]
            return lambda: feeder.voltages[nodes].mean()
        if output.KIND is kinds.FREQUENCY:
            return lambda: feeder.frequency
        part = np.imag if output.KIND.physical_unit == "var" else np.real
        if not isinstance(output, Flow):
            return lambda: float(part(feeder.imported)) / self._base
        ends = [
            (feeder.branches[place].element, feeder.branches[place].terminals[end])
            for place, end in metered_ends(self._study, output, self.diagram.branches)
        ]
        return lambda: float(part(feeder.powers_into(ends).sum())) / self._base
