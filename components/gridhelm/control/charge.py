"""What a controller knows of its stores: their states of charge, and the powers that those allow.

The state of charge is counted from the power, and each new reading corrects the count. That smooths a
noisy or a coarse reading, and bridges one that is missing or frozen.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..layout import ABSURD_LOADING, Layout
from ..status import BAD_INPUT, LIMIT_UNREACHABLE, OK
from ..storage import Storage

# A store may give what it holds above its limit within this many periods, and likewise take. So its power
# fades by 3 % in a period, and does not overshoot behind 6 periods of delay with half the stated energy.
TAPER_PERIODS = 40
# Beyond a limit, it is led back with at most this share of its rating, which the others can surely spare.
RECOVERY = 0.1
# The count goes at least this share of the way to a new reading. It goes half of the rest once it has run on
# by itself for the second figure, since the stated energy may be wrong.
CORRECTION, RUN_ON = 0.1, 0.003
# A reading this far from the count is doubted, and corrects it no faster. Some sensors show whole per cents.
DOUBTFUL = 0.03
# A store that is this far from where it should be returns with its whole rating.
RETURN_BAND = 0.1
# A store counts as beyond a limit from this far on.
BEYOND = 0.005


class Stores(NamedTuple):
    """Each array has an entry for each DER with storage."""

    storage: Storage
    start: Floats
    low: Floats
    high: Floats
    target: Floats  # negative for none


class Charge:
    STATE = ("soc", "reading", "known", "counted")

    def __init__(self, layout: Layout, stores: Stores, period: float) -> None:
        self.stores, self._period = stores, period
        self._ders = np.array(layout.storage, np.intp)
        self._rating = layout.rating[self._ders]
        self.soc = stores.start.copy()
        self.reading = np.full(len(self._ders), -1.0)  # the last that was in range
        self.known = np.zeros(len(self._ders), bool)  # whether the count has started from a reading
        self.counted = np.zeros(len(self._ders))  # since the last new reading
        self._doubted = self._beyond = np.zeros(len(self._ders), bool)

    def observe(self, soc: Floats, powers: Floats | None, setpoints: Floats, available: Flags) -> int:
        """Count the last period, by the measured power or else by the setpoint. Returns the status."""
        ders, stores = self._ders, self.stores
        reading, power = soc[ders], np.zeros(len(ders)) if powers is None else powers[0, ders]
        measured = (power != 0) & (np.abs(power) < ABSURD_LOADING * self._rating)
        power = np.where(measured, power, setpoints[ders] * available[ders])
        drain = stores.storage.drain(power, self._period)
        count, counted = (self.soc - drain).clip(0.0, 1.0), self.counted + np.abs(drain)
        sound = (reading > -DOUBTFUL) & (reading < 1 + DOUBTFUL)
        # A repeat is no news, and an input that is not wired may read 0.
        new = sound & (reading != self.reading) & (reading != 0)
        count = np.where(new & ~self.known, reading, count)
        self._doubted = ~(sound & (np.abs(reading - count) <= DOUBTFUL))
        gain = 1 - (1 - CORRECTION) * RUN_ON / (RUN_ON + counted * ~self._doubted)
        self.soc = count + gain * np.where(new, (reading - count).clip(-DOUBTFUL, DOUBTFUL), 0.0)
        self.counted = counted * ~new
        self.reading, self.known = np.where(sound, reading, self.reading), self.known | new
        self._beyond = (self.soc < stores.low - BEYOND) | (self.soc > stores.high + BEYOND)
        return (BAD_INPUT if self._doubted.any() else OK) | (LIMIT_UNREACHABLE if self._beyond.any() else OK)

    def trouble(self) -> tuple[Indices, Indices]:
        """The DERs whose readings are doubted, and those that are beyond a limit."""
        return self._ders[self._doubted], self._ders[self._beyond]

    def taper(self, lowest: Floats, highest: Floats, max_step: Floats) -> None:
        """Narrow the stores' ranges of active power, in place."""
        ders, stores = self._ders, self.stores
        # A DER with small steps needs longer to stop.
        periods = np.maximum(TAPER_PERIODS, 2 * self._rating / max_step[ders])
        low, high = stores.storage.power((self.soc - [stores.high, stores.low]) / periods, self._period)
        ends = np.minimum(low, RECOVERY * self._rating), np.maximum(high, -RECOVERY * self._rating)
        lowest[ders], highest[ders] = np.clip(ends, lowest[ders], highest[ders])

    def pull(self, available: Flags) -> tuple[Floats, Flags]:
        """For each DER, the power that leads its store to where it should be, and whether that is a target.

        Stores without a target should all be as full as each other, between their own limits.
        """
        stores, pull, targeted = self.stores, np.zeros(len(available)), np.zeros(len(available), bool)
        window, targeted[self._ders] = stores.high - stores.low, stores.target >= 0
        weight = self._rating * window * (available & ~targeted)[self._ders]
        fill = weight @ ((self.soc - stores.low) / window) / (weight.sum() or 1.0)
        excess = self.soc - np.where(stores.target >= 0, stores.target, stores.low + fill * window)
        # A small store would overshoot at its rating.
        fastest = stores.storage.power(np.ones(len(excess)), TAPER_PERIODS * self._period)
        pull[self._ders] = excess * np.minimum(self._rating / RETURN_BAND, fastest)
        return pull, targeted
