"""What keeps each DER within its stored energy, its governor's range and its current limit.

A limiter adds to its DER's setpoint whatever makes the DER come to rest on the limit, as the overload control
of a grid-forming inverter does. So the swings on the way there are not limited.
"""

import numpy as np

from ..arrays import Complexes, Flags, Floats
from .battery import Batteries

# A power beyond this, in pu, stands for no limit. It is finite, so that it can be interpolated.
UNLIMITED = 1e7


class Overload(Exception):
    """No frequency balances the island. The message is the cause."""


class Limiter:
    """The arrays have an entry for each DER. Without a battery, or a limit, they are infinite."""

    STATE = ("added", "batteries")

    def __init__(self, governor: Floats, current: Floats, batteries: Batteries | None) -> None:
        self._governor = governor  # a row of minimum loads, and one of the highest powers
        self._current = current  # pu
        self.batteries = batteries
        self.added = np.zeros(len(current), complex)

    def adjust(
        self, free: Complexes, voltage: Floats, stiffness: Floats, available: Flags, seconds: float
    ) -> float:
        """Take a step towards the limits, and return its size.

        At this frequency and voltage, the DERs would give `free` without their limiters. In an island, what
        some hold back moves the frequency, and the others make it up in proportion to their `stiffness`.
        """
        apparent = np.minimum(self._current * voltage, UNLIMITED) * available
        # Reactive current comes first, since it holds the voltage.
        reactive = np.clip(free.imag, -apparent, apparent)
        room = np.sqrt(apparent**2 - reactive**2)
        ends = self.batteries.power_range(seconds) if self.batteries else self._governor
        low, high = np.clip(np.clip(ends, *self._governor), -room, room)
        active = free.real
        if stiffness.any() and (self.added.any() or ((active < low) | (active > high)).any()):
            needed = (active + self.added.real).sum()
            low, high = (np.where(stiffness > 0, end, np.clip(active, low, high)) for end in (low, high))
            low = _yielding(low, self._governor[0] > 0, needed)
            active = active + stiffness * _sag(active, stiffness, low, high, needed)
        before, self.added = self.added, np.clip(active, low, high) - active + 1j * (reactive - free.imag)
        return float(np.abs(self.added - before).max())


def _yielding(low: Floats, machines: Flags, needed: float) -> Floats:
    """Machines go below their minimum loads as far as nothing else can take the power."""
    surplus, least = low.sum() - needed, low[machines].sum()
    return low * (1 - machines * min(surplus / least, 1.0)) if surplus > 0 and least else low


def _sag(active: Floats, stiffness: Floats, low: Floats, high: Floats, needed: float) -> float:
    """The fall of the frequency at which the powers add up. Between its corners, their sum is linear."""
    if needed > high.sum():
        raise Overload(f"overload: the island needs {needed:.3g} pu, and its DERs can give {high.sum():.3g}")
    if needed < low.sum() - 1e-9:
        raise Overload(f"the island has {low.sum() - needed:.3g} pu more than its DERs and loads can take")
    forming = stiffness > 0
    corners = np.sort(np.append((np.array([low, high]) - active)[:, forming] / stiffness[forming], 0.0))
    totals = np.clip(active + np.outer(corners, stiffness), low, high).sum(axis=1)
    return float(np.interp(needed, totals, corners))
