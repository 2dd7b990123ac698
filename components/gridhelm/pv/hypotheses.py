"""Rival filters of a string, with and without shade, ranked by their likelihood.

One filter cannot find a second knee, since it linearises at the first. So the samples of a scan are replayed
to filters that start from different shades. The best few go on until the samples that follow have picked one.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from . import string_filter as at
from .limits import VoltageLimits
from .string_curve import Peak
from .string_filter import PRIOR_STD, SIZE, Innovation, StringFilter, StringNoise, StringSample, branches_of

MAX_RIVALS = 4
# A rival is dropped once its log-likelihood is this far behind. The margin shrinks to 0 over `TRIAL` samples.
HOPELESS, TRIAL = 10.0, 50
# The shades that are tried: shares of the modules, and of the light. Each filter then refines its own.
SHADES, NO_SHADE = [*itertools.product((0.1, 0.2, 0.32, 0.45, 0.6), (0.15, 0.35, 0.65))], (0.0, 0.35)
# Log-odds of a new filter against the present one, and of any one shade against none.
NEW_ODDS, SHADE_ODDS = -3.0, -5.0
# A new filter's standard deviations, in place of the present one's.
RESTART_STD = {at.LIGHT: 0.2, at.TREND: 0.03, at.OPEN_CIRCUIT: 0.03}
SHADE_STD = {at.SHADED: 0.06, at.DIMMING: 0.4}
# An unnoticed shade may have bent these. They go this share of the way back to their prior, mean and
# variance.
BENT, RELEARNED = [at.COOLING, at.HEATING, at.FAST_HEATING, at.SOFTNESS, at.RESISTANCE, at.SHUNT], 0.5
# The likelihood has heavy tails beyond this many standard deviations, so that one spike decides nothing.
OUTLIER = 8.0
# After an alarm, one rival assumes cells that heat by 30 K per kW/m² without any lag, as steady-state models
# do.
QUICK_CELLS, QUICK_CELLS_STD = 0.07, 0.025
# No shade is tried if one knee explains the scan to this mean e²/S.
EXPLAINED = 1.0
# u for a warm array in 500 W/m², the light there, and the a of silicon.
USUAL_OPEN_CIRCUIT, USUAL_LIGHT, USUAL_SOFTNESS = 0.94, 0.7, 0.042


class Rival(NamedTuple):
    score: float
    filter: StringFilter
    misfit: float = 0.0  # the sum of the power's e²/S


def log_likelihood(*innovations: Innovation | None) -> float:
    total = 0.0
    for innovation in filter(None, innovations):
        variance = max(innovation.variance, (innovation.miss / OUTLIER) ** 2)
        total -= (innovation.miss**2 / variance + math.log(variance)) / 2
    return total


def nameplate_state(peak_voltage: float) -> Floats:
    """The shape of a usual module with its maximum at this voltage, by a regression over the CEC table."""
    mean, shortfall = np.zeros(SIZE), 0.8 - peak_voltage
    mean[at.SOFTNESS], mean[at.RESISTANCE] = USUAL_SOFTNESS, max(0.065 + 0.8 * shortfall, 0.01)
    mean[at.SHUNT] = 0.03 + max(shortfall, 0.0)
    mean[at.OPEN_CIRCUIT], mean[at.HEATING], mean[at.DIMMING] = USUAL_OPEN_CIRCUIT, 2e-4, -1.0
    mean[at.RESPONSE] = 0.8
    return mean


def draw_through(mean: Floats, light: float, voltage: float, power: float) -> None:
    """Set the light, and the open-circuit voltage with which the curve passes through this point."""
    mean[at.LIGHT], current = math.log(light), max(power, 0.0) / voltage
    if current < 0.9 * light * (1 - mean[at.SHUNT]):
        carrying = [branch for branch in branches_of(mean.tolist()) if current < branch.light]
        reached = sum(branch.share * branch.voltage_at(branch.light, current) for branch in carrying)
        moved = (voltage - reached) / sum(branch.share for branch in carrying)
        mean[at.OPEN_CIRCUIT] = min(max(mean[at.OPEN_CIRCUIT] + moved, 0.25), 1.3)


class Hypotheses:
    """Row 0 is the best. A row that is not in use has the score −∞."""

    STATE = ("means", "covariances", "scores", "age", "proven")

    def __init__(self, peak_voltage: float, seconds: float, limits: VoltageLimits) -> None:
        self._nameplate, self._link = nameplate_state(peak_voltage), (seconds, limits)
        self.means = np.tile(self._nameplate, (MAX_RIVALS, 1))
        self.covariances = np.tile(np.diag(PRIOR_STD**2), (MAX_RIVALS, 1, 1))
        self.scores = np.array([0.0] + [-math.inf] * (MAX_RIVALS - 1))
        self.age = 0  # samples since the rivals came
        self.proven = False  # whether the best filter has foretold a whole scan
        self._filters: list[StringFilter] = []

    @property
    def filters(self) -> list[StringFilter]:
        """One on each row. They are made at their first use, since restoring a state replaces the arrays."""
        if not self._filters:
            self._filters = [
                StringFilter(*row, *self._link) for row in zip(self.means, self.covariances, strict=True)
            ]
        return self._filters

    @property
    def contested(self) -> bool:
        return self.scores.item(1) > -math.inf

    def restart(self, voltage: float, power: float, twilight: bool) -> None:
        """Know only the nameplate and this sample."""
        dimming = math.exp((voltage - USUAL_OPEN_CIRCUIT) / USUAL_SOFTNESS) if twilight else 1.0
        mean, light = self._nameplate.copy(), max(1.15 * power / voltage, USUAL_LIGHT * dimming)
        mean[[at.VOLTAGE, at.SETPOINT, at.FELT_LIGHT]] = voltage, voltage, light
        draw_through(mean, light, voltage, power)
        self.proven = False
        self.means[0], self.covariances[0], self.scores[1:] = mean, np.diag(PRIOR_STD**2), -math.inf

    def take(self, sample: StringSample, noise: StringNoise) -> tuple[Innovation, Innovation | None]:
        """The innovations of the filter that was the best."""
        best = self.filters[0]
        best.predict(sample, noise)
        innovations = best.correct(sample, noise)
        if self.contested:
            self.age += 1
            others = (self._replay(rival, [sample], noise) for rival in self._others())
            self._rank([Rival(log_likelihood(*innovations), best), *others])
        return innovations

    def challenge(
        self,
        before: tuple[Floats, Floats],
        samples: list[StringSample],
        noise: StringNoise,
        first: bool,
        alarm: bool,
    ) -> None:
        """Replay a scan. `before` is the filter's mean and covariance just after the first of the samples."""
        present, shaded = (
            StringFilter(before[0].copy(), before[1].copy(), *self._link),
            before[0][at.SHADED] > 0,
        )
        # Before its first scan, the filter has only guessed the light.
        rivals = [] if first else [self._replay(Rival(NEW_ODDS * shaded, present), samples[1:], noise)]

        def enter(rival: Rival) -> Rival:
            rival.filter.correct(samples[0], noise)
            rivals.append(self._replay(rival, samples[1:], noise))
            return rivals[-1]

        misfit = enter(self._challenger(*before, samples, NO_SHADE, first)).misfit / (len(samples) - 1)
        if alarm and not shaded:
            score, string, _ = self._challenger(*before, samples, NO_SHADE, first)
            string.mean[at.FAST_HEATING] = QUICK_CELLS
            string.covariance[at.FAST_HEATING, at.FAST_HEATING] += QUICK_CELLS_STD**2
            enter(Rival(score + NEW_ODDS, string))
        for shade in SHADES if shaded or alarm or misfit > EXPLAINED else ():
            enter(self._challenger(*before, samples, shade, first))
        self.age, self.proven = 0, max(rivals, key=lambda rival: rival.score).filter is present
        self._rank(rivals)

    def _challenger(
        self,
        mean: Floats,
        covariance: Floats,
        samples: list[StringSample],
        shade: tuple[float, float],
        first: bool,
    ) -> Rival:
        """A filter with this shade, the light of the scan's largest current, and the link as it is known."""
        expected, spread = mean[at.OPEN_CIRCUIT], PRIOR_STD[at.OPEN_CIRCUIT] / 2
        mean, covariance = mean.copy(), covariance.copy()
        light = max(s.power / s.voltage / (1 - mean[at.SHUNT] * s.voltage) for s in samples)
        if first:
            expected, spread = USUAL_OPEN_CIRCUIT + USUAL_SOFTNESS * math.log(light / USUAL_LIGHT), 2 * spread
            mean[at.FELT_LIGHT] = light
        else:
            pull = RELEARNED * (self._nameplate - mean)[BENT]
            mean[BENT] += pull
            covariance[BENT, BENT] += RELEARNED * PRIOR_STD[BENT] ** 2 + pull**2
        mean[at.SHADED], mean[at.DIMMING] = shade[0], math.log(shade[1])
        draw_through(mean, light, *max(samples)[:2])
        for state, std in (
            RESTART_STD | {state: std * bool(shade[0]) for state, std in SHADE_STD.items()}
        ).items():
            covariance[state] = covariance[:, state] = 0.0
            covariance[state, state] = std**2
        odds = NEW_ODDS + SHADE_ODDS * bool(shade[0]) - ((mean[at.OPEN_CIRCUIT] - expected) / spread) ** 2 / 2
        return Rival(float(odds), StringFilter(mean, covariance, *self._link))

    @staticmethod
    def _replay(rival: Rival, samples: list[StringSample], noise: StringNoise) -> Rival:
        score, string, misfit = rival
        for sample in samples:
            string.predict(sample, noise)
            voltage, power = string.correct(sample, noise)
            score += log_likelihood(voltage, power)
            misfit += power.miss**2 / power.variance if power else 0.0
        return Rival(score, string, misfit)

    def _others(self) -> list[Rival]:
        rivals = map(Rival, self.scores.tolist()[1:], self.filters[1:])
        return [rival for rival in rivals if rival.score > -math.inf]

    def _rank(self, rivals: list[Rival]) -> None:
        """Keep the best, and those behind it that still have a chance and say something else."""
        best, *others = sorted(rivals, key=lambda rival: -rival.score)
        kept, margin = [best], HOPELESS * (1 - self.age / TRIAL)
        for rival in others:
            if best.score - rival.score < margin and not any(_alike(rival, other) for other in kept):
                kept.append(rival)
        rows = [
            (score - best.score, string.mean.copy(), string.covariance.copy()) for score, string, _ in kept
        ]
        self.scores[:] = -math.inf
        for index, row in enumerate(rows[:MAX_RIVALS]):
            self.scores[index], self.means[index], self.covariances[index] = row

    def capacity_variance(self, highest: Peak) -> float:
        """The best filter's own, and the rivals' disagreement. Their likelihoods are tempered by a root."""
        variance, total = self.filters[0].peak_variance(highest), 1.0
        for score, string, _ in self._others() if self.contested else ():
            weight = math.exp(score / 2)
            variance += weight * (max(string.peaks()).power - highest.power) ** 2
            total += weight
        return variance / total

    def forget_light(self, temperature_variance: float) -> None:
        """Let a sample pass unseen: the light and the voltage may be anything."""
        best, self.scores[1:] = self.filters[0], -math.inf
        best.mean[[at.TREND, at.LAST_TREND]] = 0.0
        best.allow_light_step(max(PRIOR_STD[at.LIGHT] ** 2 - best.covariance[at.LIGHT, at.LIGHT], 0.0))
        best.covariance[at.OPEN_CIRCUIT, at.OPEN_CIRCUIT] += temperature_variance
        for state in at.TREND, at.VOLTAGE, at.SETPOINT:
            best.covariance[state] = best.covariance[:, state] = 0.0
            best.covariance[state, state] = PRIOR_STD[state] ** 2


def _alike(one: Rival, other: Rival) -> bool:
    """Whether they agree on the light, the shade and the heating, to about 3 % of the capacity."""
    gap = abs(one.filter.mean - other.filter.mean).tolist()
    dimming = gap[at.DIMMING] if other.filter.mean[at.SHADED] else 0.0
    return gap[at.FAST_HEATING] / 2 + gap[at.SHADED] + gap[at.LIGHT] / 2 + dimming / 5 < 0.02
