"""The plant seam: all that the rest of a system knows of a plant."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridhelm.grid.network import Network

from ..studies import Study, catalogue
from ..studies.checks import droop_warnings
from .diagram import Diagram, diagram_of
from .parts import PLANT, Link, Part


class BaseLoads(NamedTuple):
    """The loads that the study's disturbances scale, in pu."""

    buses: Sequence[Any] = ()  # their labels
    p: Sequence[float] = ()
    q: Sequence[float] = ()
    base_mva: float | None = None  # the size of 1 pu


class Variable(NamedTuple):
    """A plant's own name and unit for an entry of one of its ports."""

    entry: str  # such as "[2]"; empty for a scalar
    name: str
    scale: float  # its value is ours times this, plus the offset
    offset: float = 0.0


@dataclass
class Plant:
    """Its ports are wired by their names.

    Inputs: `u`, `pv_power`, and the Testbed's outputs, such as `load_p`, `load_q`, `closed` and `available`.
    Outputs: `y`, and optionally `p`, `q` and `soc` of each DER, `voltage` of all buses, and `S_true`. An
    output `x` also feeds the Testbed's input `x_true`.
    """

    part: Part
    inputs: Collection[str]
    outputs: Collection[str]
    loads: BaseLoads = field(default_factory=BaseLoads)
    network: Network | None = None  # its topology decides what a line's trip may open
    counters: Sequence[str] = ()  # outputs that count up; each becomes a column and a metric
    columns: Mapping[str, str] = field(default_factory=dict)  # further outputs to record, and their columns
    variables: Mapping[str, Sequence[Variable]] | None = None  # by port, if it has names of its own
    diagram: Diagram | None = None  # for the report; default: that of `network`
    # What likely made its outputs absurd, once they were sound; None if it notices a collapse by itself.
    instability: str | None = "the plant has collapsed, or its solver is unstable"
    repeatable: bool = False  # whether it is known to be a simulation, which a report may run again
    sources: dict[str, str] = field(default_factory=dict)  # where its data came from
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.network and not self.diagram:
            self.diagram = diagram_of(self.network)

    def connect(self, link: Link) -> list[Link]:
        """A link to or from one of its ports, in the plant's own names and units."""
        if self.variables is None or PLANT not in (link.source, link.sink):
            return [link]
        if link.source == PLANT:
            return [
                link._replace(output=name, input=link.input + index, scale=1 / scale, offset=-offset / scale)
                for index, name, scale, offset in self.variables[link.output]
            ]
        port, bracket, rest = link.input.partition("[")
        return [
            link._replace(
                output=link.output + ("" if bracket else index), input=name, scale=scale, offset=offset
            )
            for index, name, scale, offset in self.variables[port]
            if not bracket or index == bracket + rest
        ]


def base_mva_of(study: Study) -> float:
    """The size of 1 pu, for costs. Where nothing says it, costs are for each pu·h."""
    own = plant_of(study).loads.base_mva if study.plant or study.grid.case else None
    return own or study.units.base_mva or 1.0


def plant_of(study: Study) -> Plant:
    """Reads the plant's files. Raises InputError if the study does not fit them."""
    if not study.plant:
        return catalogue.load(catalogue.DEFAULT_PLANT).prepare(study)
    if study.injection:
        raise study.error("injection", "only our Grid takes fixed injections; put them into your plant")
    for number, der in enumerate(study.der, 1):
        for key in "current_limit", "inertia", "governor_lag":
            if getattr(der, key):
                raise study.error(f"der[{number}].{key}", "only our Grid takes this; put it into your plant")
    plant = catalogue.load(catalogue.PLANTS[study.plant.kind]).prepare(study)
    if study.stores and plant.part.make:
        plant.outputs = list(dict.fromkeys([*plant.outputs, "soc"]))
    plant.warnings += droop_warnings(study)
    stated, own = study.units.base_mva, plant.loads.base_mva
    if stated and own and not math.isclose(stated, own):
        plant.warnings.append(f"units.base_mva is {stated:g}, but the plant takes 1 pu as {own:g} MVA.")
    return plant
