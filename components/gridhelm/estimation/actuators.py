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
    STATE = ("asked", "wired", "given", "astray", "doubts")

    def __init__(self, layout: Layout, start: Floats, frequency_droop: float) -> None:
        self._layout = layout
        forming = layout.rating * layout.forming
        self._stiffness = forming / (forming.sum() or 1.0) / frequency_droop  # pu/Hz
        self.tolerance = TOLERANCE * layout.input_rating
        self.asked = np.tile(start, (RECENT, 1))  # the newest first
        self.wired = np.zeros(layout.ders, bool)  # powers that are not wired in read 0, as after a trip
        self.given = start.copy()  # the setpoints that the powers show
        self.astray = np.zeros(layout.inputs, bool)
        self.doubts = np.zeros(layout.inputs)  # samples in a row that spoke against `astray`

    def observe(self, setpoints: Floats, powers: Floats, frequency: float) -> Flags:
        """`powers` has a row of P and one of Q. Returns the inputs for which `astray` has changed."""
        layout = self._layout
        loading = np.hypot(*powers) / layout.rating
        sound = loading < ABSURD_LOADING
        self.wired |= sound & (loading > 0)
        if not self.wired.any():
            return np.zeros_like(self.astray)
        self.asked = np.vstack([setpoints, self.asked[:-1]])
        idle = loading < TOLERANCE
        droop = np.append(self._stiffness * (layout.frequency_hz - frequency) * ~idle, np.zeros(layout.ders))
        dead = idle & self.astray[: layout.ders]
        shown = np.append(np.ones(layout.ders, bool), ~layout.forming | dead) & layout.is_power
        shown &= np.tile(self.wired & sound, 2) & np.isfinite(droop)
        # An array's own power is measured anyway.
        shown[layout.pv] = False
        self.given = np.where(shown, powers.ravel() - droop, setpoints)

        # To be astray it must miss all recent setpoints. To follow again it must meet the present one.
        low = np.where(self.astray, setpoints, self.asked.min(axis=0))
        high = np.where(self.astray, setpoints, self.asked.max(axis=0))
        misses = np.maximum(low - self.given, self.given - high) > self.tolerance + np.abs(droop)
        self.doubts = (self.doubts + 1) * (misses != self.astray)
        changed = (self.doubts >= PATIENCE) | (self.astray & ~shown)
        self.astray = self.astray ^ changed
        self.doubts[changed] = 0
        return changed
