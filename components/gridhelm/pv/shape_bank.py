"""Several shape filters, one for each guess of the cells' temperature, until the samples pick one.

One filter alone would linearise its first samples at the wrong side of the knee, and trust the result.
"""

import math

import numpy as np

from .shape import Shape
from .shape_filter import KNEE, KNEE_STD, OPEN_CIRCUIT, PRIOR_STD, RESISTANCE, SOFTNESS, ShapeFilter

# From the nameplate's knee. They span cell temperatures of about −25 to 90 °C.
KNEE_GUESSES = np.arange(-8, 7) * 2 * KNEE_STD
KNEE_SPREAD = 0.08
# A guess is dropped once its log-likelihood is this far behind the best.
HOPELESS = 12.0


class ShapeBank:
    STATE = ("means", "covariances", "scores")

    def __init__(self, nominal: Shape) -> None:
        self._nominal = nominal
        self.restart()

    def restart(self) -> None:
        self.means = np.tile([self._nominal.knee, 0.0, *self._nominal[1:]], (len(KNEE_GUESSES), 1))
        self.means[:, [OPEN_CIRCUIT, KNEE]] += KNEE_GUESSES[:, None]
        self.covariances = np.tile(np.diag(PRIOR_STD) ** 2, (len(KNEE_GUESSES), 1, 1))
        self.scores = -0.5 * (KNEE_GUESSES / KNEE_SPREAD) ** 2

    @property
    def best(self) -> ShapeFilter:
        return self._filter(int(self.scores.argmax()))

    def take(
        self, voltage: float, power: float, seconds: float, drifts: tuple[float, float], noise: float
    ) -> float:
        """Take a sample `seconds` after the last, and return its voltage with the noise removed."""
        voltages, alive = {}, self._alive()
        for guess in alive:
            member = self._filter(guess)
            member.predict(seconds, *drifts)
            voltages[guess], log_likelihood = member.correct(voltage, power, noise)
            self.scores[guess] += log_likelihood if len(alive) > 1 else 0.0
        if len(alive) == 1:
            if self._is_lost(self.means[alive[0]].tolist()):
                self.restart()
            return voltages[alive[0]]
        best = int(self.scores.argmax())
        self.scores -= self.scores[best]
        # Guesses that have met the best one say nothing more.
        met = np.abs(self.means[:, KNEE] - self.means[best, KNEE]) < 0.1 * KNEE_STD
        self.scores[met | ~(self.scores > -HOPELESS)] = -np.inf
        self.scores[best] = 0.0
        return voltages[best]

    def forget_light(self, seconds: float, knee_drift: float) -> None:
        for guess in self._alive():
            self._filter(guess).forget_light(seconds, knee_drift)

    def disagreement(self) -> float:
        """The standard deviation of the light's logarithm between the guesses."""
        alive = self._alive()
        if len(alive) == 1:
            return 0.0
        misses = np.log([self._filter(guess).shape().light / self.best.shape().light for guess in alive])
        return math.sqrt(np.average(misses**2, weights=np.exp(self.scores[alive])))

    def _is_lost(self, state: list[float]) -> bool:
        """A wrong knee shows as a shape that no array has."""
        nominal = (SOFTNESS, self._nominal.softness), (RESISTANCE, self._nominal.resistance)
        return any(abs(state[index] - value) > 3.5 * PRIOR_STD[index] for index, value in nominal)

    def _alive(self) -> list[int]:
        return [guess for guess, score in enumerate(self.scores.tolist()) if score > -math.inf]

    def _filter(self, guess: int) -> ShapeFilter:
        return ShapeFilter(self.means[guess], self.covariances[guess])
