"""What a system consists of. The mosaik world and the SSP package are both made from this."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..studies import Study


@dataclass
class Part:
    """One instance of an FMU."""

    name: str  # such as "Controller" or "PVArray_8"
    component: str  # such as "PVArray"; "Plant" for a user's FMU, and "Baseline" for a method that is no FMU
    config: dict[str, Any]  # what the FMU is built from; the same for all instances of a component
    start: dict[str, Any]  # values of parameters and inputs, by port; plain numbers, text and lists
    every_tick: bool = True  # or else once in a control period
    file: Path | None = None  # a user's FMU


class Link(NamedTuple):
    """A port may be a variable, a whole array (`S`) or one of its rows (`pv_curve[2]`)."""

    source: str
    output: str
    sink: str
    input: str
    delayed: bool = False  # the sink reads at t what was true at t⁻
    scale: float = 1.0


@dataclass
class System:
    """The parts are in an order in which they can be initialised."""

    study: Study
    ticks: int  # exchanges in a control period
    parts: list[Part]
    links: list[Link]
    sources: dict[str, str] = field(default_factory=dict)  # where network, loads and irradiance came from
    warnings: list[str] = field(default_factory=list)
