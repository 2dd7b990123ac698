"""What to do when the model is plainly wrong: the outputs oscillate, or the error grows with each step.

It uses the measurements and the controller's own predictions, and so works whatever feeds the controller.
In a healthy run it does nothing.
"""

import math

import numpy as np

from ..arrays import Flags, Floats
from .oscillation import OscillationDetector

# So many steps in a row that each lose more than they promised, and together raise the cost this many
# times, are neither noise nor a passing cloud.
LOSING_STEPS, LOST_GROUND = 4, 9.0
# A step promises something only if that is this many times what the noise does to the cost.
CLEAR_GAIN = 3.0
# An oscillation cuts the authority by this factor. Three cuts, or a growing error, hold the dispatch.
CUT = 0.3
# The authority grows back by a factor e in this many samples: at first, and after many relapses.
RECOVERY = (30.0, 500.0)

GROWING, OSCILLATING = "the error grew with each step", "the outputs oscillated"


class Supervisor:
    STATE = (
        "cost",
        "promised",
        "losses",
        "cost_before_losses",
        "detector",
        "authority",
        "cause",
        "recovery",
        "since_cut",
    )

    def __init__(self, resolution: Floats) -> None:
        self.cost = self.promised = self.cost_before_losses = 0.0
        self.losses = self.since_cut = 0  # in samples
        self.detector = OscillationDetector(resolution)
        self.authority = 1.0  # the share of the loop gain that may be used
        self.cause = ""
        self.recovery = RECOVERY[0]

    @property
    def holds(self) -> bool:
        return self.authority < CUT**2

    def observe(self, outputs: Floats, usable: Flags, std: Floats, error: Floats, fresh: bool) -> None:
        """Take the measurements and their noise, and the weighted error that the next step will answer."""
        cost = float(error @ error)
        if fresh:
            if self.promised:
                self.losses = self.losses + 1 if cost - self.cost > self.promised else 0
            # A step that promised nothing ends the row only if the ground is won back.
            if not self.losses or cost <= self.cost_before_losses:
                self.losses, self.cost_before_losses = 0, cost
            self.cost, self.promised = cost, 0.0
        oscillating = self.detector.update(outputs, usable, std)
        self.since_cut += 1
        if self.losses >= LOSING_STEPS and cost > LOST_GROUND * self.cost_before_losses:
            self._cut(CUT**4, GROWING)
        elif oscillating and self.holds:
            # What swings without control is not the controller's doing.
            self.detector.tolerate()
            self.authority, self.recovery = CUT, RECOVERY[0]
        elif oscillating:
            self._cut(CUT * self.authority, OSCILLATING)
        else:
            self.authority = min(self.authority * math.exp(1 / self.recovery), 1.0)

    def expect(self, error: Floats, change: Floats, weight: Floats) -> None:
        """Note how much the step should lower the cost, if noise would not.

        That is the detector's noise. The estimator's takes a runaway for noise, and would hide it.
        """
        error, change, std = weight * error, weight * change, weight * self.detector.noise
        gain = float(error @ error - (error - change) @ (error - change))
        self.promised += gain if gain > CLEAR_GAIN * 2 * np.linalg.norm(error * std) + 1e-12 else 0.0

    def _cut(self, authority: float, cause: str) -> None:
        quickest, slowest = RECOVERY
        relapse = self.cause and self.since_cut < slowest + 5 * self.recovery
        self.recovery = min(2 * self.recovery, slowest) if relapse else quickest
        self.authority, self.cause = authority, cause
        self.losses = self.since_cut = 0
        self.detector.reset()
