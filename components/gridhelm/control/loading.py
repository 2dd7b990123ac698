"""Keeps each DER's measured apparent power within its rating.

A grid-forming DER gives its setpoint plus what its droops add, so a setpoint within the rating is not enough.
With s = (P, Q) measured, n = s/‖s‖ and G = ds/du, a step Δu must keep

    n·G·Δu ≤ (1 − margin)·rating − ‖s‖.

G comes from the nameplates. A DER gives what its own setpoint adds. In an island the load does not change by
that, so the grid-forming DERs take the sum back, in proportion to their ratings. Lowering all their setpoints
therefore relieves none of them, and is not tried. Errors in G slow the correction, but leave no offset.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..layout import ABSURD_LOADING, Layout
from ..status import BAD_INPUT, OK

# The shares of the rating that are kept free: of a grid-forming DER, for what the loads do between two
# samples, and of any other, for its error in following a setpoint.
FORMING_MARGIN, FOLLOWING_MARGIN = 0.05, 0.02
# The share of the way to the margin that one step takes, from either side, so that late readings do not
# carry a DER past its rating. An excess over the rating itself is taken back in full.
APPROACH = 0.3


class LoadingRows(NamedTuple):
    """matrix·x ≤ bound, for a step x in units of its limits. Each row has the length 1."""

    matrix: Floats
    soft: Floats  # the bound to aim for
    hard: Floats  # the bound of the rating itself


class Loading:
    """A DER that reads zero, as one whose powers are not wired in does, is not limited."""

    STATE = ("last",)

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.last = np.zeros((2, layout.ders))

    def rows(
        self, powers: Floats | None, available: Flags, connected: bool, max_step: Floats
    ) -> tuple[LoadingRows | None, int]:
        """Rows for the DERs near their rating, and the status. `powers` has a row of P and one of Q."""
        if powers is None or not powers.any():
            return None, OK
        layout = self.layout
        repeated, self.last = (powers == self.last).all(axis=0), powers.copy()
        loading = np.hypot(*powers) / layout.rating
        sound = loading < ABSURD_LOADING
        status = OK if sound.all() else BAD_INPUT
        ders = np.flatnonzero(sound & available & (loading > 0))
        normal = powers[:, ders] / np.hypot(*powers[:, ders])

        response = np.eye(layout.ders)[ders]
        forming = layout.rating * (layout.forming & available)
        if not connected and forming.any():
            response -= (forming[ders] / forming.sum())[:, None]
        response *= available / layout.rating[ders, None]
        matrix = np.hstack([normal[0, :, None] * response, normal[1, :, None] * response])
        matrix *= layout.input_power * max_step

        spare = 1 - loading[ders]
        margin = np.where(layout.forming[ders], FORMING_MARGIN, FOLLOWING_MARGIN)
        bound = APPROACH * (np.maximum(spare, 0) - margin) + np.minimum(spare, 0)
        # An excess that was acted on is not acted on again while its reading is the same.
        bound = np.where(repeated[ders], np.maximum(bound, 0), bound)
        length = np.linalg.norm(matrix, axis=1)
        near = (bound < np.abs(matrix).sum(axis=1)) & (length > 0)
        if not near.any():
            return None, status
        length = length[near]
        return LoadingRows(matrix[near] / length[:, None], bound[near] / length, spare[near] / length), status
