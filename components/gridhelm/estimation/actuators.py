"""What the DERs did with their setpoints, by their measured powers.

A DER gives its setpoint, and a grid-forming one also what its droop adds. It is astray while its power shows
a setpoint that no recent one explains: it is slow, saturated or has tripped. The estimator then learns from
that power, and the controller keeps the setpoint near it.

A grid-forming DER's reactive power depends on its terminal voltage, which is not measured. So it shows its
setpoint only by being zero, along with the active power.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import ABSURD_LOADING, Layout
from .responses import RECENT

# A DER follows while it is within this share of its rating, and the doubt about its droop.
TOLERANCE = 0.03
# A load step swings power between grid-forming DERs, so a verdict needs this many samples in a row.
PATIENCE = 3


class Actuators:
    STATE = ("asked", "wired", "gave", "astray", "doubts")

    def __init__(self, layout: Layout, start: Floats, frequency_droop: float) -> None:
        self._layout = layout
        forming = layout.rating * layout.forming
        self._stiffness = forming / (forming.sum() or 1.0) / frequency_droop  # pu/Hz
        self.tolerance = TOLERANCE * layout.input_rating
        self.asked = np.tile(start, (RECENT, 1))  # the newest first
        self.wired = np.zeros(layout.inputs, bool)  # powers that are not wired in read 0, as after a trip
        self.gave = self.asked.copy()  # the setpoints that the powers showed
        self.astray = np.zeros(layout.inputs, bool)
        self.doubts = np.zeros(layout.inputs)  # samples in a row that spoke against `astray`

    @property
    def given(self) -> Floats:
        return self.gave[0]

    def observe(self, setpoints: Floats, powers: Floats, frequency: float) -> Flags:
        """`powers` has a row of P and one of Q. Returns the inputs for which `astray` has changed."""
        layout = self._layout
        if not (powers.any() or self.wired.any()):
            return np.zeros_like(self.astray)
        loading = np.hypot(*powers) / layout.rating
        sound = np.tile(loading < ABSURD_LOADING, 2)
        self.wired |= sound & (powers.ravel() != 0)
        self.asked = np.vstack([setpoints, self.asked[:-1]])
        idle = (loading < TOLERANCE) & self.wired[: layout.ders]
        droop = np.append(self._stiffness * (layout.frequency_hz - frequency) * ~idle, np.zeros(layout.ders))
        shown = np.append(np.ones(layout.ders, bool), ~layout.forming | idle) & layout.is_power
        shown &= self.wired & sound & np.isfinite(droop)
        # An array's own power is measured anyway.
        shown[layout.pv] = False
        self.gave = np.vstack([np.where(shown, powers.ravel() - droop, setpoints), self.gave[:-1]])

        # To be astray it must miss all recent setpoints.
        tolerance = self.tolerance + np.abs(droop)
        beyond = np.maximum(self.asked.min(axis=0) - self.given, self.given - self.asked.max(axis=0))
        # To follow again it must move to the present one.
        moved = np.abs(self.given - self.gave[-1]) > tolerance
        follows = moved & (np.abs(self.given - setpoints) < tolerance)
        misses = np.where(self.astray, ~follows, beyond > tolerance)
        # A DER that gives nothing has tripped with both its setpoints.
        misses |= np.tile(idle & self.astray.reshape(2, -1).any(axis=0), 2) & shown
        self.doubts = (self.doubts + 1) * (misses != self.astray)
        changed = (self.doubts >= PATIENCE) | (self.astray & ~shown)
        self.astray = self.astray ^ changed
        self.doubts[changed], self.gave[:, changed] = 0, self.given[changed]
        return changed
