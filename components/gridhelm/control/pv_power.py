"""Arrays that follow a power setpoint, and do not say what they could give.

An array that gives less than it was asked is at its capacity. The step starts from that power, and unless
it curtails the array, the array is asked for a little more, so that it follows a rising sun.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import UNCONNECTED

# Shares of the rating: how much more is asked; the shortfall that is no noise; the least curtailment.
HEADROOM, SHORTFALL, CURTAILMENT = 0.1, 0.02, 0.002


def find_capacity(capacity: Floats, power: Floats, asked: Floats, rating: Floats) -> tuple[Floats, Flags]:
    """With a guess for each capacity that is not given, and whether the sun limits that array."""
    unknown = capacity == UNCONNECTED
    measured = (power != UNCONNECTED) & (power >= -0.1 * rating) & (power <= 2 * rating)
    sunlit = unknown & measured & (power < asked - SHORTFALL * rating)
    guess = np.where(sunlit, np.maximum(power, 0.0), np.where(measured, asked + HEADROOM * rating, rating))
    return np.where(unknown, guess, capacity), sunlit


def with_headroom(setpoints: Floats, capacity: Floats, sunlit: Flags, most: Floats, rating: Floats) -> Floats:
    free = sunlit & (setpoints > capacity - CURTAILMENT * rating)
    return np.where(free, np.fmax(np.minimum(capacity + HEADROOM * rating, most), setpoints), setpoints)
