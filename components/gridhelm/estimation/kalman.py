"""The robust estimator: a Kalman filter on the outputs' levels and on S.

    level[k] = level[k−1] + S·Δu[k] + creep + jump,    y[k] = level[k] + noise

Filtering the level, instead of regressing Δy on Δu, matters in closed loop: the controller reacts to
the noise in y[k−1], so Δu and the noise in Δy are correlated, and a regression is biased. A jump (a load
step) happens in some samples only, so each update blends three cases by how probable they are.
"""

import math

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from ..status import BAD_INPUT, OK
from .covariance import Covariances
from .disturbances import Disturbances
from .estimator import Estimator, EstimatorSettings, Prior

# Before a sample is seen: no jump, a usual one, an odd one.
CASE_LOG_ODDS = (0.0, -1.5, -5.0)
# The running mean of the squared, normalised innovations is 1 while the model is right.
MISFIT_ALARM = 4.0
SPIKE_SPACING = 10  # samples


class JumpFilter(Estimator):
    """The levels share one covariance. Each row of S has its own, and one with its own level."""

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
    )

    def __init__(self, layout: Layout, prior: Prior, settings: EstimatorSettings) -> None:
        super().__init__(layout, prior, settings)
        outputs = layout.outputs
        self.sensitivity, spread = layout.prior(prior.frequency_droop, prior.voltage_droop)
        self.covariances = Covariances(spread**2)
        self.disturbances = Disturbances(prior.noise)
        self.level = np.zeros(outputs)
        self.level_covariance = np.diag(prior.noise**2)
        self.cross = np.zeros((outputs, layout.inputs))  # covariance of each level with its row of S
        self.anchored = np.zeros(outputs, bool)  # whether the level rests on an earlier reading
        self.since_spike = 0
        self.noise = np.zeros(outputs)

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def expect_change(self) -> None:
        self.covariances.relax(0.3)

    def uncertainty(self) -> tuple[Floats, Floats, Floats]:
        coming = np.abs(self.level_covariance.diagonal()) + self.disturbances.noise * (
            1 + self.disturbances.creep
        )
        return np.sqrt(self.covariances.variance), self.noise, np.sqrt(coming)

    def learn(self, change: Floats, outputs: Floats, usable: Flags, change_known: bool, acted: bool) -> int:
        calm = self._predict(change)
        # A repeated reading may be the start of a freeze, so it teaches nothing.
        compared = usable & self.anchored & (self.screen.repeats == 0) & change_known
        readings = np.where(usable, outputs, self.level)
        innovation = (readings - self.level) * compared
        spikes = self._find_spikes(innovation, calm)
        if spikes is not None:
            innovation[spikes], compared[spikes], readings[spikes] = 0, False, self.level[spikes]

        jumped = self._correct(readings, innovation, calm, compared)
        self.disturbances.learn(innovation, calm, jumped, compared, self.settings.adaptation)
        self.anchored = usable & (self.screen.repeats < 2)
        self.noise = np.where(usable, outputs - self.level, 0.0)
        self.covariances.relax(self.settings.drift + 0.1 * (self.disturbances.misfit > MISFIT_ALARM)[:, None])
        return OK if spikes is None else BAD_INPUT

    def _predict(self, change: Floats) -> Floats:
        """Move the levels by the inputs' change, and return the innovations' covariance without a jump."""
        noise, spread = self.disturbances.noise, self.covariances.times(change)
        self.level += self.predicted
        # Covariances between the rows of S are not kept, so this term alone must not cancel the noise.
        growth = np.maximum((2 * self.cross + spread).dot(change), -0.9 * noise)
        self.cross += spread
        calm = self.level_covariance.copy()
        calm.ravel()[:: len(calm) + 1] += growth + (1 + self.disturbances.creep) * noise
        return calm

    def _find_spikes(self, innovation: Floats, calm: Floats) -> Flags | None:
        """A huge move of one output alone is held back for one sample. If it stays, it was real."""
        huge = innovation**2 > 25 * (self.disturbances.jump_size + calm.diagonal())
        self.since_spike += 1
        # Spikes that come often are no spikes: S or the size of jumps is misjudged, and must be learned.
        if np.count_nonzero(huge) != 1 or self.since_spike <= SPIKE_SPACING:
            return None
        self.since_spike = 0
        return huge

    def _correct(self, readings: Floats, innovation: Floats, calm: Floats, compared: Flags) -> float:
        """Update levels and S, and return the probability that the outputs jumped."""
        noise, cases = self.disturbances.noise, self.disturbances.cases(calm)
        if np.count_nonzero(compared) < len(compared):
            # An output with nothing to compare starts afresh from its reading.
            cases = cases * np.outer(compared, compared) + np.diag(1e12 * noise * ~compared)
        precisions = np.linalg.inv(cases)
        pulls = precisions.dot(innovation)
        costs = (pulls.dot(innovation) + np.linalg.slogdet(cases)[1]).tolist()
        odds = [prior - 0.5 * cost for prior, cost in zip(CASE_LOG_ODDS, costs, strict=True)]
        best = max(odds)
        chances = np.array([math.exp(value - best) for value in odds])
        chances /= chances.sum()

        pull = chances.dot(pulls)
        # Doubt about which case holds leaves more uncertainty than any one case would.
        pulls -= pull
        shrink = chances.dot(precisions.reshape(3, -1)).reshape(calm.shape) - (pulls.T * chances).dot(pulls)
        self.sensitivity += self.cross * pull[:, None]
        self.covariances.subtract(self.cross, shrink.diagonal())
        self.cross *= (noise * shrink.diagonal())[:, None]
        self.level = readings - noise * pull
        self.level_covariance = shrink * -noise * noise[:, None]
        self.level_covariance.ravel()[:: len(noise) + 1] += noise
        return 1 - float(chances[0])
