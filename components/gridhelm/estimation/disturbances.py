"""What moves the outputs besides the setpoints: measurement noise, process noise and jumps.

Their sizes are learned by covariance matching: each variance is nudged until the innovations have the size
that the filter expects, and are white.
"""

import numpy as np

from ..arrays import Flags, Floats

# The variances of a jump and of the process noise start at these multiples of the noise variance.
FIRST_JUMP, FIRST_PROCESS_NOISE = 100.0, 0.1
# A smaller jump could not be told from noise. Outside this range, the level would be frozen or unfiltered.
SMALLEST_JUMP, PROCESS_NOISE_RANGE = 10.0, (0.01, 10.0)
# The noise is never taken to be below this share of its first guess, so that the filter stays regular.
LEAST_NOISE = 0.03
# The first guesses count as this many samples.
GUESS_SAMPLES = 4
# One outlier counts as at most this many variances of the noise, and that many of a jump.
LARGEST_SURPRISE, LARGEST_JUMP = 12.0, 9.0
# An output has taken part in a jump if it moved by this many variances.
PART_IN_JUMP = 4.0
# Jumps and the process noise show in fewer samples than the noise, so they are learned this much faster.
HASTE = 3.0
MISFIT_RATE = 0.2  # a new topology must show within a few samples
# Real jumps are isolated. After two in a row, this share of a third is blamed on S or the noise.
STREAK_BLAME = 0.9
# An odd jump, such as a line trip, may have this many times the usual variance, in any direction.
ODD_JUMP = 5.0
USUAL_RISE = 1.01  # of the usual noise, in a sample
PATTERN_MEMORY = 200  # jumps


class Disturbances:
    """Loads move the outputs along a few directions only, which `pattern` holds.

    In the other directions, what looks like a jump is noise. A filter that followed it would send the
    controller after it, and credit S when it passes.
    """

    STATE = (
        "samples",
        "noise",
        "usual_noise",
        "creep",
        "jump_size",
        "jumps",
        "scatter",
        "pattern",
        "misfit",
        "streak",
        "last_jump",
        "last_innovation",
    )

    def __init__(self, noise_guess: Floats) -> None:
        outputs = len(noise_guess)
        self.samples = self.jumps = 0
        self.noise = noise_guess**2  # variance, like the others
        self.usual_noise = self.noise.copy()  # follows it down at once, and up only slowly
        self.creep = np.full(outputs, FIRST_PROCESS_NOISE)  # the process noise, over the noise
        self.jump_size = FIRST_JUMP * self.noise
        self.scatter = np.diag(self.jump_size)  # of the innovations at jumps, less their noise
        self.pattern = np.diag(self.jump_size)
        self.misfit = np.ones(outputs)  # running mean of the squared, normalised innovations between jumps
        self.streak = np.zeros(outputs)  # near 1 after two jumps in a row
        self.last_jump = np.zeros(outputs)
        self.last_innovation = np.zeros(outputs)
        self.least_noise = (LEAST_NOISE * noise_guess) ** 2

    @property
    def process_noise(self) -> Floats:
        return self.creep * self.noise

    def cases(self, P: Floats) -> Floats:
        """The levels' covariance P with no jump, with a usual one and with an odd one."""
        allowed = 1 - STREAK_BLAME * self.streak
        usual, odd = (
            self.pattern * allowed * allowed[:, None],
            np.diag(ODD_JUMP * self.jump_size * allowed**2),
        )
        return np.array([P, P + usual, P + odd])

    def learn(self, innovation: Floats, calm: Floats, jumped: float, compared: Flags, rate: float) -> None:
        """Take a sample's innovations, their covariance without a jump, and the probability of one."""
        self.samples += 1
        if not rate:
            return
        fast = max(rate, 1 / (self.samples + GUESS_SAMPLES))
        squared = innovation**2
        surprise = np.minimum(squared / calm.diagonal(), LARGEST_SURPRISE)
        # An output that stays put in a jump of the others has not jumped.
        jump = jumped * np.minimum(surprise / PART_IN_JUMP, 1.0)
        isolated = jumped * (1 - self.last_jump) * compared
        weight = compared - isolated
        self.misfit += MISFIT_RATE * weight * (surprise - self.misfit)
        self.noise = np.maximum(self.noise * (1 + fast * weight * (surprise - 1)), self.least_noise)
        self.usual_noise = np.minimum(self.usual_noise * USUAL_RISE, self.noise)
        # Innovations that keep their sign mean that the level is followed too slowly.
        steady = np.copysign(np.sqrt(surprise), innovation) * (1 - jumped)
        creep = self.creep * np.exp(HASTE * rate * steady * self.last_innovation)
        self.creep = np.clip(creep, *PROCESS_NOISE_RANGE)
        if jumped > 0.1:
            bounded = np.minimum(squared, LARGEST_JUMP * self.jump_size)
            self.jump_size += min(HASTE * fast, 0.5) * isolated * (bounded - self.jump_size)
            if jumped > 0.5 and isolated.sum() > 0.5 * len(isolated) and compared.all():
                self._learn_pattern(np.copysign(np.sqrt(bounded), innovation), calm)
        self.jump_size = np.maximum(self.jump_size, SMALLEST_JUMP * self.noise)
        self.streak, self.last_jump, self.last_innovation = jump * self.last_jump, jump, steady

    def _learn_pattern(self, innovation: Floats, calm: Floats) -> None:
        self.jumps = min(self.jumps + 1, PATTERN_MEMORY)
        self.scatter += (innovation * innovation[:, None] - calm - self.scatter) / self.jumps
        spread = np.sqrt(self.noise)
        scale = spread * spread[:, None]
        sizes, directions = np.linalg.eigh(self.scatter / scale)
        self.pattern = (directions * np.maximum(sizes, 0.0)).dot(directions.T) * scale
        # Few jumps say little of many outputs, so until there are enough each may also jump alone.
        self.pattern += np.diag(min(len(scale) / self.jumps, 1.0) ** 2 * self.jump_size)
