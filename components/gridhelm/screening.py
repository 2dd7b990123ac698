"""Tells readings from sensor faults."""

import numpy as np

from .arrays import Flags, Floats
from .layout import Layout
from .status import BAD_INPUT, FROZEN, OK

# A reading may repeat for this many times the longest gap that it has lately come back from.
GAP_MARGIN = 3.0
GAP_MEMORY = 500.0  # samples
# A coarse sensor may stay put over a move of one of its steps, and the move is known only roughly.
QUANTUM_MARGIN = 3.0
# That allowance is at most the first multiple of the resolution, and the second before any step was seen.
COARSEST, UNSEEN = 50.0, 4.0
NEGLIGIBLE = 1e-6  # of the resolution: rounding, and no move


class Screen:
    """Finds readings that are not finite, out of range, or frozen.

    A repeated reading alone proves nothing: quiet grids, coarse sensors, slow scans and lost messages all
    give repeats. It is frozen once it has repeated for longer than it usually does, by `patience` samples,
    although it should have moved by more than it can resolve.
    """

    STATE = ("last", "repeats", "missed", "most_missed", "gap", "quantum")

    def __init__(self, plausible: tuple[Floats, Floats], resolution: Floats) -> None:
        self.low, self.high = plausible
        self.resolution = resolution
        self.last = np.full(len(resolution), np.inf)
        self.repeats = np.zeros(len(resolution))
        self.missed = np.zeros(len(resolution))
        self.most_missed = np.zeros(len(resolution))
        self.gap = np.zeros(len(resolution))  # the longest recent run of repeats
        self.quantum = np.full(len(resolution), np.inf)  # the smallest change so far

    @property
    def up_to_date(self) -> Flags:
        """The readings that are new, or have had no reason to change."""
        return self.most_missed <= NEGLIGIBLE * self.resolution

    def in_range(self, readings: Floats) -> tuple[Flags, int]:
        """Which readings are usable, and the status."""
        usable = (readings >= self.low) & (readings <= self.high)
        return usable, OK if usable.all() else BAD_INPUT

    def check(self, readings: Floats, expected_change: Floats, patience: int) -> tuple[Flags, int]:
        """As `in_range`, and looks for frozen readings too, unless `patience` is 0."""
        usable, status = self.in_range(readings)
        if not patience:
            return usable, status
        same = (readings == self.last) & usable
        change = np.abs(np.where(usable & ~same, readings, np.nan) - self.last)
        self.quantum = np.fmin(self.quantum, change)
        self.last = readings.copy()
        self.gap *= 1 - 1 / GAP_MEMORY
        if not (same.any() or self.repeats.any()):
            return usable, status
        allowed = patience + GAP_MARGIN * self.gap
        # One long freeze must not make the next look ordinary.
        self.gap = np.maximum(self.gap, np.minimum(self.repeats, allowed) * ~same)
        self.repeats = (self.repeats + 1) * same
        self.missed = (self.missed + expected_change) * same
        # Once a reading has missed a move, moving back does not clear it.
        self.most_missed = np.maximum(self.most_missed * same, np.abs(self.missed))
        frozen = (self.repeats >= allowed) & (self.most_missed > self._resolvable())
        return usable & ~frozen, status | (FROZEN if frozen.any() else OK)

    def all_stuck(self, samples: int) -> bool:
        """Whether all have repeated this much longer than usual, and one may have missed a move."""
        stuck = (self.repeats > samples + GAP_MARGIN * self.gap).all()
        return bool(stuck and (self.most_missed > self._resolvable() / 8).any())

    def _resolvable(self) -> Floats:
        coarse = np.minimum(QUANTUM_MARGIN * self.quantum, COARSEST * self.resolution)
        return np.maximum(self.resolution, np.where(self.quantum < np.inf, coarse, UNSEEN * self.resolution))


def output_screen(layout: Layout) -> Screen:
    return Screen(layout.plausible_outputs(), layout.per_output(2e-3, 1e-3, 2e-3))


def pv_power_screen(layout: Layout) -> Screen:
    return Screen(layout.plausible_pv_power(), 0.02 * layout.rating[layout.pv])
