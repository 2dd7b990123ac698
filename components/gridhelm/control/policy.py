"""The operator's policy: the dispatch, plus each DER's share of the balance."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from .controller import Limits, Situation


class Standing(NamedTuple):
    """Where the setpoints stand, in pu for each input."""

    away: Floats  # from the dispatch
    departure: Floats  # from the policy, with as much balance as they carry now
    sharing: Floats  # each input's part of a further unit of balance


class Policy:
    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._layout, self._limits = layout, limits
        # Where the balance has no target, all of a change is a departure.
        balanced = (limits.weight[layout.balance] > 0).any()
        self._share = (layout.rating if limits.share is None else limits.share) * balanced
        self._share[layout.pv] = 0

    def standing(self, situation: Situation, setpoints: Floats, dispatch: Floats) -> Standing:
        pv, possible = self._layout.pv, dispatch.copy()
        possible[pv] = np.minimum(dispatch[pv], np.maximum(situation.pv_capacity, self._limits.lowest[pv]))
        away, sharing = setpoints - possible, self.sharing(situation.readings.available)
        return Standing(away, away - sharing * away[sharing > 0].sum(), sharing)

    def sharing(self, available: Flags) -> Floats:
        share = self._share * available
        return np.append(share / (share.sum() or 1.0), np.zeros(len(share)))
