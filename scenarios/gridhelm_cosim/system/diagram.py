"""A plant's buses and branches, for the report's picture and for the study's line events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from gridhelm.arrays import Indices
from gridhelm.grid.network import Network


@dataclass(frozen=True)
class Diagram:
    """Buses go by their names in lower case."""

    buses: Sequence[str]
    branches: Sequence[tuple[str, str]]
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def ends(self) -> Indices:
        """Each branch's two buses, by their places in `buses`."""
        place = {bus: index for index, bus in enumerate(self.buses)}
        return np.array([(place[start], place[end]) for start, end in self.branches], np.intp).reshape(-1, 2)

    def neighbours(self) -> csr_array:
        start, end = self.ends().T.astype(np.int32)
        graph = coo_array((np.ones(len(start)), (start, end)), shape=2 * (len(self.buses),))
        return csr_array(graph + graph.T)

    def topology(self) -> Network:
        """A network without electrical data."""
        start, end = self.ends().T
        blank: dict[str, Any] = {item.name: np.zeros(0) for item in fields(Network)}
        return Network(**blank | {"bus_numbers": np.array(self.buses), "from_bus": start, "to_bus": end})


def diagram_of(network: Network) -> Diagram:
    buses = list(map(str, network.bus_numbers.tolist()))
    ends = zip(network.from_bus, network.to_bus, strict=True)
    return Diagram(buses, [(buses[start], buses[end]) for start, end in ends])
