"""The robust controller's excitation: as much as the errors pay for, and none on a quiet grid."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats

# The variance that excitation may add to an output: the first share of its own mean square error, and the
# second of the lasting cost of all outputs, which only a better S can remove.
OWN_SHARE, LASTING_SHARE = 0.03, 0.3
# The grid is quiet while every mean square error is below this multiple of the noise. If it is not, each
# output can afford this share of its noise, so that one calm output does not forbid all learning.
QUIET, NOISE_SHARE = 2.0, 0.1
# At the start each output can afford this multiple of its noise, which fades over this many samples.
COMMISSIONING_SHARE, COMMISSIONING_SAMPLES = 8.0, 20.0
# The chance that an input's sign flips at a new sample. A half makes the signal white.
FLIP_CHANCE = 0.5
# While an output does not answer, a probe may add this share of its variance and this multiple of its noise,
# with at most this amplitude.
PROBE_SHARE, PROBE_NOISE, LARGEST_PROBE = 0.04, 9.0, 0.25
PROBE_FLIP_CHANCE = 0.25


class Errors(NamedTuple):
    """Running statistics of the errors."""

    mean_square: Floats
    variance: Floats
    noise_variance: Floats
    lasting_cost: float  # the weighted sum of squares that is neither noise nor passing
    samples: int


def affordable_variance(errors: Errors, weight: Floats, room: Floats, ease: float) -> Floats:
    """What excitation may add to each output. `room` is its distance from its nearest limit.

    `ease` is 1 where there are few enough inputs to learn them all at the start.
    """
    disturbance = np.maximum(errors.mean_square - QUIET * errors.noise_variance, 0.0)
    commissioning = ease * COMMISSIONING_SHARE * np.exp(-errors.samples / COMMISSIONING_SAMPLES)
    with_target = OWN_SHARE * disturbance + LASTING_SHARE * errors.lasting_cost / (weight**2 + 1e-30)
    budget = np.minimum(np.where(weight > 0, with_target, np.inf), OWN_SHARE * room**2)
    return np.maximum(budget, (NOISE_SHARE * disturbance.any() + commissioning) * errors.noise_variance)


class Excitation:
    """A pseudo-random binary signal on each input, in step limits.

    It is a displacement, and each step is the change of it, so excitation is no random walk.
    """

    STATE = ("signs", "displacement", "probe")

    def __init__(self, inputs: int, random: np.random.Generator) -> None:
        self._random = random
        self.signs = random.choice([-1.0, 1.0], inputs)
        self.displacement, self.probe = np.zeros((2, inputs))

    def flip(self) -> None:
        self.signs = np.where(self._random.random(len(self.signs)) < FLIP_CHANCE, -self.signs, self.signs)

    def learning_step(self, wanted: Floats, gain_variance: Floats, budget: Floats, radius: float) -> Floats:
        """The step to the `wanted` amplitudes, or to as much of them as the outputs can afford."""
        # Stage 2 cancels the known effect, so the harm is that of the uncertain part. The inputs share it.
        harm = len(wanted) * (gain_variance / (budget[:, None] + 1e-30)).max(axis=0)
        amplitude = np.minimum(wanted, (harm + 1e-30) ** -0.5)
        amplitude *= min(1.0, radius / (np.linalg.norm(amplitude) + 1e-30))
        step = np.clip(amplitude * self.signs - self.displacement, -1.0, 1.0)
        self.displacement = self.displacement + step
        return step

    def probing_step(self, late: Flags, gain: Floats, errors: Errors) -> Floats:
        """A step that a late output would show, so that the estimator notices when it answers again.

        It goes along the row of the late output that would show it best.
        """
        before, self.probe = self.probe, np.zeros_like(self.probe)
        square = (gain**2).sum(axis=1)
        if (late & (square > 0)).any():
            best = np.argmax(late * square / (errors.noise_variance + 1e-30))
            effect = np.sqrt(PROBE_SHARE * errors.variance[best] + PROBE_NOISE * errors.noise_variance[best])
            # It turns slowly, or a slow plant would seem not to answer either.
            turn = -1.0 if self._random.random() < PROBE_FLIP_CHANCE else 1.0
            probe = turn * np.copysign(effect, gain[best] @ before) * gain[best] / square[best]
            self.probe = np.clip(probe, -LARGEST_PROBE, LARGEST_PROBE)
        return self.probe - before
