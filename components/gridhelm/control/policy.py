"""The operator's policy: the balance goes to the cheapest DERs, and like ones share it from their dispatch.

Each DER offers its range of active power in two blocks, over which its price rises. The offers are taken
from the cheapest up, until they add up to the power that the DERs give now.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..layout import Layout
from .controller import Limits, Situation
from .loading import FOLLOWING_MARGIN, FORMING_MARGIN

# Costs that differ by less than this share of the lowest count as alike, so that such DERs share the balance.
ALIKE = 0.01
# The DER whose turn it is shows in a change of the balance by these shares of the total rating.
NUDGES = np.array([0.0, -0.005, 0.005])
# The marginal losses from one DER and from another differ by about this share.
LOSSES = 0.05
BELOW_AND_ABOVE = np.array([[-1.0], [1.0]])


class Standing(NamedTuple):
    """Where the setpoints stand, in pu for each input."""

    away: Floats  # from the dispatch
    departure: Floats  # from the policy, with as much balance as they carry now
    sharing: Floats  # each input's part of a further unit of balance


def take_offers(first: Floats, last: Floats, size: Floats, totals: Floats) -> Floats:
    """For each total, how much of each block is taken. Its price rises from `first` to `last`."""

    rise, corners = np.maximum(last - first, 1e-100), np.sort(np.concatenate([first, last]))

    def taken(prices: Floats) -> Floats:
        return size * ((prices[:, None] - first) / rise).clip(0.0, 1.0)

    return taken(np.interp(totals, taken(corners).sum(axis=1), corners))


class Policy:
    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._layout, self._limits = layout, limits
        # Where the balance has no target, all of a change is a departure.
        self._balanced = (limits.weight[layout.balance] > 0).any()
        self._share = (layout.rating if limits.share is None else limits.share) * self._balanced
        self._share[layout.pv] = 0
        # A DER's next MWh costs the first row, plus the second times its loading.
        self._cost = np.zeros((2, layout.ders)) if limits.cost is None else limits.cost.copy()
        self._cost[:, layout.pv] = 0
        prices = self._cost.sum(axis=0)
        self._cost /= ALIKE * prices[prices > 0].min() if prices.any() else 1.0
        self._kept = layout.rating * (1 - np.where(layout.forming, FORMING_MARGIN, FOLLOWING_MARGIN))
        self._patience = 1.0 * (self._share == 0)
        self._patience[layout.pv] = 2
        shares = self._share / (self._share.max() or 1.0) * layout.rating.max()
        self._ties = np.where(self._patience, layout.rating, shares)

    def standing(self, situation: Situation, setpoints: Floats, dispatch: Floats) -> Standing:
        pv, possible = self._layout.pv, dispatch.copy()
        possible[pv] = np.minimum(dispatch[pv], np.maximum(situation.pv_capacity, self._limits.lowest[pv]))
        away, available = setpoints - possible, situation.readings.available
        if not (situation.charge or self._cost.any()):
            share = self._share * available
            sharing = np.append(share / (share.sum() or 1.0), np.zeros(len(share)))
            return Standing(away, away - sharing * away[sharing > 0].sum(), sharing)
        ders, departure, sharing = self._layout.ders, away.copy(), np.zeros(len(away))
        goal, less, more = self._cheapest(situation, possible[:ders], setpoints[:ders])
        departure[:ders] = setpoints[:ders] - goal
        sharing[:ders] = (more - less) / ((more - less).sum() or 1.0)
        return Standing(away, departure, sharing)

    def _usable(self, situation: Situation) -> Floats:
        """The ranges of active power, less the margin that is kept where the powers are measured."""
        assert situation.ranges is not None
        ranges, powers = situation.ranges[:, : self._layout.ders], situation.readings.powers
        if powers is None or not powers.any():
            return ranges
        return ranges.clip(-self._kept, self._kept).clip(*ranges)

    def _worth(self, situation: Situation) -> Floats:
        """What each DER's power does for the balance, beside the others', as far as S is sure of that."""
        readings, ders, row = situation.readings, self._layout.ders, self._layout.balance.argmax()
        S, variance = readings.sensitivity[row, :ders], readings.sensitivity_std[row, :ders] ** 2
        typical = S.mean() or 1.0
        trust = (LOSSES * typical) ** 2 / ((LOSSES * typical) ** 2 + variance)
        return 1 + np.nan_to_num(trust * (S / typical - 1)).clip(-3 * LOSSES, 3 * LOSSES)

    def _cheapest(self, situation: Situation, dispatch: Floats, present: Floats) -> Floats:
        """The active powers for the present total, for a little less, and for a little more."""
        layout, (cost, rise), available = self._layout, self._cost, situation.readings.available
        low, high = np.where(available, self._usable(situation), present)
        pull, targeted = situation.charge.pull(available) if situation.charge else (0.0, False)
        own = dispatch + pull
        if not self._balanced:
            return np.tile(own.clip(low, high), (len(NUDGES), 1))
        # A DER with a target or no share keeps its own power until the others are at their limits, and an
        # array until those are too.
        patience = np.maximum(self._patience, targeted)
        pivot = np.where(patience, own, 0.0).clip(low, high)
        # By its first or last power, by its lower or upper block, and by DER.
        power = np.array([[low, pivot], [pivot, high]])
        # Prices are in units of the tie between like DERs. Taking power, in the lower block, earns nothing.
        price = (power - own) / self._ties
        price[:, 1] += (patience == 0) * (cost + rise * power[:, 1] / layout.rating) / self._worth(situation)
        price += 3 * np.abs(price).max() * patience * BELOW_AND_ABOVE
        totals = (present - low).sum() + NUDGES * layout.rating.sum()
        taken = take_offers(price[0].ravel(), price[1].ravel(), (power[1] - power[0]).ravel(), totals)
        return low + taken[:, : layout.ders] + taken[:, layout.ders :]
