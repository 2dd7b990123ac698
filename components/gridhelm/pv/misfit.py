"""Notices when the filter's curve no longer explains the samples, as after a shade has come or gone."""

import math

import numpy as np

from . import string_filter as at
from .string_filter import GATE, Innovation, StringFilter

MEMORY_S = 15.0
# No cloud changes the light by this share between two samples, and this far out of the ordinary.
LIGHT_STEP, STEP_SIGMAS = 0.05, 6.0
# The watched states may move this many standard deviations, and besides by these random walks in a second.
DRIFT_SIGMAS = 4.0
WATCHED, SLACK = (at.OPEN_CIRCUIT, at.SOFTNESS, at.RESISTANCE), (4e-4, 1e-4, 3e-4)
# The mean square of the phases' mean innovations, in their standard deviations, that chance does not reach.
PATTERN = 7.0
# A cloud seldom dims the light by `DIMMED` and then holds it within `STEADY` for so long. A shade does.
DIMMED, STEADY, STEADY_S = 0.12, 0.03, 20.0


class MisfitMonitor:
    """Three signs raise the alarm.

    - The light steps.
    - The open-circuit voltage moves faster than the light and any warming explain, or the shape changes.
    - The innovations repeat with the probes, so the curve's slope or bend is wrong.

    Near open circuit, a shade that comes slowly shows none of them. A dimming that stays is then a suspicion.
    """

    STATE = ("alarm", "suspicion", "mean", "drifts", "pattern", "level", "rest_level", "steady")

    def __init__(self, cycle: int, control_period: float) -> None:
        self._kept, self._seconds = math.exp(-control_period / MEMORY_S), control_period
        self.alarm = self.suspicion = False
        self.mean = np.zeros(at.SIZE)  # at the last review; all zero before the first
        self.drifts = np.zeros(
            (len(WATCHED), 3)
        )  # the last variance; fading sums of moves and their variance
        self.pattern = np.zeros((2, cycle))  # by phase, fading sums of z = e/√S and of its variance
        self.level = self.rest_level = 0.0  # ln L, lately and when it last came to rest
        self.steady = 0.0  # s at `level`

    def reset(self) -> None:
        self.alarm = self.suspicion = False
        for sums in self.mean, self.drifts, self.pattern:
            sums.fill(0.0)

    def take(self, phase: int, power: Innovation) -> None:
        z, pattern, kept = power.miss / math.sqrt(power.variance), self.pattern, self._kept
        if abs(z) > GATE:
            self.alarm |= abs(z) > STEP_SIGMAS and abs(power.miss) > LIGHT_STEP * abs(power.by_light)
            z = math.copysign(GATE, z)
        pattern[0, phase] = kept * pattern.item(0, phase) + z
        pattern[1, phase] = kept * kept * pattern.item(1, phase) + (1 + z * z) / 2

    def review(self, string: StringFilter) -> None:
        """Call once in a control period."""
        x, before = string.mean.tolist(), self.mean.tolist()
        if not before[at.SOFTNESS]:
            before, self.rest_level = x, x[at.LIGHT]
        self.mean[:] = string.mean
        self.alarm |= self._drifted(string, x, before)
        self.suspicion |= self._stays_dimmed(x)
        if self._repeats():
            self.alarm = True
            self.pattern.fill(0.0)
            string.doubt_link()

    def _drifted(self, string: StringFilter, x: list[float], before: list[float]) -> bool:
        P, kept, drifts, drifted = string.covariance.item, self._kept, self.drifts.tolist(), False
        # The part of u that the light does not explain is u − lever·ln L.
        lever = x[at.SOFTNESS] - x[at.FAST_HEATING] * math.exp(x[at.LIGHT])
        for row, state, slack in zip(drifts, WATCHED, SLACK, strict=True):
            move, variance = x[state] - before[state], P(state, state)
            if state == at.OPEN_CIRCUIT:
                move -= lever * (x[at.LIGHT] - before[at.LIGHT])
                variance += lever * (lever * P(at.LIGHT, at.LIGHT) - 2 * P(at.LIGHT, state))
            # An estimate's moves have the variance by which its own variance falls.
            allowed = max(row[0] - variance, 0.0) + self._seconds * slack * slack
            row[:] = variance, kept * row[1] + move, kept * kept * row[2] + allowed
            drifted |= row[1] ** 2 > DRIFT_SIGMAS**2 * row[2]
        self.drifts[:] = drifts
        return drifted

    def _repeats(self) -> bool:
        sums, variances = self.pattern.tolist()
        del sums[1:2], variances[1:2]  # phase 1 follows the controller's step, which has errors of its own
        common = sum(sums) / len(sums)
        return sum([(total - common) ** 2 for total in sums]) > PATTERN * sum(variances)

    def _stays_dimmed(self, x: list[float]) -> bool:
        """Or, in shade, stays brighter."""
        if abs(x[at.LIGHT] - self.level) > STEADY:
            self.level, self.steady = x[at.LIGHT], 0.0
        self.steady += self._seconds
        if self.steady < STEADY_S:
            return False
        change, self.rest_level = self.level - self.rest_level, self.level
        return change < -DIMMED or (x[at.SHADED] > 0 and change > DIMMED)
