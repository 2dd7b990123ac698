"""What the engine's process tells of a circuit. Powers are in kW, kvar and kVA."""

from typing import NamedTuple


class DssLoad(NamedTuple):
    number: int  # in the engine's list of loads
    bus: str
    kw: float
    kvar: float
    multiplier: float  # what the script's `loadmult` does to it


class DssBranch(NamedTuple):
    """A closed line, switch or series reactor, or one pair of a transformer's windings."""

    element: str
    buses: tuple[str, str]
    terminals: tuple[int, int]


class Connection(NamedTuple):
    """Of a source, as the properties of a Generator."""

    phases: int
    bus1: str
    conn: str
    kv: float


class DssSource(NamedTuple):
    """A PVSystem, a Storage or a Generator."""

    element: str  # such as "storage.b1"
    bus: str
    connection: Connection
    kva: float
    kw: float  # what it gives in the solution
    kvar: float
    kw_rated: float  # of a PVSystem, its Pmpp


class NotConverged(Exception):
    """The message is the cause."""


def next_phase(phase: int) -> int:
    """Where there is no ground, a phase stands for the pair of it and this one."""
    return phase % 3 + 1
