"""Choices that the drafts for OpenDSS and ANDES share."""

from collections.abc import Mapping, Sequence, Sized
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..studies.outputs import Flow
from ..support.errors import InputError
from ..system.diagram import Diagram
from .rounding import rounded_up

# Of more buses, this many are tried, spread evenly over the list.
MAX_CANDIDATES = 300
# A watched flow may rise this far above its first value.
FLOW_MARGIN = 1.2


class Wishes(NamedTuple):
    """The options of `init`."""

    ders: int | None = None
    voltages: int | None = None
    flows: int | None = None
    dynamics: str | None = None
    connected: bool = False
    feeder: int | None = None
    frequency: float | None = None


def candidates_of(buses: Sequence[str], count: int) -> list[str]:
    return list(buses[:: max(len(buses) // max(MAX_CANDIDATES, count), 1)])


def near_the_load(
    diagram: Diagram,
    loads: Mapping[str, complex],
    candidates: Sequence[str],
    served: Sequence[str],
    count: int,
) -> list[str]:
    """Each next bus lowers most the sum of each load times its number of branches to the nearest chosen one.

    The buses `served` count as chosen from the start.
    """
    if count <= 0 or not candidates:
        return []
    candidates = candidates_of(candidates, count)
    place = {bus: index for index, bus in enumerate(diagram.buses)}
    origins = [place[bus] for bus in (*candidates, *served)]
    distance = shortest_path(diagram.neighbours(), unweighted=True, indices=origins)
    distance = np.minimum(distance, len(place))
    weight = np.array([abs(loads.get(bus, 0)) for bus in diagram.buses])
    nearest = distance[len(candidates) :].min(axis=0, initial=len(place))
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        cost = np.minimum(distance[: len(candidates)], nearest) @ weight
        cost[chosen] = np.inf
        chosen.append(int(cost.argmin()))
        nearest = np.minimum(nearest, distance[chosen[-1]])
    return [candidates[index] for index in chosen]


def largest_flows(flows: Mapping[tuple[str, str], float], count: int) -> list[Flow]:
    """With a limit each, in the direction in which the power flows."""
    largest = sorted((pair for pair in flows if flows[pair]), key=lambda pair: -abs(flows[pair]))[:count]
    return [
        Flow.model_validate({"from": start, "to": end, "max": rounded_up(FLOW_MARGIN * abs(flows[pair]), 3)})
        for pair in largest
        for start, end in [pair if flows[pair] > 0 else pair[::-1]]
    ]


def check_counts(spec: str, wishes: Wishes, **found: Sized) -> None:
    for name, items in found.items():
        if (asked := getattr(wishes, name) or 0) > len(items):
            raise InputError(f"{spec}: {name} = {asked} is too many: the most is {len(items)}")


def check_frequency(spec: str, wishes: Wishes, frequency: float) -> None:
    if wishes.frequency not in (None, frequency):
        raise InputError(f"{spec}: the file's own frequency is {frequency:g} Hz, and only it can set another")
