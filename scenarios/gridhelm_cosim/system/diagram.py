"""What a report needs to draw a plant's network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gridhelm.grid.network import Network


@dataclass(frozen=True)
class Diagram:
    """Buses go by their names in lower case."""

    buses: Sequence[str]
    branches: Sequence[tuple[str, str]]
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def diagram_of(network: Network) -> Diagram:
    buses = list(map(str, network.bus_numbers.tolist()))
    ends = zip(network.from_bus, network.to_bus, strict=True)
    return Diagram(buses, [(buses[start], buses[end]) for start, end in ends])
