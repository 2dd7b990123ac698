"""Tells readings from sensor faults."""

import numpy as np

from .arrays import Flags, Floats
from .layout import Layout
from .status import BAD_INPUT, FROZEN, OK


class Screen:
    """Finds readings that are not finite, out of range, or frozen.

    A repeated reading alone proves nothing, since quiet grids and coarse sensors repeat too. It is
    frozen once it has repeated `patience` times although it should have moved by more than `resolution`.
    """

    STATE = ("last", "repeats", "missed")

    def __init__(self, plausible: tuple[Floats, Floats], resolution: Floats) -> None:
        self.low, self.high = plausible
        self.resolution = resolution
        self.last = np.full(len(resolution), np.inf)
        self.repeats = np.zeros(len(resolution))
        self.missed = np.zeros(len(resolution))

    def in_range(self, readings: Floats) -> tuple[Flags, int]:
        """Which readings are usable, and the status."""
        usable = (readings >= self.low) & (readings <= self.high)
        return usable, OK if np.count_nonzero(usable) == len(usable) else BAD_INPUT

    def check(self, readings: Floats, expected_change: Floats, patience: int) -> tuple[Flags, int]:
        """As `in_range`, and looks for frozen readings too, unless `patience` is 0."""
        usable, status = self.in_range(readings)
        if not patience:
            return usable, status
        same = (readings == self.last) & usable
        self.last = readings.copy()
        if not np.count_nonzero(same):
            self.repeats.fill(0)
            self.missed.fill(0)
            return usable, status
        self.repeats = (self.repeats + 1) * same
        # Once a reading has missed a move, moving back does not clear it.
        caught = np.abs(self.missed) > self.resolution
        self.missed = np.where(caught, self.missed, self.missed + expected_change) * same
        frozen = (self.repeats >= patience) & (np.abs(self.missed) > self.resolution)
        return usable & ~frozen, status | (FROZEN if frozen.any() else OK)


def output_screen(layout: Layout) -> Screen:
    return Screen(layout.plausible_outputs(), layout.per_output(2e-3, 1e-3, 2e-3))


def pv_power_screen(layout: Layout) -> Screen:
    return Screen(layout.plausible_pv_power(), 0.02 * layout.rating[layout.pv])
