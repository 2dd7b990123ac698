"""A solved OpenDSS circuit, and lists of what it holds. Powers are in kW, kvar and kVA."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from gridhelm.arrays import Complexes, Floats

from ..text import check_file
from .elements import Connection, DssBranch, DssLoad, DssSource, next_phase
from .process import EngineProcess


def read_feeder(path: Path) -> "Feeder":
    """Raises InputError if the script is wrong, or if its circuit has no power flow."""
    check_file(path)
    process = EngineProcess.take()
    return Feeder(process, process.read(path))


class Feeder:
    """It holds an engine until it is closed. A method that needs the engine may raise NotConverged."""

    def __init__(self, process: EngineProcess, found: dict[str, Any]) -> None:
        self._process: EngineProcess | None = process
        self.notes: list[str] = found["notes"]  # on what was left out or assumed
        self.files = list(map(Path, found["files"]))  # all that were read
        self.frequency: float = found["frequency"]
        self.source_bus: str = found["source_bus"]
        self.kv_base: dict[str, float] = found["kv_base"]  # to neutral
        self.zones: dict[str, int] = found["zones"]  # the same for buses with no transformer between them
        self.coordinates = {bus: (x, y) for bus, (x, y) in found["coordinates"].items()}
        # Each live phase of each bus, and where `voltages` has it.
        self.nodes = {(bus, phase): place for place, (bus, phase) in enumerate(found["nodes"])}
        # The ungrounded buses. Their phases 1, 2 and 3 stand for the pairs 1-2, 2-3 and 3-1.
        self.between_phases = set(found["between_phases"])
        self.regulated_buses = set(found["regulated_buses"])
        self.loads = [DssLoad(*load) for load in found["loads"]]
        self.branches = [
            DssBranch(name, tuple(buses), tuple(ends)) for name, buses, ends in found["branches"]
        ]
        sources = (DssSource(*source) for source in found["sources"])
        self.sources = [source._replace(connection=Connection(*source.connection)) for source in sources]
        self._take(found["state"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._process:
            self._process.release()
        self._process = None

    def solve(self, time: float = 0.0, controls: bool = True) -> None:
        """At time 0 the controls come to rest. From then on they wait out their delays."""
        self._take(self._call("solve", time, controls))

    def phases(self, bus: str) -> list[int]:
        return [phase for phase in (1, 2, 3) if (bus, phase) in self.nodes]

    def bus_loads(self) -> dict[str, complex]:
        """The nominal load of each bus that has one."""
        loads: dict[str, complex] = {}
        for load in self.loads:
            loads[load.bus] = loads.get(load.bus, 0) + load.multiplier * complex(load.kw, load.kvar)
        return loads

    def powers_into(self, ends: Sequence[tuple[str, int]]) -> Complexes:
        """For each element and terminal."""
        return _complex(self._call("powers_into", ends))

    def short_circuit_kva(self, buses: Sequence[str]) -> Floats:
        ohms = self._call("impedances", [(bus, self.phases(bus)) for bus in buses])
        return 1e3 * np.array([len(self.phases(bus)) * self.kv_base[bus] ** 2 for bus in buses]) / ohms

    def scale_loads(self, active: Floats, reactive: Floats) -> None:
        """A factor for each of `loads`."""
        self._call("scale_loads", active.tolist(), reactive.tolist())

    def switch(self, branch: int, closed: bool) -> None:
        self._call("switch", branch, closed)

    def connection(self, bus: str, phases: list[int]) -> Connection:
        """For a new source. It grounds no ungrounded bus, and on three phases it is in delta."""
        kv, between = self.kv_base[bus], bus in self.between_phases
        if between and len(phases) == 1:
            # A wye of one phase lies between its two nodes.
            return Connection(1, f"{bus}.{phases[0]}.{next_phase(phases[0])}", "wye", kv * math.sqrt(3))
        phases = [1, 2, 3] if between else phases
        nodes, wiring = ".".join(map(str, phases)), "delta" if len(phases) == 3 else "wye"
        return Connection(len(phases), f"{bus}.{nodes}", wiring, kv * math.sqrt(3) if len(phases) > 1 else kv)

    def add_generators(self, connections: Sequence[Connection], replaced: Sequence[str] = ()) -> None:
        """Of constant power, at first none. The sources `replaced` are switched off."""
        self._call("add_generators", connections, replaced)

    def set_generators(self, powers: Complexes) -> None:
        self._call("set_generators", powers.real.tolist(), powers.imag.tolist())

    def _call(self, method: str, *arguments: Any) -> Any:
        assert self._process, "the feeder is closed"
        return self._process.call(method, *arguments)

    def _take(self, state: dict[str, Any]) -> None:
        self.voltages: Floats = np.array(state["voltages"])  # of `nodes`, in pu
        self.imported = -complex(*state["supplied"])
        self.given = -_complex(state["taken"])  # by each added generator
        self.taps = np.array(state["taps"])  # of each tap changer that a regulator drives
        self.capacitor_steps = np.array(state["capacitor_steps"])  # 1 or 0, of those that have a control


def _complex(pairs: list[list[float]]) -> Complexes:
    return np.array([complex(*pair) for pair in pairs], complex)
