"""What the records of a .raw file mean, in pu of the system's base and of the buses' voltages."""

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ....support.errors import InputError
from ....support.limits import MAX_BUSES
from .records import Line, RawFile, Record

LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4
# In pu. By default, PSS/E takes a line with no resistance and at most this reactance for a jumper.
_JUMPER = 1e-4
LEAST_IMPEDANCE = _JUMPER / 100  # stands in for none
_NO_LIMIT = 9999.0  # PSS/E's default, in MW or Mvar
# The winding that each STAT of a three-winding transformer takes out of service.
_WINDING_OUT = {4: 0, 2: 1, 3: 2}
_PHASE_CONTROL = (3, 5)  # values of COD


@dataclass
class Bus:
    name: str
    kv: float  # 0 if unknown
    kind: int
    stored: complex  # the file's voltage
    voltage: complex = 1  # ours
    is_star: bool = False


@dataclass
class RawLoad:
    bus: int
    on: bool
    parts: tuple[complex, complex, complex]  # of constant power, current and admittance, at 1 pu


@dataclass
class Shunt:
    bus: int
    on: bool
    admittance: complex


@dataclass
class RawBranch:
    """An ideal transformer at the start, and then a π."""

    start: int
    end: int
    on: bool
    impedance: complex
    charging: float = 0
    ratio: complex = 1
    shunts: tuple[complex, complex] = (0, 0)  # right at the two buses

    def __post_init__(self) -> None:
        if abs(self.impedance) < LEAST_IMPEDANCE:
            self.impedance = 1j * LEAST_IMPEDANCE


@dataclass
class Generator:
    bus: int
    on: bool
    id: str
    power: complex
    p_range: tuple[float, float]
    q_range: tuple[float, float]
    setpoint: float
    regulated: int  # the bus that it holds at the setpoint
    share: float  # of the reactive power that this takes
    mva: float
    impedance: complex  # on its own base


@dataclass
class RawNetwork:
    path: Path
    mva: float
    frequency: float
    buses: dict[int, Bus] = field(default_factory=dict)
    loads: list[RawLoad] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    branches: list[RawBranch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    # The equipment in service for which we have no model: each one's kind and buses.
    unmodelled: list[tuple[str, list[int]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def bus(self, line: Line, name: str | int) -> int:
        """A minus sign marks the metered end."""
        if (number := abs(line.whole(name, None))) not in self.buses:
            raise line.error(f"there is no bus {number}")
        return number


def counted(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({count})" for name, count in counts.items() if count)


def read_raw(path: Path) -> RawNetwork:
    raw = RawFile(path)
    network = RawNetwork(path, raw.case.real("SBASE", 100), raw.case.real("BASFRQ") or 60.0)
    if min(network.mva, network.frequency) <= 0:
        raise raw.case.error("the base power and the frequency must be positive")
    if (count := len(raw.sections["bus"])) > MAX_BUSES:
        raise InputError(f"{path}: it has {count:,} buses, and the limit is {MAX_BUSES:,}")
    for line in raw.lines("bus"):
        if (number := abs(line.whole("I", None))) in network.buses:
            raise line.error(f"bus {number} is there already")
        stored = _phasor(line.real("VM", 1), line.real("VA"))
        network.buses[number] = Bus(line.text("NAME"), line.real("BASKV"), line.code("IDE", 4), stored)
    network.loads = [_load(network, line) for line in raw.lines("load")]
    network.generators = [_generator(network, line) for line in raw.lines("generator")]
    for section, parts in ("fixed shunt", ("GL", "BL")), ("switched shunt", ("GL", "BINIT")):
        for line in raw.lines(section):
            network.shunts.append(Shunt(network.bus(line, "I"), line.on, line.pair(*parts) / network.mva))
    network.branches = [_line(network, line) for line in raw.lines("branch")]
    transformers = _Transformers(network, raw)
    for record in raw.sections["transformer"]:
        network.branches += transformers.branches(record)
    network.branches += [_line(network, line) for line in raw.lines("switching device")]
    network.unmodelled = _unmodelled(network, raw)
    if ignored := counted(_ignored(raw)):
        network.notes.append(f"Not modelled: {ignored}.")
    return network


def _phasor(size: float, degrees: float) -> complex:
    return cmath.rect(size, math.radians(degrees))


def _load(network: RawNetwork, line: Line) -> RawLoad:
    power = line.pair("PL", "QL") - (line.pair("DGENP", "DGENQ") if line.whole("DGENF") else 0)
    current, admittance, mva = line.pair("IP", "IQ"), line.pair("YP", "YQ").conjugate(), network.mva
    return RawLoad(network.bus(line, "I"), line.on, (power / mva, current / mva, admittance / mva))


def _generator(network: RawNetwork, line: Line) -> Generator:
    bus, mva, power = network.bus(line, "I"), network.mva, line.pair("PG", "QG")
    low, high = sorted((line.real("QB", -_NO_LIMIT), line.real("QT", _NO_LIMIT)))
    # A renewable machine's power factor gives its limits (2), or its reactive power (3).
    if (mode := line.whole("WMOD")) in (2, 3) and 0 < abs(factor := line.real("WPF", 1)) <= 1:
        q = power.real * math.tan(math.acos(factor))
        low, high = (q, q) if mode == 3 else (-abs(q), abs(q))
    return Generator(
        bus=bus,
        on=line.on,
        id=line.text("ID").upper() or "1",
        power=power / mva,
        p_range=(line.real("PB", -_NO_LIMIT) / mva, line.real("PT", _NO_LIMIT) / mva),
        q_range=(low / mva, high / mva),
        setpoint=line.real("VS", 1),
        regulated=line.whole("IREG"),
        share=line.real("RMPCT") or 100,
        mva=line.real("MBASE") or mva,
        impedance=complex(line.real("ZR"), line.real("ZX", 1)),
    )


def _line(network: RawNetwork, line: Line) -> RawBranch:
    ends, shunts = (
        (network.bus(line, "I"), network.bus(line, "J")),
        (line.pair("GI", "BI"), line.pair("GJ", "BJ")),
    )
    r, x = line.real("R"), line.real("X", None)
    return RawBranch(
        *ends, line.on, complex(r, x) if r or abs(x) > _JUMPER else 0, line.real("B"), shunts=shunts
    )


class _Transformers:
    """In PSS/E, each winding is an ideal transformer, and the impedances lie between those."""

    def __init__(self, network: RawNetwork, raw: RawFile) -> None:
        self._network, self._numbers, self._stars = network, max(network.buses, default=0), 0
        self._tables = {}
        for record in raw.sections["impedance correction"]:
            values = [line.real(at) for line in record for at in range(len(line.fields))][1:]
            width = 3 if raw.version >= 34 else 2  # a factor became complex
            points = [values[at : at + width] for at in range(0, len(values) - width + 1, width)]
            self._tables[record[0].whole(0)] = [
                (at, complex(*factor)) for at, *factor in points if any(factor)
            ]

    def branches(self, record: Record) -> list[RawBranch]:
        head, sizes, *windings = record
        buses = [self._network.bus(head, name) for name in "IJK"[: len(windings)]]
        ratios = [self._ratio(head, *pair) for pair in zip(windings, buses, strict=True)]
        shunts = (self._magnetising(head, sizes, windings[0], buses[0]), 0j)
        if len(windings) == 2:
            impedance = self._impedance(head, sizes, "1-2") * self._correction(head, windings[0], buses[0])
            impedance *= abs(ratios[1]) ** 2
            return [RawBranch(buses[0], buses[1], head.on, impedance, 0, ratios[0] / abs(ratios[1]), shunts)]
        between = [self._impedance(head, sizes, pair) for pair in ("1-2", "2-3", "3-1")]
        star, branches = self._star(buses, sizes), []
        for at, (winding, bus) in enumerate(zip(windings, buses, strict=True)):
            impedance = (sum(between) / 2 - between[at - 2]) * self._correction(head, winding, bus)
            on = head.on and _WINDING_OUT.get(head.whole("STAT")) != at
            branches.append(RawBranch(bus, star, on, impedance, 0, ratios[at], (0, 0) if at else shunts))
        return branches

    def _star(self, buses: list[int], sizes: Line) -> int:
        """Numbered as by ANDES, since studies name buses by their numbers."""
        self._stars += 1
        number = buses[2] + 1
        if number in self._network.buses:
            number = self._numbers + self._stars
        while number in self._network.buses:
            number += 1
        stored = _phasor(sizes.real("VMSTAR", 1), sizes.real("ANSTAR"))
        self._network.buses[number] = Bus("_".join(map(str, buses)), 0, LOAD_BUS, stored, is_star=True)
        return number

    def _per_unit(self, winding: Line, name: str, bus: int) -> float:
        """A voltage in kV, which is the bus's own if it is 0."""
        kv, base = winding.real(name), self._network.buses[bus].kv
        if kv and base <= 0:
            raise winding.error(f"{name} is in kV, but bus {bus} has no base voltage")
        return kv / base if kv else 1.0

    def _ratio(self, head: Line, winding: Line, bus: int) -> complex:
        """WINDV is in pu of the bus's voltage, in kV, or in pu of the winding's own voltage."""
        unit = head.code("CW", 3)
        size = self._per_unit(winding, "WINDV", bus) if unit == 2 else winding.real("WINDV") or 1.0
        return _phasor(size * (self._per_unit(winding, "NOMV", bus) if unit == 3 else 1), winding.real("ANG"))

    def _impedance(self, head: Line, sizes: Line, pair: str) -> complex:
        """On the system's base, on the windings' own, or as the load loss in W and the size."""
        unit, mva = head.code("CZ", 3), self._network.mva
        r, x, own = sizes.real(f"R{pair}"), sizes.real(f"X{pair}", None), sizes.real(f"SBASE{pair}") or mva
        if unit == 3:
            r /= 1e6 * own
            x = math.sqrt(max(x * x - r * r, 0))
        return complex(r, x) * (1 if unit == 1 else mva / own)

    def _magnetising(self, head: Line, sizes: Line, winding: Line, bus: int) -> complex:
        """An admittance, or else the no-load loss in W and the current on the winding's base."""
        if head.code("CM", 2) == 1:
            return head.pair("MAG1", "MAG2")
        mva = self._network.mva
        g, size = head.real("MAG1") / 1e6 / mva, head.real("MAG2") * (sizes.real("SBASE1-2") or mva) / mva
        return complex(g, -math.sqrt(max(size * size - g * g, 0))) / self._per_unit(winding, "NOMV", bus) ** 2

    def _correction(self, head: Line, winding: Line, bus: int) -> complex:
        """The factor on the impedance at this tap, or at this angle of a phase shifter."""
        if not (points := self._tables.get(winding.whole("TAB"))):
            return 1
        shifts = abs(winding.whole("COD")) in _PHASE_CONTROL
        at = winding.real("ANG") if shifts else abs(self._ratio(head, winding, bus))
        places, factors = zip(*points, strict=True)
        return complex(np.interp(at, places, factors))


def _unmodelled(network: RawNetwork, raw: RawFile) -> list[tuple[str, list[int]]]:
    found = []
    for kind in "two-terminal DC line", "VSC DC line", "multi-terminal DC line":
        for first, *others in raw.sections[kind]:
            if first.on:
                found.append((kind, [network.bus(line, 0) for line in others[: first.whole("NCONV", 2)]]))
    for kind in "FACTS device", "induction machine":
        for line in raw.lines(kind):
            if line.on:
                found.append((kind, [network.bus(line, end) for end in "IJ" if line.whole(end)]))
    for first, status, *_ in raw.sections["GNE device"]:
        if status.whole(0, 1):
            found.append(
                ("GNE device", [network.bus(first, 3 + at) for at in range(first.whole("NTERM", 1))])
            )
    return found


def _ignored(raw: RawFile) -> Counter[str]:
    """What the file asks for beyond the network as it stands."""
    windings = [line for record in raw.sections["transformer"] if record[0].on for line in record[2:]]
    return Counter(
        {
            "control of taps, which stay as stored": sum(line.whole("COD") > 0 for line in windings),
            "control of switched shunts, which stay as stored": sum(
                line.on and line.whole("MODSW", 1) > 0 for line in raw.lines("switched shunt")
            ),
            "step-up transformers within generators' records": sum(
                line.on and line.pair("RT", "XT") != 0 for line in raw.lines("generator")
            ),
            "section of substations' nodes and switches": len(raw.sections["substation"]),
        }
    )
