"""What moves the outputs besides the setpoints: measurement noise, process noise and jumps.

Their sizes are learned by covariance matching: each variance is nudged until the innovations
have the size that the filter expects, and are white.

See Mehra, "Approaches to adaptive filtering", IEEE Trans. Automatic Control 17 (1972).
"""

import numpy as np

from ..arrays import Flags, Floats

# A jump's variance is at least the first multiple of the noise's, or it could not be told from noise.
# It starts at the second.
JUMP_SIZES = (10.0, 100.0)
# The process noise over the noise: the least, the first and the most. Beyond, the level would be frozen or
# unfiltered.
CREEP = (0.01, 0.1, 10.0)
# The noise is never taken to be below this share of its first guess, so that the filter stays regular.
LEAST_NOISE = 0.03
# The first guesses count as this many samples.
GUESS_SAMPLES = 4
# An innovation stands out from this many variances on, and counts as at most that many.
STANDS_OUT, LARGEST_SURPRISE = 4.0, 12.0
# Jumps and the process noise show in fewer samples than the noise, so they are learned this much faster.
HASTE = 3.0
MISFIT_RATE = 0.2  # a new topology must show within a few samples


class Disturbances:
    STATE = ("samples", "noise", "creep", "jump_size", "misfit", "last_jump", "last_innovation")

    def __init__(self, noise_guess: Floats) -> None:
        outputs = len(noise_guess)
        self.samples = 0
        self.noise = noise_guess**2  # variance, like the others
        self.creep = np.full(outputs, CREEP[1])
        self.jump_size = JUMP_SIZES[1] * self.noise
        self.misfit = np.ones(outputs)  # running mean of the squared, normalised innovations between jumps
        self.last_jump = np.zeros(outputs)
        self.last_innovation = np.zeros(outputs)
        self.least_noise = (LEAST_NOISE * noise_guess) ** 2

    @property
    def process_noise(self) -> Floats:
        return self.creep * self.noise

    def learn(self, innovation: Floats, calm: Floats, jumped: float, compared: Flags, rate: float) -> None:
        """Take a sample's innovations, their variances without a jump, and the probability of one."""
        self.samples += 1
        if not rate:
            return
        fast = max(rate, 1 / (self.samples + GUESS_SAMPLES))
        surprise = np.minimum(innovation**2 / calm, LARGEST_SURPRISE)
        # Real jumps are isolated. Surprises in a row are noise, or a wrong S.
        isolated = jumped * (1 - self.last_jump) * compared
        weight = compared - isolated
        self.misfit += MISFIT_RATE * weight * (surprise - self.misfit)
        self.noise = np.maximum(self.noise * (1 + fast * weight * (surprise - 1)), self.least_noise)
        # Innovations that keep their sign mean that the level is followed too slowly.
        signed = np.copysign(np.sqrt(surprise), innovation) * (1 - jumped)
        self.creep = np.clip(
            self.creep * np.exp(HASTE * rate * signed * self.last_innovation), CREEP[0], CREEP[2]
        )
        jump = np.minimum(innovation**2, LARGEST_SURPRISE * self.jump_size)
        self.jump_size += min(HASTE * fast, 0.5) * isolated * (jump - self.jump_size)
        self.jump_size = np.maximum(self.jump_size, JUMP_SIZES[0] * self.noise)
        # An output that stays put in a jump of the others has not jumped.
        self.last_jump, self.last_innovation = jumped * np.minimum(surprise / STANDS_OUT, 1.0), signed
