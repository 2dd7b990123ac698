"""An extended Kalman filter that follows an array's light and learns its shape from (voltage, power)."""

import math

import numpy as np

from .shape import Shape

LIGHT, TREND, KNEE, SOFTNESS, RESISTANCE = range(5)
# The knee's spread covers cell temperatures of about 25 ± 40 °C at two standard deviations.
_PRIOR_STD = (1.0, 0.02, 0.06, 0.005, 0.02)
_BOUNDS = ((1e-9, 3.0), (-1.0, 1.0), (0.6, 1.3), (0.02, 0.08), (0.0, 0.2))
# A sample further than this many standard deviations from the prediction is a step of the light.
_STEP_GATE = 4.0


class ShapeFilter:
    """The state is the light, its trend per second, and the three constants of `Shape`."""

    STATE = ("mean", "covariance")

    def __init__(self, nominal: Shape) -> None:
        self.mean = np.array([nominal.light / 2, 0.0, *nominal[1:]])
        self.covariance = np.diag(_PRIOR_STD) ** 2

    def shape(self, ahead: float = 0.0) -> Shape:
        """The shape expected in `ahead` seconds."""
        light, trend, *constants = self.mean.tolist()
        return Shape(max(light + ahead * trend, 0.5 * light), *constants)

    def predict(self, seconds: float, cloud_speed: float, knee_drift: float) -> None:
        mean, covariance = self.mean, self.covariance
        mean[LIGHT] = max(mean[LIGHT] + seconds * mean[TREND], 0.5 * mean[LIGHT])
        covariance[LIGHT] += seconds * covariance[TREND]
        covariance[:, LIGHT] += seconds * covariance[:, TREND]
        covariance[TREND, TREND] += seconds * cloud_speed**2
        for state, drift in (KNEE, knee_drift), (SOFTNESS, 0.1 * knee_drift), (RESISTANCE, 0.1 * knee_drift):
            if covariance[state, state] < _PRIOR_STD[state] ** 2:
                covariance[state, state] += seconds * drift**2

    def forget_light(self, seconds: float, knee_drift: float) -> None:
        """Let time pass unseen: the light may be anything, and the cells may have cooled."""
        self.predict(seconds, 0.0, 10 * knee_drift)
        self.mean[TREND] = 0
        self.covariance[:KNEE] = self.covariance[:, :KNEE] = 0
        self.covariance[LIGHT, LIGHT], self.covariance[TREND, TREND] = (
            _PRIOR_STD[LIGHT] ** 2,
            _PRIOR_STD[TREND] ** 2,
        )

    def correct(self, voltage: float, power: float, noise: float) -> float:
        """Take a sample, and return its voltage with the noise removed.

        Both coordinates are noisy, and the curve is steep. Linearising at the raw sample would flatten
        the learned slope, so the sample is moved onto the curve and the update repeated there.
        """
        voltage_variance = (noise * voltage) ** 2
        power_variance = noise**2 * (power**2 + 0.01)
        prior = self.mean.tolist()
        state, v, p = prior, voltage, power
        for iteration in range(8):
            light, _, knee, softness, resistance = state
            current = p / v
            exponent = min((v + resistance * current - knee) / softness, 2.0)
            diode = math.exp(exponent)
            steep = diode / softness
            by_power = -(1 + steep * resistance) / v
            by_voltage = -steep - by_power * current
            gradient = (1.0, 0.0, steep, steep * exponent, -steep * current)
            misfit = light - current - diode + by_voltage * (voltage - v) + by_power * (power - p)
            misfit += prior[LIGHT] - light + steep * (prior[KNEE] - knee)
            misfit += steep * (
                exponent * (prior[SOFTNESS] - softness) - current * (prior[RESISTANCE] - resistance)
            )
            spread = self.covariance.dot(gradient)
            variance = (
                float(spread.dot(gradient)) + by_voltage**2 * voltage_variance + by_power**2 * power_variance
            )
            if iteration == 0 and misfit**2 > _STEP_GATE**2 * variance:
                self.covariance[LIGHT, LIGHT] += misfit**2
                spread[LIGHT] += misfit**2
                variance += misfit**2
            pull = misfit / variance
            state = [
                min(max(before - pull * gain, low), high)
                for before, gain, (low, high) in zip(prior, spread.tolist(), _BOUNDS, strict=True)
            ]
            moved = voltage - pull * by_voltage * voltage_variance
            change = abs(moved - v) + abs(state[KNEE] - knee)
            v, p = moved, power - pull * by_power * power_variance
            if iteration and change < 1e-3:
                break
        self.mean = np.array(state)
        self.covariance -= spread[:, None] * spread / variance
        return v
