"""A script's circuit in the engine. The worker serves its methods, so they take and give plain data."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .elements import Connection, DssBranch, DssLoad, DssSource, NotConverged, next_phase
from .engine import cause_of, library
from .impedance import Impedances
from .script import Script
from .syntax import Word

# OpenDSS's own tolerance of 1e-4 pu would show as noise in the import. Ours needs more iterations.
TOLERANCE, ITERATIONS = 1e-8, 200
# Below this voltage, in pu, a node is cut off or is a neutral.
LIVE = 0.3
# A transformer's rating within this share of a stated voltage base is of that level.
SAME_LEVEL = 0.15
# A voltage further than this share from its base belongs to another.
WRONG_BASE = 0.3
# A zone is ungrounded if its zero-sequence impedance passes this multiple of the positive-sequence one, which
# on grounded lines is up to 4, and also this share of the whole load's. The second spares an ideal source.
UNGROUNDED_RATIO, UNGROUNDED_SHARE = 10, 0.5
# A delta that is grounded at a corner, or halfway along a side, has a zero-sequence voltage of 1 or 0.5 of
# the positive-sequence one. So has an open phase, but with as much negative sequence.
OFF_CENTRE = 0.3
_RATED_POWER = {"pvsystem": "pmpp", "storage": "kwrated", "generator": "kw"}
_CONTROLS_OFF, _CONTROLS_IN_TIME = -1, 2
_POWER_FLOW = 1


def _is_off_centre(volts: Any) -> bool:
    zero, *turning = np.abs(np.fft.fft(volts))
    return bool(min(turning) < OFF_CENTRE * max(turning) < zero)


class Circuit:
    def __init__(self, path: Path, scratch: Path, reached: Callable[[str], None]) -> None:
        self._script = Script(path, scratch, reached)
        self._agree_on_frequency(lambda frequency: Script(path, scratch, reached, frequency))
        reached(str(path))
        self._engine, self._notes = self._script.engine, self._script.notes
        solution = self._engine.Solution
        solution.Convergence(min(solution.Convergence(), TOLERANCE))
        solution.MaxIterations(max(solution.MaxIterations(), ITERATIONS))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), ITERATIONS))
        if solution.LoadModel() != _POWER_FLOW:
            self._make_admittances()
        self._solve()
        if not all(self._engine.Bus.kVBase() for _ in self._each_bus()):
            self._find_voltage_bases()
        self._kv_base = {bus: self._engine.Bus.kVBase() for bus in self._each_bus()}
        self._impedances = Impedances(self._engine)
        branches, loads = list(self._find_branches()), list(self._find_loads())
        self._zones = self._find_zones(branches)
        places = self._find_places()
        self._between_phases = self._find_ungrounded(places, loads)
        self._find_nodes(places)
        self._live = {bus for bus, _ in self._nodes}
        self._branches = [branch for branch in branches if self._live.issuperset(branch.buses)]
        self._loads = [load for load in loads if load.bus in self._live]
        regulators = self._engine.RegControls
        self._tap_changers = {(one.Transformer(), one.TapWinding()): one.Idx() for one in regulators}
        self._switched_capacitors = sorted({one.Capacitor() for one in self._engine.CapControls})
        self._generators: list[int] = []

    def describe(self) -> dict[str, Any]:
        bus = self._engine.Bus
        self._engine.Circuit.SetActiveElement("vsource.source")
        return {
            "source_bus": self._buses()[0],
            "notes": self._notes,
            "files": list(map(str, self._script.files)),
            "frequency": self._engine.Solution.Frequency(),
            "kv_base": self._kv_base,
            "zones": self._zones,
            "coordinates": {name: (bus.X(), bus.Y()) for name in self._each_bus() if bus.Coorddefined()},
            "nodes": self._nodes,
            "between_phases": self._between_phases,
            "loads": self._loads,
            "branches": self._branches,
            "sources": list(self._find_sources()),
            "regulated_buses": [self._buses()[0] for _ in self._engine.RegControls],
            "state": self._state(),
        }

    def solve(self, time: float, controls: bool) -> dict[str, Any]:
        """At time 0 the controls come to rest. From then on they wait out their delays."""
        solution = self._engine.Solution
        if time and solution.ControlMode() != _CONTROLS_OFF:
            solution.ControlMode(_CONTROLS_IN_TIME)
            solution.DblHour(time / 3600)
        self._solve(controls)
        return self._state()

    def powers_into(self, ends: list[tuple[str, int]]) -> list[list[float]]:
        return [self._power_into(*end) for end in ends]

    def impedances(self, places: list[tuple[str, list[int]]]) -> list[float]:
        return [self._impedances.sequences(*place)[1] for place in places]

    def scale_loads(self, active: list[float], reactive: list[float]) -> None:
        loads = self._engine.Loads
        for load, p, q in zip(self._loads, active, reactive, strict=True):
            loads.Idx(load.number)
            # Setting kW keeps the power factor, so kvar comes second.
            loads.kW(p * load.kw)
            loads.kvar(q * load.kvar)

    def switch(self, place: int, closed: bool) -> None:
        branch, element = self._branches[place], self._engine.CktElement
        self._engine.Circuit.SetActiveElement(branch.element)
        for terminal in branch.terminals:
            (element.Close if closed else element.Open)(terminal, 0)

    def add_generators(self, connections: list[Connection], replaced: list[str]) -> None:
        for element in replaced:
            self._engine.Circuit.Disable(element)
        for connection in connections:
            name = f"gridhelm_{len(self._generators)}"
            words = " ".join(
                str(Word(*pair)) for pair in zip(Connection._fields, map(str, connection), strict=True)
            )
            constant_power = "model=1 status=fixed vminpu=0.5 vmaxpu=1.5"
            self._engine.Text.Command(f"new generator.{name} {words} {constant_power} kw=0 kvar=0")
            self._engine.Generators.Name(name)
            self._generators.append(self._engine.Generators.Idx())

    def set_generators(self, active: list[float], reactive: list[float]) -> None:
        generators = self._engine.Generators
        for number, p, q in zip(self._generators, active, reactive, strict=True):
            generators.Idx(number)
            generators.kW(p)
            generators.kvar(q)

    def _solve(self, controls: bool = True) -> None:
        solution = self._engine.Solution
        try:
            solution.SolveSnap() if controls else solution.SolveNoControl()
        except library().DSSException as error:
            raise NotConverged(f"OpenDSS finds no power flow: {cause_of(error)}") from None
        if not solution.Converged():
            raise NotConverged("OpenDSS's power flow does not converge")

    def _state(self) -> dict[str, Any]:
        engine, taps = self._engine, []
        steps: list[int] = []
        for number in self._tap_changers.values():
            engine.RegControls.Idx(number)
            taps.append(engine.RegControls.TapNumber())
        for name in self._switched_capacitors:
            engine.Capacitors.Name(name)
            steps += map(int, engine.Capacitors.States())
        volts = self._volts()
        return {
            "voltages": (np.abs(volts[self._near] - volts[self._far]) / self._volts_base).tolist(),
            "supplied": list(engine.Circuit.TotalPower()),
            "taken": [self._power_into(f"generator.gridhelm_{n}") for n in range(len(self._generators))],
            "taps": taps,
            "capacitor_steps": steps,
        }

    def _volts(self) -> Any:
        """Of each node, and last of the ground."""
        return np.append(np.asarray(self._engine.Circuit.AllBusVolts(), float).view(complex), 0)

    def _power_into(self, element: str, terminal: int = 1) -> list[float]:
        self._engine.Circuit.SetActiveElement(element)
        return list(self._engine.CktElement.TotalPowers()[2 * terminal - 2 : 2 * terminal])

    def _each_bus(self) -> Iterator[str]:
        for number, name in enumerate(self._engine.Circuit.AllBusNames()):
            self._engine.Circuit.SetActiveBusi(number)
            yield name.lower()

    def _buses(self) -> list[str]:
        return [name.partition(".")[0].lower() for name in self._engine.CktElement.BusNames()]

    def _agree_on_frequency(self, read_at: Callable[[float], Script]) -> None:
        """A source gives no voltage but at its own frequency, which is the default when it is made."""

        def frequencies() -> tuple[float, float]:
            self._script.engine.Vsources.First()
            return self._script.engine.Vsources.Frequency(), self._script.engine.Solution.Frequency()

        source, solved = frequencies()
        if source == solved:
            return
        self._script = read_at(solved)
        if frequencies() != (solved, solved):
            raise NotConverged(
                f"the source runs at {source:g} Hz, and the circuit is solved at {solved:g} Hz"
            )
        self._script.notes.append(
            f"The script sets {solved:g} Hz only after `New Circuit`, and is read as if it did so first."
        )

    def _make_admittances(self) -> None:
        """The same circuit as under `loadmodel=admittance`, where no DER could give its power."""
        for kind in "load", *_RATED_POWER:
            self._engine.Text.Command(f"batchedit {kind}..* model=2")
        self._engine.Solution.LoadModel(_POWER_FLOW)
        self._notes.append("The script's loads are admittances, as it asks. The DERs give constant power.")

    def _find_voltage_bases(self) -> None:
        """OpenDSS gives each bus the base that is nearest to its voltage without load."""
        engine = self._engine
        stated = {engine.Bus.kVBase() * math.sqrt(3) for _ in self._each_bus()} - {0.0}
        bases = {source.BasekV() for source in engine.Vsources}
        for transformer in engine.Transformers:
            to_line = math.sqrt(3) if engine.CktElement.NumPhases() == 1 else 1
            for winding in range(1, transformer.NumWindings() + 1):
                transformer.Wdg(winding)
                bases |= {transformer.kV() * (1 if transformer.IsDelta() else to_line)}
        missing = {kv for kv in bases if not any(math.isclose(kv, one, rel_tol=SAME_LEVEL) for one in stated)}
        engine.Settings.VoltageBases(sorted(stated | missing))
        engine.Text.Command("calcvoltagebases")
        self._solve()
        if not stated:
            self._notes.append("The script sets no voltage bases, so the transformers' ratings serve.")

    def _find_loads(self) -> Iterator[DssLoad]:
        for load in self._engine.Loads:
            variable = self._engine.Properties.Value("status").lower() == "variable"
            multiplier = self._engine.Solution.LoadMult() if variable else 1.0
            yield DssLoad(load.Idx(), self._buses()[0], load.kW(), load.kvar(), multiplier)

    def _find_branches(self) -> Iterator[DssBranch]:
        elements, element = self._engine.PDElements, self._engine.CktElement
        more = elements.First()
        while more:
            first, *others = self._buses()
            phases = range(1, element.NumPhases() + 1)
            for bus in dict.fromkeys(other for other in others if other != first):
                terminals = 1, others.index(bus) + 2
                closed = any(not any(element.IsOpen(end, phase) for end in terminals) for phase in phases)
                if closed:
                    yield DssBranch(element.Name().lower(), (first, bus), terminals)
            more = elements.Next()

    def _find_zones(self, branches: list[DssBranch]) -> dict[str, int]:
        """The same number for buses that have no transformer between them."""
        place = {bus: number for number, bus in enumerate(self._kv_base)}
        lines = [one.buses for one in branches if not one.element.startswith("transformer.")]
        ends = np.array([(place[start], place[end]) for start, end in lines], np.int32).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(place), len(place)))
        return dict(zip(place, connected_components(graph, directed=False)[1].tolist(), strict=True))

    def _find_places(self) -> dict[str, dict[int, int]]:
        """Where `_volts` has each phase of each bus."""
        places: dict[str, dict[int, int]] = {bus: {} for bus, kv in self._kv_base.items() if kv}
        for place, name in enumerate(self._engine.Circuit.AllNodeNames()):
            bus, _, phase = name.lower().rpartition(".")
            if int(phase) <= 3 and bus in places:
                places[bus][int(phase)] = place
        return places

    def _find_ungrounded(self, places: dict[str, dict[int, int]], loads: list[DssLoad]) -> list[str]:
        """The buses with several phases in zones without a grounded neutral. The first with three decides."""
        load_kva = sum(abs(complex(load.kw, load.kvar)) for load in loads)
        volts = self._volts()
        ungrounded: dict[int, bool] = {}
        for bus, phases in places.items():
            if len(phases) == 3 and (zone := self._zones[bus]) not in ungrounded:
                zero, positive = self._impedances.sequences(bus, [1, 2, 3])
                share = zero * load_kva / (3e3 * self._kv_base[bus] ** 2)
                floats = zero > UNGROUNDED_RATIO * positive and share > UNGROUNDED_SHARE
                ungrounded[zone] = floats or _is_off_centre(volts[[phases[1], phases[2], phases[3]]])
        return [bus for bus in places if len(places[bus]) > 1 and ungrounded.get(self._zones[bus])]

    def _find_nodes(self, places: dict[str, dict[int, int]]) -> None:
        """Each live phase of each bus, and the two places in `_volts` between which its voltage lies."""
        volts, between, found = self._volts(), set(self._between_phases), {}
        for bus, phases in places.items():
            pairs = {phase: (near, -1) for phase, near in phases.items()}
            if bus in between:
                pairs = {
                    one: (phases[one], phases[next_phase(one)]) for one in phases if next_phase(one) in phases
                }
                self._mend_base(bus, max(abs(volts[near] - volts[far]) for near, far in pairs.values()))
            base = 1e3 * self._kv_base[bus] * (math.sqrt(3) if bus in between else 1)
            for phase, (near, far) in pairs.items():
                if abs(volts[near] - volts[far]) > LIVE * base:
                    found[bus, phase] = near, far, base
        if not found:
            raise NotConverged("no bus of the circuit has a voltage")
        self._nodes = list(found)
        self._near, self._far, self._volts_base = map(np.array, zip(*found.values(), strict=True))

    def _mend_base(self, bus: str, volts_between_phases: float) -> None:
        """OpenDSS picks a base by the voltage to ground, which may be anything where there is no ground."""
        kv = volts_between_phases / 1e3
        if abs(kv / math.sqrt(3) / self._kv_base[bus] - 1) > WRONG_BASE:
            for base in self._engine.Settings.VoltageBases():
                if math.isclose(kv, base, rel_tol=WRONG_BASE):
                    self._kv_base[bus] = float(base) / math.sqrt(3)

    def _find_sources(self) -> Iterator[DssSource]:
        value = self._engine.Properties.Value
        for name in map(str.lower, self._engine.Circuit.AllElementNames()):
            if not (rated := _RATED_POWER.get(name.partition(".")[0])):
                continue
            self._engine.Circuit.SetActiveElement(name)
            if self._engine.CktElement.Enabled() and (bus := self._buses()[0]) in self._live:
                connection = Connection(
                    int(value("phases")), value("bus1"), value("conn"), float(value("kv"))
                )
                kva, kw_rated, (p, q) = float(value("kva")), float(value(rated)), self._power_into(name)
                yield DssSource(name, bus, connection, kva, -p, -q, kw_rated)
