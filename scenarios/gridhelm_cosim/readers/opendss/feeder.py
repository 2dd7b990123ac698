"""A solved OpenDSS circuit, and lists of what it holds. Powers are in kW, kvar and kVA."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridhelm.arrays import Floats

from ...support.errors import InputError
from .engine import cause_of, library
from .script import load_script

# OpenDSS's own tolerance of 1e-4 pu would show as noise in the import. Ours needs more iterations.
TOLERANCE, ITERATIONS = 1e-8, 200
# Below this voltage, in pu, a node is cut off or is a neutral.
LIVE = 0.3
# A transformer's rating within this share of a stated voltage base is of that level.
SAME_LEVEL = 0.15
SOURCE_CLASSES = ("pvsystem", "storage", "generator")


class Load(NamedTuple):
    number: int  # in the engine's list of loads
    bus: str
    kw: float
    kvar: float
    multiplier: float  # what the script's `loadmult` does to it


class Branch(NamedTuple):
    """A closed line, switch or series reactor, or one pair of a transformer's windings."""

    element: str
    buses: tuple[str, str]
    terminals: tuple[int, int]


class Source(NamedTuple):
    """A PVSystem, a Storage or a Generator."""

    element: str  # such as "storage.b1"
    bus: str
    connection: str  # its bus, phases and voltage, as the properties of a Generator
    kva: float
    kw: float  # what it gives in the solution
    kvar: float
    kw_rated: float


class NoSolution(Exception):
    """The message is the cause."""


def read_feeder(path: Path) -> "Feeder":
    """Raises InputError if the script is wrong, or if its circuit has no power flow."""
    engine, notes, files = load_script(path)
    try:
        return Feeder(engine, notes, files)
    except NoSolution as cause:
        raise InputError(f"{path}: {cause}") from None


class Feeder:
    def __init__(self, engine: Any, notes: list[str], files: list[Path]) -> None:
        self.engine, self.notes, self.files = engine, notes, files
        solution, circuit = engine.Solution, engine.Circuit
        solution.Convergence(min(solution.Convergence(), TOLERANCE))
        solution.MaxIterations(max(solution.MaxIterations(), ITERATIONS))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), ITERATIONS))
        self.solve()
        if not all(engine.Bus.kVBase() for _ in self._each_bus()):
            self._find_voltage_bases()
        self.frequency: float = solution.Frequency()
        self.kv_base: dict[str, float] = {bus: engine.Bus.kVBase() for bus in self._each_bus()}  # to neutral
        self.coordinates = {
            bus: (engine.Bus.X(), engine.Bus.Y()) for bus in self._each_bus() if engine.Bus.Coorddefined()
        }
        # Each live phase of each bus, and where `voltages` has it.
        self.nodes: dict[tuple[str, int], int] = {}
        self._places: list[int] = []
        for place, (name, pu) in enumerate(zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True)):
            bus, _, phase = name.lower().rpartition(".")
            if int(phase) <= 3 and pu > LIVE and self.kv_base[bus]:
                self.nodes[bus, int(phase)] = len(self._places)
                self._places.append(place)
        if not self.nodes:
            raise NoSolution("no bus of the circuit has a voltage")
        circuit.SetActiveElement("vsource.source")
        self.source_bus = self._buses()[0]
        self.loads = [load for load in self._loads() if self.phases(load.bus)]
        self.branches = list(self._branches())
        self.sources = list(self._sources())
        self._tap_changers = {(one.Transformer(), one.TapWinding()): one.Idx() for one in engine.RegControls}
        self._switched_capacitors = sorted({one.Capacitor() for one in engine.CapControls})

    def solve(self, controls: bool = True) -> None:
        solution = self.engine.Solution
        try:
            solution.SolveSnap() if controls else solution.SolveNoControl()
        except library().DSSException as error:
            raise NoSolution(f"OpenDSS finds no power flow: {cause_of(error)}") from None
        if not solution.Converged():
            raise NoSolution("OpenDSS's power flow does not converge")

    def voltages(self) -> Floats:
        """Of `nodes`, to ground, in pu."""
        return np.asarray(self.engine.Circuit.AllBusMagPu())[self._places]

    def phases(self, bus: str) -> list[int]:
        return [phase for phase in (1, 2, 3) if (bus, phase) in self.nodes]

    def imported(self) -> complex:
        return -complex(*self.engine.Circuit.TotalPower())

    def power_into(self, element: str, terminal: int = 1) -> complex:
        self.engine.Circuit.SetActiveElement(element)
        return complex(*self.engine.CktElement.TotalPowers()[2 * terminal - 2 : 2 * terminal])

    def bus_loads(self) -> dict[str, complex]:
        """The nominal load of each bus that has one."""
        loads: dict[str, complex] = {}
        for load in self.loads:
            loads[load.bus] = loads.get(load.bus, 0) + load.multiplier * complex(load.kw, load.kvar)
        return loads

    def taps(self) -> list[int]:
        """The position of each tap changer that a regulator drives."""
        regulators, taps = self.engine.RegControls, []
        for number in self._tap_changers.values():
            regulators.Idx(number)
            taps.append(regulators.TapNumber())
        return taps

    def regulated_buses(self) -> set[str]:
        return {self._buses()[0] for _ in self.engine.RegControls}

    def capacitor_states(self) -> list[int]:
        """1 or 0 for each step of each capacitor that has a control."""
        capacitors, states = self.engine.Capacitors, []
        for name in self._switched_capacitors:
            capacitors.Name(name)
            states += list(capacitors.States())
        return states

    def scale_load(self, load: Load, active: float, reactive: float) -> None:
        loads = self.engine.Loads
        loads.Idx(load.number)
        # Setting kW keeps the power factor, so kvar comes second.
        loads.kW(active * load.kw)
        loads.kvar(reactive * load.kvar)

    def switch(self, branch: Branch, closed: bool) -> None:
        self.engine.Circuit.SetActiveElement(branch.element)
        element = self.engine.CktElement
        for terminal in branch.terminals:
            (element.Close if closed else element.Open)(terminal, 0)

    def remove_sources(self, elements: list[str]) -> None:
        for element in elements:
            self.engine.Circuit.Disable(element)

    def add_generator(self, name: str, connection: str) -> int:
        """One that gives exactly the power that it is set to, at first none. Returns its number."""
        limits = "model=1 status=fixed vminpu=0.5 vmaxpu=1.5"
        self.engine.Text.Command(f"new generator.{name} {connection} {limits} kw=0 kvar=0")
        self.engine.Generators.Name(name)
        return int(self.engine.Generators.Idx())

    def set_generator(self, number: int, power: complex) -> None:
        generators = self.engine.Generators
        generators.Idx(number)
        generators.kW(power.real)
        generators.kvar(power.imag)

    def connection(self, bus: str, phases: list[int]) -> str:
        """For a new source. On three phases it is in delta, so that it grounds no ungrounded feeder."""
        kv = self.kv_base[bus] * (math.sqrt(3) if len(phases) > 1 else 1)
        nodes, wiring = ".".join(map(str, phases)), "delta" if len(phases) == 3 else "wye"
        return f'phases={len(phases)} bus1="{bus}.{nodes}" conn={wiring} kv={kv}'

    def close(self) -> None:
        self.engine.Basic.ClearAll()

    def _each_bus(self) -> Iterator[str]:
        for number, name in enumerate(self.engine.Circuit.AllBusNames()):
            self.engine.Circuit.SetActiveBusi(number)
            yield name.lower()

    def _buses(self) -> list[str]:
        return [name.partition(".")[0].lower() for name in self.engine.CktElement.BusNames()]

    def _find_voltage_bases(self) -> None:
        """OpenDSS gives each bus the base that is nearest to its voltage without load."""
        engine = self.engine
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
        self.solve()
        if not stated:
            self.notes.append("The script sets no voltage bases, so the transformers' ratings serve.")

    def _loads(self) -> Iterator[Load]:
        for load in self.engine.Loads:
            variable = self.engine.Properties.Value("status").lower() == "variable"
            multiplier = self.engine.Solution.LoadMult() if variable else 1.0
            yield Load(load.Idx(), self._buses()[0], load.kW(), load.kvar(), multiplier)

    def _branches(self) -> Iterator[Branch]:
        elements, element = self.engine.PDElements, self.engine.CktElement
        more = elements.First()
        while more:
            first, *others = self._buses()
            phases = range(1, element.NumPhases() + 1)
            for bus in dict.fromkeys(other for other in others if other != first):
                terminals = 1, others.index(bus) + 2
                closed = any(not any(element.IsOpen(end, phase) for end in terminals) for phase in phases)
                if closed and self.phases(first) and self.phases(bus):
                    yield Branch(element.Name().lower(), (first, bus), terminals)
            more = elements.Next()

    def _sources(self) -> Iterator[Source]:
        value = self.engine.Properties.Value
        for name in map(str.lower, self.engine.Circuit.AllElementNames()):
            kind = name.partition(".")[0]
            if kind not in SOURCE_CLASSES:
                continue
            self.engine.Circuit.SetActiveElement(name)
            if self.engine.CktElement.Enabled() and self.phases(bus := self._buses()[0]):
                connection = " ".join(f'{key}="{value(key)}"' for key in ("phases", "bus1", "conn", "kv"))
                rated = float(value({"pvsystem": "pmpp", "storage": "kwrated", "generator": "kw"}[kind]))
                given = -self.power_into(name)
                yield Source(name, bus, connection, float(value("kva")), given.real, given.imag, rated)
