"""The robust estimator: for each output, a Kalman filter on its level and its row of S.

    level[k] = level[k−1] + S·Δu[k] + creep + jump,    y[k] = level[k] + noise

Filtering the level, instead of regressing Δy on Δu, matters in closed loop: the controller reacts to
the noise in y[k−1], so Δu and the noise in Δy are correlated, and a regression is biased. A jump (a load
step) happens in some samples only. Each update blends the two cases by how probable they are.
"""

import numpy as np

from ..arrays import Flags, Floats
from ..layout import Layout
from ..status import BAD_INPUT, OK
from .covariance import Covariances
from .estimator import Estimator, EstimatorSettings, Prior

JUMP_LOG_ODDS = -1.5
# Jumps are allowed this many times their learned variance. A jump that the level absorbed only in part
# would be credited to the step that answers it, and bias S.
JUMP_ALLOWANCE = 5.0
# Variances of jumps and of creep are kept within these multiples of the noise variance.
SMALLEST_JUMP = 10.0
CREEP_RANGE = (0.01, 10.0)
# The running mean of the squared, normalised innovations is 1 while the model is right.
MISFIT_ALARM = 4.0
SPIKE_SPACING = 10  # samples
# A typical grid-forming inverter's voltage droop on its own rating.
OWN_VOLTAGE_DROOP = 0.06


def prior_spread(layout: Layout, prior: Prior) -> Floats:
    """How far each sensitivity may lie from its starting value, as a standard deviation."""
    ders, voltages = layout.ders, slice(1, 1 + layout.voltages)
    spread = np.empty((layout.outputs, layout.inputs))
    spread[0] = np.repeat([0.2, 0.1], ders) * prior.frequency_droop
    # A bus follows a few DERs nearby, so the more there are, the less a given one is likely to matter.
    local = OWN_VOLTAGE_DROOP / np.maximum(layout.input_rating, 0.5 * layout.rating.mean())
    spread[voltages] = np.repeat([0.5, 1.2], ders) * local / np.sqrt(ders)
    spread[voltages.stop :] = np.repeat([0.6, 0.15], ders) / np.sqrt(ders)
    return spread


class JumpFilter(Estimator):
    """Noise, creep and jump sizes are learned as it runs, so that no scale needs tuning."""

    STATE = (
        *Estimator.STATE,
        "level",
        "level_variance",
        "cross",
        "covariances",
        "noise_variance",
        "creep",
        "jump_variance",
        "last_jump",
        "jump_streak",
        "samples",
        "last_innovation",
        "misfit",
        "anchored",
        "since_spike",
        "noise",
    )

    def __init__(self, layout: Layout, prior: Prior, settings: EstimatorSettings) -> None:
        super().__init__(layout, prior, settings)
        outputs, ders = layout.outputs, layout.ders
        # Power moves the grid alike whichever kind of inverter gives it.
        self.sensitivity[0, :ders] = prior.frequency_droop
        self.sensitivity[1 : 1 + layout.voltages, ders:] = prior.voltage_droop
        self.covariances = Covariances(prior_spread(layout, prior) ** 2)
        self.level = np.zeros(outputs)
        self.level_variance = prior.noise**2
        self.cross = np.zeros((outputs, layout.inputs))  # covariance of each level with its row of S
        self.noise_variance = prior.noise**2
        self.creep = np.full(outputs, 0.1)
        self.jump_variance = 100 * prior.noise**2
        self.last_jump = np.zeros(outputs)
        self.jump_streak = np.zeros(outputs)
        self.samples = 0
        self.last_innovation = np.zeros(outputs)
        self.misfit = np.ones(outputs)
        self.anchored = np.zeros(outputs, bool)  # whether the level rests on an earlier reading
        self.since_spike = 0
        self.noise = np.zeros(outputs)
        self._least_noise = (0.03 * prior.noise) ** 2

    @property
    def patience(self) -> int:
        return self.settings.frozen_samples

    def expect_change(self) -> None:
        self.covariances.relax(0.3)

    def uncertainty(self) -> tuple[Floats, Floats, Floats]:
        coming = self.level_variance + self.noise_variance * (1 + self.creep)
        return np.sqrt(self.covariances.variance), self.noise, np.sqrt(coming)

    def learn(self, change: Floats, outputs: Floats, usable: Flags, change_known: bool, acted: bool) -> int:
        spread = self.covariances.times(change)
        self.level += self.predicted
        self.level_variance += (2 * self.cross + spread).dot(change) + self.creep * self.noise_variance
        self.cross += spread
        # A repeated reading may be the start of a freeze, so it teaches nothing.
        compared = usable & self.anchored & (self.screen.repeats == 0) & change_known
        readings = np.where(usable, outputs, self.level)
        innovation = (readings - self.level) * compared
        spikes = self._find_spikes(innovation)
        if spikes is not None:
            innovation[spikes], compared[spikes] = 0, False
            readings[spikes] = self.level[spikes]

        self._correct(readings, innovation, compared)
        self.anchored = usable & (self.screen.repeats < 2)
        self.noise = np.where(usable, outputs - self.level, 0.0)
        self.covariances.relax(self.settings.drift + 0.1 * (self.misfit > MISFIT_ALARM)[:, None])
        return OK if spikes is None else BAD_INPUT

    def _find_spikes(self, innovation: Floats) -> Flags | None:
        """A huge move of one output alone is held back for one sample. If it stays, it was real."""
        huge = innovation**2 > 25 * (self.jump_variance + self.level_variance)
        self.since_spike += 1
        # Spikes that come often are no spikes: S or the size of jumps is misjudged, and must be learned.
        if np.count_nonzero(huge) != 1 or self.since_spike <= SPIKE_SPACING:
            return None
        self.since_spike = 0
        return huge

    def _correct(self, readings: Floats, innovation: Floats, compared: Flags) -> None:
        noise = self.noise_variance
        calm = 1 / (self.level_variance + noise)
        # Real jumps are isolated. After two in a row, it is S or the noise that is misjudged.
        allowance = JUMP_ALLOWANCE * (1 - 0.98 * self.jump_streak)
        rough = 1 / (self.level_variance + noise + allowance * self.jump_variance)
        contrast, squared = calm - rough, innovation**2
        jump = self._jump_probability(0.5 * (squared * contrast + np.log(rough / calm)) * compared)
        gain = (calm - jump * contrast) * compared
        # Doubt about which case holds leaves more uncertainty than either case would.
        shrink = gain - jump * (1 - jump) * squared * contrast**2

        self.sensitivity += self.cross * (gain * innovation)[:, None]
        self.covariances.subtract(self.cross, shrink)
        self.cross *= (noise * shrink)[:, None]
        self.level = readings - noise * gain * innovation
        self.level_variance = noise - noise**2 * shrink
        self._adapt(innovation * np.sqrt(calm), squared, jump * compared, compared)

    @staticmethod
    def _jump_probability(evidence: Floats) -> Floats:
        """A load step moves all outputs at once, so each one's odds start from the verdict of all."""
        together = min(max(JUMP_LOG_ODDS + float(evidence.sum()), -4.0), 4.0)
        return 0.5 + 0.5 * np.tanh(0.5 * (together + evidence))

    def _adapt(self, normalised: Floats, squared: Floats, jump: Floats, compared: Flags) -> None:
        self.samples += 1
        # The first guesses count for only a few samples.
        rate = self.settings.adaptation and max(self.settings.adaptation, 1 / (self.samples + 4))
        isolated = jump * (1 - self.last_jump)
        weight = compared - isolated
        surprise = np.minimum(normalised**2, 12.0)
        self.misfit += 0.2 * weight * (surprise - self.misfit)
        self.noise_variance = np.maximum(self.noise_variance * (1 + rate * weight * (surprise - 1)), self._least_noise)
        excess = np.minimum(squared, 9 * self.jump_variance) - self.jump_variance
        self.jump_variance += min(3 * rate, 0.5) * isolated * excess
        self.jump_variance = np.maximum(self.jump_variance, SMALLEST_JUMP * self.noise_variance)
        # Innovations that keep their sign mean that the level is followed too slowly.
        steady = np.copysign(np.sqrt(surprise), normalised) * (1 - jump)
        creep = self.creep * np.exp(3 * self.settings.adaptation * steady * self.last_innovation)
        self.creep = np.minimum(np.maximum(creep, CREEP_RANGE[0]), CREEP_RANGE[1])
        self.jump_streak, self.last_jump, self.last_innovation = jump * self.last_jump, jump, steady
