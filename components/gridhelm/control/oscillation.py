"""Finds an oscillation of the outputs by their autocorrelation.

An oscillation points the other way after half its period, and the same way after a whole one. Only the
outputs' direction is correlated, so that one large load step counts for no more than any other sample.
"""

import numpy as np

from ..arrays import Flags, Floats

# Periods of up to twice this many samples are found. A loop with four periods of delay swings with 18.
LONGEST_HALF_PERIOD = 15
# In samples. A growing swing must be found within about two of its periods, and healthy runs stay below 0.5.
MEMORY = 14.0
# A steady oscillation scores about 0.9, and loads that step at random about 0.1.
ALARM_SCORE = 0.66
# A sample has no direction if it is within this many standard deviations of the noise in every output, or
# below this share of the recent mean square.
NOISE_BAND, QUIET_SHARE = 3.0, 0.1
# An oscillation is easily mistaken for noise, so the noise level may rise only by this factor in a sample.
NOISE_RISE = 1.003
# A swing that was found without control is tolerated up to this many times its mean square, for this long.
TOLERANCE, TOLERANCE_MEMORY = 4.0, 2000.0


class OscillationDetector:
    STATE = ("noise", "mean", "swing", "tolerated", "directions", "correlation")

    def __init__(self, resolution: Floats) -> None:
        outputs = len(resolution)
        self._least_noise = resolution / 2
        self.noise = np.zeros(outputs)
        self.mean = np.full(outputs, np.nan)
        self.swing = self.tolerated = 0.0  # mean squares, in units of the noise
        self.directions = np.zeros((2 * LONGEST_HALF_PERIOD, outputs))  # the newest first
        self.correlation = np.zeros(2 * LONGEST_HALF_PERIOD)  # at lags of 1, 2, … samples

    @property
    def score(self) -> float:
        return float((self.correlation[1::2] - self.correlation[:LONGEST_HALF_PERIOD]).max() / 2)

    def update(self, outputs: Floats, usable: Flags, std: Floats) -> bool:
        """Take a sample and its noise, and tell whether the outputs oscillate."""
        std = np.maximum(std, self._least_noise)
        self.noise = np.minimum(NOISE_RISE * self.noise, std) if self.noise.any() else std
        self.mean = np.where(usable & np.isnan(self.mean), outputs, self.mean)
        deviation = np.where(usable, outputs - self.mean, 0.0)
        self.mean += deviation / LONGEST_HALF_PERIOD
        deviation /= self.noise
        square = float(deviation @ deviation)
        self.swing += (square - self.swing) / LONGEST_HALF_PERIOD
        self.tolerated *= 1 - 1 / TOLERANCE_MEMORY

        stands_out = square > QUIET_SHARE * self.swing and np.abs(deviation).max() > NOISE_BAND
        direction = deviation / square**0.5 if stands_out else np.zeros_like(deviation)
        self.correlation += (self.directions @ direction - self.correlation) / MEMORY
        self.directions[1:] = self.directions[:-1]
        self.directions[0] = direction
        return self.score > ALARM_SCORE and self.swing > self.tolerated

    def tolerate(self) -> None:
        self.tolerated = TOLERANCE * self.swing

    def reset(self) -> None:
        self.correlation.fill(0)
