"""The impedances that a solved circuit shows at its buses."""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from gridhelm.arrays import Complexes

# From each node to ground, in S, so that a part that is cut off leaves the matrix regular.
_LEAK = 1e-10


class Impedances:
    """From the engine's own admittance matrix. Its `Zsc` would spoil the solution."""

    def __init__(self, engine: Any) -> None:
        self._places = {name.lower(): place for place, name in enumerate(engine.Circuit.YNodeOrder())}
        size = len(self._places)
        admittance = csc_array(engine.YMatrix.getYsparse(False), shape=(size, size))
        self._factors = splu(csc_array(admittance + _LEAK * eye_array(size)))

    def sequences(self, bus: str, phases: list[int]) -> tuple[float, float]:
        """The sizes of the zero- and the positive-sequence impedance, in Ω."""
        places = [self._places[f"{bus}.{phase}"] for phase in phases]

        def seen_by(currents: Complexes) -> float:
            injected = np.zeros(len(self._places), complex)
            injected[places] = currents
            return abs(np.vdot(currents, self._factors.solve(injected)[places])) / len(places)

        return seen_by(np.ones(len(places), complex)), seen_by(np.exp(-2j * np.pi / 3 * np.array(phases)))
