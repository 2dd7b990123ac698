"""Where to draw each bus."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from gridhelm.arrays import Floats

from ..system.diagram import Diagram

PIVOTS = 40
# Stress majorisation takes buses² numbers and operations in each round.
MAX_REFINED, ROUNDS = 400, 150
# With coordinates for at least this share of the buses, the others go between their neighbours.
ENOUGH_COORDINATES = 0.8


def has_own_places(diagram: Diagram) -> bool:
    return len(set(diagram.coordinates.values())) > 1 and (
        len(diagram.coordinates) >= ENOUGH_COORDINATES * len(diagram.buses)
    )


def places(diagram: Diagram) -> Floats:
    """The file's coordinates, or else such that distances on the page follow the numbers of branches."""
    count, graph = len(diagram.buses), diagram.neighbours()
    if has_own_places(diagram):
        points = np.array([diagram.coordinates.get(bus, (np.nan, np.nan)) for bus in diagram.buses], float)
        return _filled_in(points, graph)
    pivots = np.unique(np.linspace(0, count - 1, count if count <= MAX_REFINED else PIVOTS).astype(int))
    distance = shortest_path(graph, directed=False, unweighted=True, indices=pivots)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    # Buses at the same distances from all others would coincide.
    points = _classical_scaling(distance) + np.random.default_rng(0).normal(0, 0.01, (count, 2))
    return np.round(_majorised(points, distance) if 1 < count <= MAX_REFINED else points, 3)


def _filled_in(points: Floats, neighbours: csr_array) -> Floats:
    while (missing := np.isnan(points[:, 0])).any():
        known = neighbours @ (~missing).astype(float)
        if not (reached := missing & (known > 0)).any():
            break
        points[reached] = (neighbours @ np.nan_to_num(points))[reached] / known[reached, None]
    return np.where(np.isnan(points), np.nanmin(points, axis=0), points)


def _classical_scaling(distance: Floats) -> Floats:
    """Multidimensional scaling from the distances to some pivots, one in each row."""
    squared = distance.T**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    points = np.zeros((len(centred), 2))
    points[:, : len(values)] = vectors[:, :2] * np.sqrt(values[:2])
    return points * np.where(points[0] > 0, -1, 1)


def _majorised(points: Floats, distance: Floats) -> Floats:
    """Lowers the stress Σ (‖xᵢ − xⱼ‖ − dᵢⱼ)² / dᵢⱼ², by the Guttman transform."""
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / len(points))
    for _ in range(ROUNDS):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        pull = weight * distance / np.maximum(apart, 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points
