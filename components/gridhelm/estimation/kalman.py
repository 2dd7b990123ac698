"""The robust estimator: a Kalman filter on the outputs' levels and on S. docs/robust.md derives it.

    level[k] = level[k−1] + S·Δv[k] + drift[k] + w[k] + jump[k]         y[k] = level[k] + noise[k]

Δv is the part of the earlier moves Δu that shows in this sample; it and the drift come from `timing`.

Filtering the level, instead of regressing Δy on Δu, matters in closed loop: the controller reacts to the
noise in y[k−1], so Δu and the noise in Δy are correlated, and a regression is biased. A jump, such as a load
step, happens in some samples only. So each update is that of a Gaussian-sum filter over three cases, merged
again by matching moments (the generalised pseudo-Bayesian filter of first order).
"""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from ..status import BAD_INPUT, NO_FORECAST, NO_RESPONSE, OK
from .bank import Sample
from .covariance import Covariances
from .disturbances import Disturbances
from .estimator import Estimator, EstimatorSettings, Prior
from .responses import LONGEST_DELAY, hypotheses
from .timing import Arrival, LearnedTiming, Timing

# Before a sample is seen: no jump, a usual one (a step in every fifth sample), an odd one.
CASE_LOG_ODDS = np.array([0.0, -1.5, -5.0])
# The frequency droops that the user gave may be wrong by this share, all together. Only the timing's filters
# allow for that: here it would let small biases scale a row that is usually well known.
DROOP_STD = 1.0
# The grid is not quite linear, nor at rest when it is measured: this share of a predicted change is in doubt.
MODEL_ERROR = 0.07
# Moves teach nothing while their effect is within the first of these multiples of the noise's standard
# deviation, and fully from the second. Smaller ones mostly answer the noise, and would bias S.
INFORMATIVE = (2.0, 4.0)
# Moves add up over about this many samples, and stay informative for as long, since they may show late.
ACTIVITY_MEMORY = 8.0
# The running mean of the squared, normalised innovations is 1 while the model is right. Above this, S has
# changed, and this share of its prior variance returns in each sample.
MISFIT_ALARM, MISFIT_RELAXATION = 4.0, 0.1
# The share that returns when a DER comes or goes.
DER_RELAXATION = 0.3
# The share of a correction from the timing's filters that may be wrong, as a variance.
CORRECTION_VARIANCE = 0.5
# A spike is this many standard deviations of a jump, and comes at least this many samples after another.
SPIKE_SIZE, SPIKE_SPACING = 5.0, 10


class JumpFilter(Estimator):
    """The covariance is kept in three parts: among the levels, within each row of S, and between each level
    and its own row. Those between different rows are dropped. With one output, nothing is."""

    STATE = (
        *Estimator.STATE,
        "level",
        "level_covariance",
        "cross",
        "covariances",
        "disturbances",
        "anchored",
        "since_spike",
        "noise",
        "timing",
        "recent_move",
        "activity",
        "silent",
        "outlook_variance",
    )

    def __init__(self, layout: Layout, prior: Prior, settings: EstimatorSettings) -> None:
        super().__init__(layout, prior, settings)
        outputs = layout.outputs
        self.sensitivity, std = layout.prior(prior.frequency_droop, prior.voltage_droop)
        self._prior_mean = self.sensitivity.copy()
        self.covariances = Covariances(std**2)
        scale_std = self.sensitivity * layout.per_output(DROOP_STD, 0.0, 0.0)[:, None]
        responses = hypotheses(len(layout.pv) > 0, prior.delay)
        self.timing: Timing = LearnedTiming(responses, layout.pv, std**2, scale_std)
        self.disturbances = Disturbances(prior.noise)
        self.level = np.zeros(outputs)
        self.level_covariance = np.diag(prior.noise**2)
        self.cross = np.zeros((outputs, layout.inputs))  # covariance of each level with its row of S
        self.anchored = np.zeros(outputs, bool)  # whether the level rests on an earlier reading
        self.since_spike = 0
        self.noise = np.zeros(outputs)  # the reading, less the level at which the output will settle
        self.outlook_variance = np.zeros(outputs)
        self.recent_move = np.zeros(layout.inputs)
        self.activity = 0.0
        self.silent = False  # whether the readings seem frozen, all together
        self._overlap = np.ones((outputs, 1))

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def resume(self, other: Estimator) -> None:
        super().resume(other)
        self.anchored = np.zeros_like(self.anchored)
        if isinstance(other, JumpFilter):
            self.timing.resume(other.timing)

    def expect_change(self) -> None:
        self.covariances.relax(DER_RELAXATION)
        self.anchored = np.zeros_like(self.anchored)

    def uncertainty(self) -> tuple[Floats, Floats, Floats]:
        R, Q = self.disturbances.noise, self.disturbances.process_noise
        std = np.sqrt(np.abs(self.level_covariance.diagonal()) + Q + R + self.outlook_variance)
        return np.sqrt(self.covariances.variance), self.noise, np.where(self.timing.late, NO_FORECAST, std)

    def response_times(self) -> tuple[Floats, Floats]:
        return self.timing.delay, self.timing.lag

    def predict(self, change: Floats) -> Floats:
        self._arrival = self.timing.arrival(change, self.sensitivity, self.covariances.variance)
        return np.vecdot(self.sensitivity, self._arrival.dv)

    def learn(self, change: Floats, outputs: Floats, usable: Flags, change_known: bool, acted: bool) -> int:
        disturbances, arrival, before = self.disturbances, self._arrival, self.sensitivity.copy()
        y, R = np.where(usable, outputs, 0.0), disturbances.noise + arrival.scatter
        # A repeated reading is an old message, or a coarse sensor. Either way it is no news.
        fresh, anchored = usable & (self.screen.repeats == 0), self.anchored
        informative = self._informative(change) * change_known
        if self.timing.late.any():
            informative = float(change_known)  # every probe counts
        if self.silent and fresh.any():
            self.timing.after_silence()
        self.silent = self.screen.all_stuck(LONGEST_DELAY)
        self._time_update(arrival, np.where(self.timing.late, 0.0, informative)[:, None])
        self._restart(fresh & ~anchored, y, R)

        calm = self.level_covariance + np.diag(R)
        spikes = self._find_spikes((y - self.level) * (fresh & anchored), calm)
        fresh &= ~spikes
        compared = fresh & anchored
        sample = Sample(
            y,
            fresh,
            anchored,
            disturbances.process_noise,
            disturbances.noise,
            disturbances.jump_size,
            informative,
        )
        S_variance = self._overlap * self.covariances.variance
        if compared.any():
            innovation = (y - self.level) * compared
            jumped = self._measurement_update(innovation, R, compared)
            disturbances.learn(
                innovation, calm, jumped, compared & ~self.timing.late, self.settings.adaptation
            )
        misfit = (disturbances.misfit > MISFIT_ALARM) & compared
        self.covariances.relax(self.settings.drift + MISFIT_RELAXATION * misfit[:, None])
        if misfit.any():
            self.timing.relax(misfit, MISFIT_RELAXATION)
        self._learn_timing(sample, before, S_variance)
        self.anchored = (anchored | fresh) & usable

        pv_gap = ((self.setpoints - self.applied) * np.tile(self.available, 2))[self.layout.pv]
        coming, self.outlook_variance = self.timing.outlook(self.sensitivity, S_variance, pv_gap)
        # The controller allows for the arrays' change since their last reading by itself.
        settled = self.level + coming - self.sensitivity[:, self.layout.pv] @ self.unreported
        self.noise = np.where(self.anchored, y - settled, 0.0)
        return (BAD_INPUT if spikes.any() else OK) | (NO_RESPONSE if self.timing.late.any() else OK)

    def _learn_timing(self, sample: Sample, before: Floats, S_variance: Floats) -> None:
        was_late = self.timing.late
        correction = self.timing.learn(sample, before, S_variance, self.sensitivity - before)
        if correction is not None:
            self.sensitivity += correction
            self.covariances.add(CORRECTION_VARIANCE * correction**2)
        # It took some samples to find an output late, and what they seemed to teach is wrong.
        if (spoilt := self.timing.late & ~was_late).any():
            self.sensitivity[spoilt], self.cross[spoilt] = self._prior_mean[spoilt], 0
            self.covariances.reset(spoilt)
            disturbances = self.disturbances
            disturbances.noise = np.where(spoilt, disturbances.usual_noise, disturbances.noise)

    def _informative(self, change: Floats) -> float:
        kept = 1 - 1 / ACTIVITY_MEMORY
        self.recent_move = kept * self.recent_move + change
        effect = (self.sensitivity @ self.recent_move) ** 2 + self.covariances.variance @ self.recent_move**2
        self.activity = max(kept * self.activity, float(np.sqrt(effect / self.disturbances.noise).max()))
        low, high = INFORMATIVE
        return min(max((self.activity - low) / (high - low), 0.0), 1.0)

    def _time_update(self, arrival: Arrival, informative: Floats) -> None:
        """x ← F·x and P ← F·P·Fᵀ + Q, where F adds S·Δv to the levels."""
        dv, R = informative * arrival.dv, self.disturbances.noise
        spread = self.covariances.times(dv)
        from_S = np.vecdot(dv, spread)
        # How much of what the variances alone would give is left, once the covariances count too.
        self._overlap = np.minimum(from_S / (np.vecdot(self.covariances.variance, dv**2) + 1e-300), 1.0)[
            :, None
        ]
        # Covariances between the rows of S are not kept, so these terms alone must not cancel the noise.
        growth = np.maximum(2 * np.vecdot(self.cross, dv) + from_S, -0.9 * R)
        Q = self.disturbances.process_noise + arrival.variance + (MODEL_ERROR * self.predicted) ** 2
        self.level += self.predicted + arrival.drift
        self.level_covariance = self.level_covariance + np.diag(growth + Q)
        self.cross += spread

    def _restart(self, outputs: Flags, y: Floats, R: Floats) -> None:
        """An output with nothing to compare starts afresh from its reading."""
        if outputs.any():
            P = self.level_covariance
            self.level[outputs], self.cross[outputs], P[outputs], P[:, outputs] = y[outputs], 0, 0, 0
            P[outputs, outputs] = R[outputs]

    def _find_spikes(self, innovation: Floats, calm: Floats) -> Flags:
        """A huge move of one output alone is held back for one sample. If it stays, it was real."""
        huge = innovation**2 > SPIKE_SIZE**2 * (self.disturbances.jump_size + calm.diagonal())
        self.since_spike += 1
        # Spikes that come often are no spikes: S or the size of jumps is misjudged, and must be learned.
        moved = innovation**2 > SPIKE_SIZE**2 * calm.diagonal()
        if not huge.any() or moved.sum() > 1 or self.since_spike <= SPIKE_SPACING:
            return np.zeros_like(huge)
        self.since_spike = 0
        return huge

    def _measurement_update(self, innovation: Floats, R: Floats, compared: Flags) -> float:
        """Update the levels and S, and return the probability of a jump. The first index is the case."""
        P = self.disturbances.cases(self.level_covariance)
        seen = np.outer(compared, compared)
        innovation_covariance = (P + np.diag(R)) * seen + np.diag(~compared)
        precision = np.linalg.inv(innovation_covariance) * seen
        gain = P @ precision
        weighted, step = precision @ innovation, gain @ innovation
        log_odds = CASE_LOG_ODDS - 0.5 * (weighted @ innovation + np.linalg.slogdet(innovation_covariance)[1])
        chance = np.exp(log_odds - log_odds.max())
        chance /= chance.sum()

        self.level += chance @ step
        self.sensitivity += self.cross * (chance @ weighted)[:, None]
        # The spread of the cases' results leaves more uncertainty than any one case would.
        step, weighted = step - chance @ step, weighted - chance @ weighted
        P = np.einsum("c,cij->ij", chance, P - gain @ P) + (step.T * chance) @ step
        self.level_covariance = (P + P.T) / 2
        self.covariances.subtract(self.cross, chance @ (precision.diagonal(0, 1, 2) - weighted**2))
        self.cross *= (1 - chance @ (gain.diagonal(0, 1, 2) - step * weighted))[:, None]
        return 1 - float(chance[0])
