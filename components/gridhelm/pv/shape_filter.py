"""An extended Kalman filter that follows an array's light and learns its shape from (voltage, power).

The light enters as the open-circuit voltage, knee + softness·ln(light). A sample then says

    open circuit = knee + softness·ln(current + diode current),

which is linear in the state both at open circuit and below the maximum. With the light itself as the
state, the linearisation would turn with every cloud, and the filter would learn what it has not seen.
"""

import math

import numpy as np

from ..arrays import Floats
from .shape import Shape

OPEN_CIRCUIT, TREND, KNEE, SOFTNESS, RESISTANCE = range(5)
KNEE_STD = 0.0125
PRIOR_STD = (0.15, 0.001, KNEE_STD, 0.005, 0.02)
_BOUNDS = ((0.1, 1.5), (-0.05, 0.05), (0.6, 1.3), (0.02, 0.08), (0.0, 0.2))
# A sample further than this many standard deviations from the prediction is a step of the light.
_STEP_GATE = 4.0
# Temperature moves the whole curve.
_WARMING = np.outer([1, 0, 1, 0, 0], [1, 0, 1, 0, 0])


class ShapeFilter:
    """Works in place on the arrays that it is given."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        self.mean = mean
        self.covariance = covariance

    def shape(self, ahead: float = 0.0) -> Shape:
        """The shape expected in `ahead` seconds."""
        open_circuit, trend, knee, softness, resistance = self.mean.tolist()
        light = math.exp(min((open_circuit + ahead * trend - knee) / softness, 1.0))
        return Shape(light, knee, softness, resistance)

    def light_statistics(self) -> tuple[float, float]:
        """The light's relative change per second, and its relative standard deviation."""
        open_circuit, trend, knee, softness, _ = self.mean.tolist()
        gradient = (1.0, 0.0, -1.0, (knee - open_circuit) / softness, 0.0)
        return trend / softness, math.sqrt(abs(self.covariance.dot(gradient).dot(gradient))) / softness

    def predict(self, seconds: float, cloud_speed: float, knee_drift: float) -> None:
        mean, covariance = self.mean, self.covariance
        mean[OPEN_CIRCUIT] += seconds * mean[TREND]
        covariance[OPEN_CIRCUIT] += seconds * covariance[TREND]
        covariance[:, OPEN_CIRCUIT] += seconds * covariance[:, TREND]
        open_circuit, _, knee, softness, _ = mean.tolist()
        # In weak light, as at dawn, a small change is a large share.
        weakness = max(0.3 * math.exp(min((knee - open_circuit) / softness, 5.0)), 1.0)
        covariance[TREND, TREND] += seconds * (cloud_speed * softness * weakness) ** 2
        if covariance[KNEE, KNEE] < PRIOR_STD[KNEE] ** 2:
            covariance += seconds * knee_drift**2 * _WARMING

    def forget_light(self, seconds: float, knee_drift: float) -> None:
        """Let time pass unseen: the light may be anything."""
        self.mean[TREND] = 0
        self.predict(seconds, 0.0, knee_drift)
        self.covariance[:KNEE] = self.covariance[:, :KNEE] = 0
        for state in OPEN_CIRCUIT, TREND:
            self.covariance[state, state] = PRIOR_STD[state] ** 2

    @staticmethod
    def _expected_voltage(state: list[float], current: float) -> float:
        """The voltage at this current; 0 if the current is too near the light for that to be well defined."""
        open_circuit, _, knee, softness, resistance = state
        left = 1 - current * math.exp(min((knee - open_circuit) / softness, 50.0))
        return open_circuit + softness * math.log(left) - resistance * current if left > 0.15 else 0.0

    def correct(self, voltage: float, power: float, noise: float) -> tuple[float, float]:
        """Take a sample. Returns its voltage with the noise removed, and its log-likelihood.

        Both coordinates are noisy, and the curve is steep. Linearising at the raw sample would flatten
        the learned slope. So the filter linearises where it expected a sample of this current. Near the
        maximum, or after a surprise, that point is unreliable, and it iterates towards the sample instead.
        """
        voltage_variance, power_variance = (noise * voltage) ** 2, noise**2 * (power**2 + 0.001)
        prior = self.mean.tolist()
        knee, softness, resistance = prior[KNEE:]
        expected = self._expected_voltage(prior, power / voltage)
        direct = abs(expected - voltage) < 0.01 + 4 * noise
        v, p = (expected, power * expected / voltage) if direct else (voltage, power)
        surprise = 0.0
        for iteration in range(10):
            current = max(p, 0.0) / v
            exponent = min((v + resistance * current - knee) / softness, 50.0)
            light = current + math.exp(exponent)
            share, log_light = 1 - current / light, math.log(light)
            by_softness = share * exponent - log_light
            by_power = -(share * resistance + softness / light) / v if p > 0 else 0.0
            by_voltage = -share - by_power * current
            gradient = (1.0, 0.0, share - 1, by_softness, -share * current)
            misfit = prior[OPEN_CIRCUIT] - knee - softness * log_light
            misfit += by_voltage * (voltage - v) + by_power * (power - p) + (share - 1) * (prior[KNEE] - knee)
            misfit += by_softness * (prior[SOFTNESS] - softness) - share * current * (
                prior[RESISTANCE] - resistance
            )
            spread = self.covariance.dot(gradient)
            gains = spread.tolist()
            variance = gains[0] + (share - 1) * gains[2] + by_softness * gains[3] - share * current * gains[4]
            variance += by_voltage**2 * voltage_variance + by_power**2 * power_variance
            if iteration == 0 and misfit**2 > _STEP_GATE**2 * variance:
                self.covariance[OPEN_CIRCUIT, OPEN_CIRCUIT] += misfit**2
                spread[OPEN_CIRCUIT] = gains[OPEN_CIRCUIT] = gains[OPEN_CIRCUIT] + misfit**2
                variance, surprise = variance + misfit**2, 0.5 * _STEP_GATE**2
            pull = misfit / variance
            state = [
                min(max(before - pull * gain, low), high)
                for before, gain, (low, high) in zip(prior, gains, _BOUNDS, strict=True)
            ]
            moved = voltage - pull * by_voltage * voltage_variance
            change = abs(moved - v) + abs(state[KNEE] - knee)
            v, p = moved, power - pull * by_power * power_variance
            knee, softness, resistance = state[KNEE:]
            if (direct and change < 0.01) or (iteration and change < 1e-3):
                break
        self.mean[:] = state
        self.covariance -= spread[:, None] * spread / variance
        # As a density of the power, since the misfit's own scale differs between shapes.
        per_power = (share * resistance + softness / light) / v
        return v, -0.5 * (misfit * pull + math.log(abs(variance) / per_power**2 + 1e-300) + surprise)
