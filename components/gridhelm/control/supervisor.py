"""Watches whether control does good, and decides how far it may go.

It uses the measurements and the controller's own predictions, and so works whatever feeds the controller.
"""

import math

import numpy as np

from ..arrays import Flags, Floats
from .oscillation import OscillationDetector

# The trust radius bounds the 2-norm of a step, in step limits.
FIRST_RADIUS = 1.5
# It grows by the first factor when a step gains what was promised, and shrinks by the second when it loses.
WIDEN, NARROW = 1.3, 0.5
# Learning n inputs takes about n samples, so steps of this radius over √n do the same harm on any grid.
LEARNING_RADIUS, LEAST_RADIUS = 8.0, 0.7
# The share of the promised gain that counts as success, as in trust-region methods.
SUCCESS = 0.25
# Half the steps succeed by chance. Trust grows from the first of these shares of successes to the second,
# which are taken over this many steps.
TRUSTED, RELIABILITY_MEMORY = (0.55, 0.8), 20.0
# Up to this many inputs are learned before they can do much harm, and are trusted from the start.
FEW_INPUTS = 14
# A promise counts if it is this many standard deviations of the gain that noise would give.
SIGNIFICANT = 1.0
# So many steps in a row that each lose half of what they promised, and together raise the cost this many
# times, are neither noise nor a passing cloud.
LOSING_STEPS, LOST_GROUND = 6, 9.0
# After so many steps that each changed the cost by less than this share of their promise, it pauses so long.
STAGNANT_STEPS, STAGNANT, PAUSE = 4, 0.5, 3
# An oscillation cuts the authority by this factor. A growing error takes nearly all of it.
CUT, LEAST_AUTHORITY = 0.3, 0.01
# With less authority than these, only a slow integrator acts, and then nothing.
INTEGRATOR_BELOW, HOLD_BELOW = 0.1, 0.03
# The authority grows back by a factor e in this many samples. Each relapse doubles them, up to the most.
FIRST_RECOVERY, SLOWEST_RECOVERY = 30.0, 500.0

GROWING, OSCILLATING = "the error grew with each step", "the outputs oscillated"


class Supervisor:
    STATE = (
        "samples",
        "radius",
        "cost",
        "promised",
        "reliability",
        "losses",
        "cost_before_losses",
        "stagnant",
        "pause",
        "detector",
        "authority",
        "cause",
        "recovery",
        "since_cut",
    )

    def __init__(self, inputs: int, resolution: Floats) -> None:
        self._narrowest = max(LEARNING_RADIUS / math.sqrt(inputs), LEAST_RADIUS)
        self._widest = max(math.sqrt(inputs), self._narrowest)
        self.ease = min(FEW_INPUTS / inputs, 1.0) ** 2
        self.radius = min(FIRST_RADIUS, self._narrowest)
        self.cost = self.promised = self.cost_before_losses = 0.0
        self.reliability = 0.5  # the recent share of steps that kept their promise
        self.losses = self.stagnant = self.pause = 0  # in samples
        self.detector = OscillationDetector(resolution)
        self.authority = 1.0  # the share of the loop gain that may be used
        self._inputs, self.samples = inputs, 0
        self.cause = ""
        self.recovery, self.since_cut = FIRST_RECOVERY, 0

    @property
    def trust(self) -> float:
        """From 0 to 1: how far S may be relied on, and excited."""
        low, high = TRUSTED
        # The frequency alone can keep the promises, so trust also waits for two samples of each input.
        earned = min((self.reliability - low) / (high - low), (self.samples / (2 * self._inputs)) ** 2)
        return min(max(earned, self.ease), 1.0)

    @property
    def gain(self) -> float:
        """The factor on the loop gain."""
        return 0.0 if self.pause else self.authority

    @property
    def holds(self) -> bool:
        # A growing error may mean a wrong sign, which the integrator would have too.
        return self.authority < (INTEGRATOR_BELOW if self.cause == GROWING else HOLD_BELOW)

    @property
    def integrates(self) -> bool:
        return self.authority < INTEGRATOR_BELOW and not self.holds

    def observe(self, outputs: Floats, usable: Flags, std: Floats, error: Floats, fresh: bool) -> None:
        """Take the measurements and their noise, and the weighted error that the next step will answer."""
        self._judge_last_step(float(error @ error), fresh)
        oscillating = self.detector.update(outputs, usable, std)
        self.samples += 1
        self.since_cut += 1
        if self.losses >= LOSING_STEPS and self.cost > LOST_GROUND * self.cost_before_losses:
            self._cut(LEAST_AUTHORITY, GROWING)
        elif oscillating and self.holds:
            # What swings without control is not the controller's doing.
            self.detector.tolerate()
            self.authority, self.recovery = CUT, FIRST_RECOVERY
        elif oscillating:
            self._cut(CUT * self.authority, OSCILLATING)
        else:
            self.authority = min(self.authority * math.exp(1 / self.recovery), 1.0)

    def excuse(self) -> None:
        """A cloud, or a plant that is known to be slow, explains why steps gain nothing."""
        self.stagnant = self.pause = 0

    def expect(self, error: Floats, change: Floats, std: Floats) -> None:
        """Note how much the step should lower the cost. All three are weighted."""
        gain = float(error @ error - (error - change) @ (error - change))
        self.promised = gain if gain > 2 * SIGNIFICANT * np.linalg.norm(error * std) + 1e-12 else 0.0

    def _judge_last_step(self, cost: float, fresh: bool) -> None:
        gained, promised = self.cost - cost, self.promised
        self.cost, self.promised = cost, 0.0
        if self.radius < self._narrowest:
            self.radius = min(WIDEN * self.radius, self._narrowest)
        elif promised and fresh:
            factor = WIDEN if gained > SUCCESS * promised else NARROW if gained < 0 else 1.0
            self.radius = min(max(factor * self.radius, self._narrowest), self._widest)
        if promised and fresh:
            self.reliability += ((gained > SUCCESS * promised) - self.reliability) / RELIABILITY_MEMORY
        if fresh:
            self.losses = self.losses + 1 if promised and gained < -0.5 * promised else 0
            self.cost_before_losses = self.cost_before_losses if self.losses else cost
            self._pause_if_stagnant(gained, promised)

    def _pause_if_stagnant(self, gained: float, promised: float) -> None:
        """Steady steps that gain nothing either meet a ramp, or have no effect. Only a pause tells which."""
        self.pause = max(self.pause - 1, 0)
        if promised:
            self.stagnant = self.stagnant + 1 if abs(gained) < STAGNANT * promised else 0
        if self.stagnant >= STAGNANT_STEPS:
            self.stagnant, self.pause = 0, PAUSE

    def _cut(self, authority: float, cause: str) -> None:
        relapse = self.cause and self.since_cut < SLOWEST_RECOVERY + 5 * self.recovery
        self.recovery = min(2 * self.recovery, SLOWEST_RECOVERY) if relapse else FIRST_RECOVERY
        self.authority, self.cause = max(authority, LEAST_AUTHORITY), cause
        self.radius, self.losses, self.since_cut = min(FIRST_RADIUS, self._narrowest), 0, 0
        self.detector.reset()
