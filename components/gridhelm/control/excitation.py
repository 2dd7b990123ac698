"""The robust controller's excitation: as much as the errors pay for, and none on a quiet grid."""

import numpy as np

from ..arrays import Flags, Floats, Indices

# A probe adds this multiple of the noise's variance to a late output, and this share of the output's own.
PROBE_SIZE = (9.0, 0.04)
LARGEST_PROBE = 0.25  # in step limits
# The chance that a probe turns round. If it did so quickly, a slow plant would seem not to answer either.
PROBE_TURN = 0.25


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

    def learning_step(self, wanted: Floats, gain_variance: Floats, budget: Floats, noise: Floats) -> Floats:
        """The step to the `wanted` amplitudes, cut to add at most `budget` to each output's variance."""
        # Stage 2 cancels the known effect, so the harm is that of the uncertain part. The inputs share it.
        harm = np.count_nonzero(wanted) * (gain_variance / (budget[:, None] + 1e-30)).max(axis=0)
        amplitude = np.minimum(wanted, (harm + 1e-30) ** -0.5)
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
