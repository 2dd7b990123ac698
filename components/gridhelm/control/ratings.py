"""Each inverter's apparent-power rating, as linear constraints on its step."""

import numpy as np

from ..arrays import Flags, Floats
from .problem import Rows

# The circle P² + Q² ≤ S² is replaced by an inscribed polygon, which gives up at most 0.5 % of it.
SIDES = 32
_ANGLES = (np.arange(SIDES) + 0.5) * 2 * np.pi / SIDES
_NORMALS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_APOTHEM = np.cos(np.pi / SIDES) * (1 - 1e-7)


class Ratings:
    def __init__(self, rating: Floats, max_step: Floats, is_power: Flags) -> None:
        self.rating = rating
        self._is_power = is_power
        self._steps = (max_step * is_power).reshape(2, -1).T
        self._edge = _APOTHEM * rating[:, None]
        self._reach = self._steps @ np.abs(_NORMALS)

    def apparent(self, setpoints: Floats) -> Floats:
        return np.hypot(*(setpoints * self._is_power).reshape(2, -1))

    def rows(self, setpoints: Floats) -> Rows | None:
        """The sides that the next step, in units of the step limits, could cross."""
        room = self._edge - (setpoints * self._is_power).reshape(2, -1).T.dot(_NORMALS)
        ders, sides = np.nonzero(room < self._reach)
        if not len(ders):
            return None
        matrix, rows, reach = (
            np.zeros((len(ders), len(setpoints))),
            np.arange(len(ders)),
            self._reach[ders, sides],
        )
        matrix[rows, ders], matrix[rows, ders + len(self.rating)] = (
            self._steps[ders].T * _NORMALS[:, sides] / reach
        )
        return Rows(matrix, np.maximum(room[ders, sides], 0.0) / reach)

    def enforce(self, before: Floats, after: Floats) -> Floats:
        """Hold any DER that would move out of its circle, as it could from between polygon and circle."""
        outside = self.apparent(after) > np.maximum(self.rating, self.apparent(before))
        return np.where(np.tile(outside, 2), before, after) if np.count_nonzero(outside) else after
