"""What the robust controller expects of the arrays, beyond their capacity in the next period."""

import numpy as np

from ..arrays import Floats
from ..estimation.responses import RECENT

# An array gives up what it will lose within this share of the lag, and at most this share of its rating.
LOOK_AHEAD, LARGEST_RESERVE = 0.5, 0.2
# An array that is asked for nothing keeps up to this share of its rating, so that its fitter can probe.
IDLE = 0.012


class PVOutlook:
    STATE = ("asked", "read")

    def __init__(self, rating: Floats, start: Floats) -> None:
        self._rating = rating
        self.asked = np.tile(start, (RECENT, 1))  # the newest first
        self.read = np.zeros(len(rating))

    def start(self, power: Floats, asked: Floats) -> Floats:
        """The power from which each array is on its way to its setpoint.

        One that lastingly gives what no recent setpoint asked for is not about to catch up.
        """
        self.asked = np.vstack([asked, self.asked[:-1]])
        explained = np.clip(power, self.asked.min(axis=0), self.asked.max(axis=0))
        explained = np.where(np.maximum(power, asked) < IDLE * self._rating, asked, explained)
        # The estimator allows for a repeated reading, and counts on the whole way from it.
        repeated, self.read = power == self.read, power
        return np.where(repeated, power, explained)

    def reserve(self, capacity_rate: Floats, lag: float) -> Floats:
        """A cloud takes power at once, and the others make it up only after the lag. So give way early."""
        fall = -capacity_rate * lag * LOOK_AHEAD
        return np.where(np.isfinite(fall), fall, 0.0).clip(0.0, LARGEST_RESERVE * self._rating)
