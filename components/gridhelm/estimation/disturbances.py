"""What moves the outputs besides the setpoints: noise, creep and jumps. Their sizes are learned."""

import numpy as np

from ..arrays import Flags, Floats

# Variances of jumps and of creep are kept within these multiples of the noise variance.
SMALLEST_JUMP = 10.0
CREEP_RANGE = (0.01, 10.0)
# An odd jump, such as a line trip, may have this many times the usual variance, in any direction.
ODD_JUMP = 5.0
USUAL_RISE = 1.01  # in a sample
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
        self.creep = np.full(outputs, 0.1)  # per sample, over the noise
        self.jump_size = 100 * self.noise
        self.scatter = np.diag(self.jump_size)  # of the innovations at jumps, less their noise
        self.pattern = np.diag(self.jump_size)
        self.misfit = np.ones(outputs)  # running mean of the squared, normalised innovations between jumps
        self.streak = np.zeros(outputs)  # near 1 after two jumps in a row
        self.last_jump = np.zeros(outputs)
        self.last_innovation = np.zeros(outputs)
        self.least_noise = (0.03 * noise_guess) ** 2

    @property
    def process_noise(self) -> Floats:
        return self.creep * self.noise

    def cases(self, calm: Floats) -> Floats:
        """The innovations' covariance with no jump, with a usual one and with an odd one."""
        # Real jumps are isolated. After two in a row, it is S or the noise that is misjudged.
        allowed = 1 - 0.9 * self.streak
        cases = np.array([calm, calm + self.pattern * allowed * allowed[:, None], calm])
        cases[2].ravel()[:: len(calm) + 1] += ODD_JUMP * self.jump_size * allowed**2
        return cases

    def learn(self, innovation: Floats, calm: Floats, jumped: float, compared: Flags, rate: float) -> None:
        """Take a sample's innovations, their covariance without a jump, and the probability of one."""
        self.samples += 1
        if not rate:
            return
        # The first guesses count for only a few samples.
        fast = max(rate, 1 / (self.samples + 4))
        squared = innovation**2
        surprise = np.minimum(squared / calm.diagonal(), 12.0)
        # An output that stays put in a jump of the others has not jumped.
        jump = jumped * np.minimum(surprise / 4, 1.0)
        isolated = jumped * (1 - self.last_jump) * compared
        weight = compared - isolated
        self.misfit += 0.2 * weight * (surprise - self.misfit)
        self.noise = np.maximum(self.noise * (1 + fast * weight * (surprise - 1)), self.least_noise)
        self.usual_noise = np.minimum(self.usual_noise * USUAL_RISE, self.noise)
        # Innovations that keep their sign mean that the level is followed too slowly.
        steady = np.copysign(np.sqrt(surprise), innovation) * (1 - jumped)
        creep = self.creep * np.exp(3 * rate * steady * self.last_innovation)
        self.creep = np.minimum(np.maximum(creep, CREEP_RANGE[0]), CREEP_RANGE[1])
        if jumped > 0.1:
            bounded = np.minimum(squared, 9 * self.jump_size)
            self.jump_size += min(3 * fast, 0.5) * isolated * (bounded - self.jump_size)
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
        self.pattern.ravel()[:: len(scale) + 1] += min(len(scale) / self.jumps, 1.0) ** 2 * self.jump_size
