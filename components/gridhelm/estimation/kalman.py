"""The robust estimator: a Kalman filter on each output's level and its row of S. docs/robust.md derives it.

    level[k] = level[k−1] + S·Δv[k] + drift[k] + w[k] + jump[k]         y[k] = level[k] + noise[k]

Δv is the part of the earlier moves Δu that shows in this sample; it and the drift come from `timing`.

Filtering the level, instead of regressing Δy on Δu, matters in closed loop: the controller reacts to the
noise in y[k−1], so Δu and the noise in Δy are correlated, and a regression is biased. A jump, such as a load
step, happens in some samples only, and in all outputs at once. So each update is that of a Gaussian-sum
filter over two cases, merged again by matching moments: a generalised pseudo-Bayesian filter of first order.

See Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation" (2001),
section 11.6.
"""

from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from ..status import BAD_INPUT, NO_FORECAST, NO_RESPONSE, OK
from .actuators import Actuators
from .bank import JUMP_SHARE, Sample
from .covariance import Covariances
from .disturbances import LARGEST_SURPRISE, STANDS_OUT, Disturbances
from .estimator import EstimatorSettings, SensitivityEstimator
from .prior import Prior, first_belief
from .responses import LONGEST_DELAY, RECENT, hypotheses
from .timing import LEASH, Arrival, LearnedTiming, Timing

# Moves teach nothing while their effect is within this many standard deviations of the noise, and fully from
# twice that. Smaller ones mostly answer the noise, and would bias S.
INFORMATIVE = 1.5
# The running mean of the squared, normalised innovations is 1 while the model is right. Above this, S has
# changed, and this share of its widest variance returns in each sample.
MISFIT_ALARM, MISFIT_RELAXATION = 4.0, 0.1
# A spike is this many standard deviations of a jump.
SPIKE_SIZE = 5.0


class JumpFilter(SensitivityEstimator):
    """Each output's state is its level and its row of S. The rows share only the verdict on a jump."""

    STATE = (
        *SensitivityEstimator.STATE,
        "level",
        "level_variance",
        "cross",
        "covariances",
        "disturbances",
        "stirred",
        "surprises",
        "anchored",
        "since_spike",
        "noise",
        "timing",
        "actuators",
        "recent_move",
        "activity",
        "silent",
        "outlook_variance",
    )

    def __init__(self, layout: Layout, prior: Prior, settings: EstimatorSettings) -> None:
        super().__init__(layout, prior, settings)
        outputs, belief = layout.outputs, first_belief(layout, prior)
        self._first, self._droop, self.sensitivity = belief, prior.frequency_droop, belief.mean.copy()
        # The frequency's droop is left to the timing's filters: here, small biases would scale its row.
        self.covariances = Covariances(
            belief.variance, belief.common * ~layout.balance[:, None], belief.widest
        )
        self.timing: Timing = LearnedTiming(hypotheses(len(layout.pv) > 0, prior.delay), layout, belief)
        self.actuators = Actuators(layout, prior.inputs, prior.frequency_droop)
        self.disturbances = Disturbances(prior.noise)
        self.level, self.level_variance = np.zeros(outputs), prior.noise**2
        self.cross = np.zeros((outputs, layout.inputs))  # covariance of each level with its row of S
        self.anchored = np.zeros(outputs, bool)  # whether the level rests on an earlier reading
        self.stirred, self.surprises = 0.0, np.zeros(outputs)  # sums of squares, of powers and of voltages
        self.since_spike = 0
        self.noise = np.zeros(outputs)  # the reading, less the level at which the output will settle
        self.outlook_variance = np.zeros(outputs)
        self.recent_move = np.zeros(layout.inputs)
        self.activity = 0.0
        self.silent = False  # whether the readings seem frozen, all together

    def upgrade(self, saved: dict[str, Any]) -> dict[str, Any]:
        if saved["format"] > 2:
            return saved
        return saved | {"level_variance": np.abs(saved["level_covariance"].diagonal())}

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def resume(self, other: SensitivityEstimator) -> None:
        super().resume(other)
        self.anchored = np.zeros_like(self.anchored)
        if isinstance(other, JumpFilter):
            self.timing.resume(other.timing)
            self.actuators = other.actuators

    def expect_change(self) -> None:
        self.anchored = np.zeros_like(self.anchored)

    def uncertainty(self) -> tuple[Floats, Floats, Floats]:
        R, Q = self.disturbances.noise, self.disturbances.process_noise
        std = np.sqrt(self.level_variance + Q + R + self.outlook_variance)
        return np.sqrt(self.covariances.variance), self.noise, np.where(self.timing.late, NO_FORECAST, std)

    def response_times(self) -> tuple[Floats, Floats]:
        return self.timing.delay, self.timing.lag

    def reach(self) -> tuple[Floats, Floats]:
        actuators, (backlog, ramp) = self.actuators, self.timing.backlog()
        centre = np.where(actuators.astray, actuators.given, self.setpoints - backlog)
        return centre, LEASH * np.where(actuators.astray, actuators.tolerance, ramp)

    def correct_inputs(self, powers: Floats, frequency: float) -> Flags:
        changed = self.actuators.observe(self.applied, powers, frequency)
        self.applied = np.where(self.actuators.astray, self.actuators.given, self.applied)
        return changed

    def predict(self, change: Floats) -> Floats:
        self._arrival = self.timing.arrival(change, self.sensitivity, self.covariances.variance)
        return np.vecdot(self.sensitivity, self._arrival.dv)

    def learn(self, change: Floats, outputs: Floats, usable: Flags, change_known: bool, acted: bool) -> int:
        disturbances, timing, before = self.disturbances, self.timing, self.sensitivity.copy()
        y, R = np.where(usable, outputs, 0.0), disturbances.noise + self._arrival.scatter
        # A repeated reading is an old message, or a coarse sensor. Either way it is no news.
        fresh = usable & (self.screen.repeats == 0)
        informative = max(self._informative(change), float(timing.late.any())) * change_known
        if self.silent and fresh.any():
            timing.after_silence()
        self.silent = self.screen.all_stuck(LONGEST_DELAY)

        self._time_update(self._arrival, np.where(timing.late, 0.0, informative))
        restart = fresh & ~self.anchored
        self.level[restart], self.level_variance[restart], self.cross[restart] = y[restart], R[restart], 0
        calm = self.level_variance + R
        spikes = self._find_spikes((y - self.level) * (fresh & self.anchored), calm)
        fresh &= ~spikes
        compared = fresh & self.anchored
        sample = Sample(
            y,
            fresh,
            self.anchored,
            disturbances.process_noise,
            disturbances.noise,
            disturbances.jump_size,
            informative,
        )
        S_variance, innovation = self.covariances.variance.copy(), (y - self.level) * compared
        if compared.any():
            jumped = self._measurement_update(innovation, R, compared)
            disturbances.learn(innovation, calm, jumped, compared & ~timing.late, self.settings.adaptation)
            if compared.all() and not self.layout.connected:
                self._size_prior(innovation**2, calm)
        self._forget(innovation, compared)
        self._learn_timing(sample, before, S_variance)
        self.anchored = (self.anchored | fresh) & usable

        pv_gap = (self.setpoints - self.applied)[self.layout.pv] * self.available[self.layout.pv]
        coming, self.outlook_variance = timing.outlook(self.sensitivity, S_variance, pv_gap)
        # The controller allows for the arrays' change since their last reading by itself.
        settled = self.level + coming - self.sensitivity[:, self.layout.pv] @ self.unreported
        self.noise = np.where(self.anchored, y - settled, 0.0)
        return (BAD_INPUT if spikes.any() else OK) | (NO_RESPONSE if timing.late.any() else OK)

    def _time_update(self, arrival: Arrival, informative: Floats) -> None:
        """x ← F·x and P ← F·P·Fᵀ + Q, where F adds S·Δv to the level."""
        dv = informative[:, None] * arrival.dv
        spread = self.covariances.times(dv)
        from_S = np.vecdot(dv, spread)
        self.level += self.predicted + arrival.drift
        self.level_variance = np.maximum(self.level_variance + 2 * np.vecdot(self.cross, dv) + from_S, 0.0)
        self.level_variance += self.disturbances.process_noise + arrival.variance
        self.cross += spread

    def _measurement_update(self, innovation: Floats, R: Floats, compared: Flags) -> float:
        """Update the levels and S, and return the probability of a jump. The first index is the case."""
        # Jumps have long tails. One far beyond their learned size would otherwise be blamed on S.
        jump = np.maximum(self.disturbances.jump_size, innovation**2 / LARGEST_SURPRISE)
        P = np.array([self.level_variance, self.level_variance + jump])
        precision = compared / (P + R)
        weighted, gain = precision * innovation, P * precision
        log_odds = np.log([1 - JUMP_SHARE, JUMP_SHARE]) - 0.5 * (
            weighted @ innovation + np.log(P + R) @ compared
        )
        chance = np.exp(log_odds - np.logaddexp(*log_odds))

        step = gain * innovation
        self.level += chance @ step
        self.sensitivity += self.cross * (chance @ weighted)[:, None]
        # The spread of the cases' results leaves more uncertainty than either case would.
        step, weighted = step - chance @ step, weighted - chance @ weighted
        self.level_variance = chance @ (P - gain * P + step**2)
        self.covariances.subtract(self.cross, chance @ (precision - weighted**2))
        self.cross *= (1 - chance @ (gain - step * weighted))[:, None]
        return float(chance[1])

    def _size_prior(self, squared: Floats, calm: Floats) -> None:
        """The voltages' surprises, over the powers that moved meanwhile, show how large S can be.

        Those powers are the DERs' moves, and the loads' changes, which show in the frequency.
        """
        layout = self.layout
        loads = (squared[0] + calm[0]) / self._droop**2
        self.stirred += self._arrival.dv[0] ** 2 @ layout.input_power**2 + loads
        self.surprises += np.maximum(squared - STANDS_OUT * calm, 0.0) * layout.is_voltage
        active = np.arange(layout.inputs) < layout.ders
        self.covariances.widen(np.outer(self.surprises / self.stirred, active))

    def _forget(self, innovation: Floats, compared: Flags) -> None:
        """S drifts. Where the samples contradict it, it has changed."""
        # A surprise that the moves could not have caused is a cloud's.
        possible = (2 * self.predicted) ** 2 + np.vecdot(self.covariances.widest, self._arrival.dv**2)
        misfit = compared & (self.disturbances.misfit > MISFIT_ALARM) & (possible > innovation**2)
        self.covariances.relax(self.settings.drift + MISFIT_RELAXATION * misfit[:, None])

    def _learn_timing(self, sample: Sample, before: Floats, S_variance: Floats) -> None:
        was_late = self.timing.late
        correction = self.timing.learn(sample, before, S_variance, self.sensitivity - before)
        if correction is not None:
            self.sensitivity += correction
            self.covariances.add(correction**2 / 2)
        # It took some samples to find an output late, and what they seemed to teach is wrong.
        if (spoilt := self.timing.late & ~was_late).any():
            self.sensitivity[spoilt], self.cross[spoilt] = self._first.mean[spoilt], 0
            self.covariances.reset(spoilt)

    def _informative(self, change: Floats) -> float:
        """From 0 to 1. Moves add up, and stay informative for a while, since they may show late."""
        kept = 1 - 1 / RECENT
        self.recent_move = kept * self.recent_move + change
        effect = (self.sensitivity @ self.recent_move) ** 2 + self.covariances.variance @ self.recent_move**2
        self.activity = max(kept * self.activity, float(np.sqrt(effect / self.disturbances.noise).max()))
        return min(max(self.activity / INFORMATIVE - 1, 0.0), 1.0)

    def _find_spikes(self, innovation: Floats, calm: Floats) -> Flags:
        """A huge move of one output alone is held back for one sample. If it stays, it was real."""
        huge = innovation**2 > SPIKE_SIZE**2 * (self.disturbances.jump_size + calm)
        self.since_spike += 1
        # Spikes that come often are no spikes: S or the size of jumps is misjudged, and must be learned.
        if not huge.any() or (innovation**2 > SPIKE_SIZE**2 * calm).sum() > 1 or self.since_spike <= RECENT:
            return np.zeros_like(huge)
        self.since_spike = 0
        return huge
