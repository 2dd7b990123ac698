"""The robust controller's excitation: as much as the errors pay for, and none on a quiet grid."""

import numpy as np

from ..arrays import Flags, Floats, Indices
from .knowledge import Errors

# The variance that excitation may add to an output: the first share of what disturbs it, or of its room to a
# limit, and the second of the lasting cost of all outputs, which only a better S can remove.
OWN_SHARE, LASTING_SHARE = 0.03, 0.3
# At the start, excitation may add this multiple of the noise's variance, over the number of inputs. That
# fades over so many samples.
COMMISSIONING, COMMISSIONING_SAMPLES = 300.0, 20.0
# More inputs than this share the amplitude of so many. A sample teaches no more for there being more of them,
# and each stirs the buses near it, which the budget does not see.
MOST_EXCITED = 300
# A probe adds this multiple of the noise's variance to a late output, and this share of the output's own.
PROBE_SIZE = (9.0, 0.04)
LARGEST_PROBE = 0.25  # in step limits
# The chance that a probe turns round. If it did so quickly, a slow plant would seem not to answer either.
PROBE_TURN = 0.25


def budget(errors: Errors, noise: Floats, room: Floats, W: Floats, inputs: int) -> Floats:
    """The variance that excitation may add to each output, given that of its noise."""
    disturbance = np.maximum(errors.mean_square - 2 * noise, 0.0)
    for_targets = OWN_SHARE * disturbance + LASTING_SHARE * errors.lasting_cost / (W**2 + 1e-30)
    usual = np.minimum(np.where(W > 0, for_targets, np.inf), OWN_SHARE * room**2)
    return np.maximum(usual, COMMISSIONING / inputs * np.exp(-errors.samples / COMMISSIONING_SAMPLES) * noise)


class Excitation:
    """A pseudo-random binary signal on each input, in step limits.

    It is a displacement, and each step is the change of it, so excitation is no random walk.
    """

    STATE = ("signs", "displacement", "probe")

    def __init__(self, leaders: Indices, random: np.random.Generator) -> None:
        """Each input takes the sign of its leader."""
        self._leaders, self._random = leaders, random
        self.flip()
        self.displacement, self.probe = np.zeros((2, len(leaders)))

    def flip(self) -> None:
        self.signs = 2.0 * self._random.integers(2, size=len(self._leaders))[self._leaders] - 1

    def learning_step(self, wanted: Floats, gain_variance: Floats, allowed: Floats, noise: Floats) -> Floats:
        """The step to the `wanted` amplitudes, cut to add at most `allowed` to each output's variance."""
        # Stage 2 cancels the known effect, so the harm is that of the uncertain part. The inputs share it.
        harm = np.count_nonzero(wanted) * (gain_variance / (allowed[:, None] + 1e-30)).max(axis=0)
        amplitude = np.minimum(wanted * min(MOST_EXCITED / len(wanted), 1.0), (harm + 1e-30) ** -0.5)
        # What no output would show above its noise is travel for nothing.
        amplitude *= (gain_variance @ amplitude**2 > noise).any()
        step = np.clip(amplitude * self.signs - self.displacement, -1.0, 1.0)
        self.displacement = self.displacement + step
        return step

    def probing_step(self, late: Flags, gain: Floats, noise: Floats, variance: Floats) -> Floats:
        """A step that a late output would show, so that the estimator notices when it answers again.

        It goes along the row of the late output that would show it best.
        """
        before, self.probe = self.probe, np.zeros_like(self.probe)
        square = (gain**2).sum(axis=1)
        if (late & (square > 0)).any():
            best = np.argmax(late * square / (noise + 1e-30))
            turn = -1.0 if self._random.random() < PROBE_TURN else 1.0
            effect = turn * np.copysign(
                np.sqrt(np.dot(PROBE_SIZE, [noise[best], variance[best]])), gain[best] @ before
            )
            self.probe = np.clip(effect * gain[best] / square[best], -LARGEST_PROBE, LARGEST_PROBE)
        return self.probe - before
