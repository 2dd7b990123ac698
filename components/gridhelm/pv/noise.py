"""The variances that the string's filter needs, learned from its innovations.

With the right variances, the normalised innovations z = e/√S are white, with E[z²] = 1. Each variance is
scaled by exp(rate·share·evidence), where `share` is its part in S. A large z² raises all of them. A z that
lasts from sample to sample speaks for the process, and one that alternates for the sensor.

See Mehra, "Approaches to adaptive filtering", IEEE Trans. Automatic Control 17 (1972).
"""

import math

from .string_filter import GATE, Innovation, StringNoise

# Each variance follows over about 1/rate samples.
SENSOR_RATE = 0.01
POWER_RATE = 0.03
CLOUD_RATE = 0.06  # a cloud's edge takes few samples
SETPOINT_RATE = 0.15
WANDER_RATE = 0.1
# The setpoint's variance counts with at least this share, so that it can rise from almost nothing.
LEAST_SHARE = 0.3
# Weight of z[k]·z[k−1] against z² − 1.
PERSISTENCE = 1.5
# The voltage's innovations may correlate this much, before the setpoint is taken to wander.
CHANCE = 0.05
# For about this many samples, the power's noise is taken to be like the voltage's, which shows sooner.
ALIKE = 40
# The first guess of the noise counts as this many samples.
GUESS_WEIGHT = 10
# The voltage is at first not trusted to follow the fitter's commands alone.
FIRST_SETPOINT, FIRST_WANDER = 0.01**2, 3e-4**2
# The least and the most of each variance. The sensors' least stands for the error of the model itself.
SENSOR_RANGE = (5e-4**2, 0.1**2)
FLOOR_RANGE = (2e-5**2, 0.03**2)
CLOUD_RANGE = (5e-4**2, 0.3**2)
SETPOINT_RANGE = (2e-4**2, 0.03**2)
WANDER_RANGE = (2e-5**2, 0.01**2)


def _scaled(variance: float, exponent: float, bounds: tuple[float, float]) -> float:
    variance *= math.exp(exponent)
    return bounds[0] if variance < bounds[0] else bounds[1] if variance > bounds[1] else variance


def _normalised(innovation: Innovation) -> float:
    z = innovation.miss / math.sqrt(innovation.variance)
    return GATE if z > GATE else -GATE if z < -GATE else z


class NoiseLearner:
    STATE = (
        "voltage",
        "power",
        "power_floor",
        "cloud",
        "setpoint",
        "wander",
        "voltage_z",
        "power_z",
        "count",
    )

    def __init__(self, noise: float, cloud_speed: float) -> None:
        self.voltage = self.power = noise**2
        self.power_floor = (0.02 * noise) ** 2
        self.cloud = cloud_speed**2
        self.setpoint = FIRST_SETPOINT  # of the controller's step of the voltage, about the expected one
        self.wander = FIRST_WANDER  # of the setpoint in any sample, as when the inverter holds the power
        self.voltage_z = self.power_z = 0.0
        self.count = 0

    def noise(self, knee_drift: float) -> StringNoise:
        return StringNoise(self.voltage, self.power, self.power_floor, self.cloud, knee_drift * knee_drift)

    def learn(self, voltage: Innovation, power: Innovation | None, stepped: bool, response: float) -> None:
        """`stepped` says that the controller has acted since the sample before."""
        self.count += 1
        early = 1 / (self.count + GUESS_WEIGHT)  # at first, the rate of a plain mean
        z, own = _normalised(voltage), voltage.sensor_variance / voltage.variance
        straying, self.voltage_z = z * self.voltage_z, z
        for_voltage, for_wander = own * (z * z - 1 - straying), WANDER_RATE * (straying - CHANCE)
        z = _normalised(power) if power else 0.0
        excess, lasting, self.power_z = z * z - 1, PERSISTENCE * z * self.power_z, z
        if power:
            per_voltage = power.by_voltage**2 / power.variance  # the share in S of a variance of the voltage
            per_setpoint, of_sensor = per_voltage * response**2, power.sensor_variance / power.variance
            of_setpoint = min(self.setpoint * per_setpoint, 1.0) if stepped else 0.0
            # Where the voltage is known only from its sensor, that sensor's noise shows in the power.
            for_voltage += per_voltage * (1 - own) ** 2 * voltage.sensor_variance * excess
            for_wander += SETPOINT_RATE * min(self.wander * per_setpoint, 1.0) * excess
            if stepped:
                exponent = SETPOINT_RATE * max(of_setpoint, LEAST_SHARE) * excess
                self.setpoint = _scaled(self.setpoint, exponent, SETPOINT_RANGE)
            of_floor, evidence = self.power_floor / power.variance, POWER_RATE * (excess - lasting)
            self.power_floor = _scaled(self.power_floor, of_floor * evidence, FLOOR_RANGE)
            self.power += early * ALIKE / (self.count + ALIKE) * (self.voltage - self.power)
            self.power = _scaled(self.power, (of_sensor - of_floor) * evidence, SENSOR_RANGE)
            evidence = CLOUD_RATE * ((1 - of_sensor) * excess + lasting + straying)
            self.cloud = _scaled(self.cloud, (1 - of_setpoint) * evidence, CLOUD_RANGE)
        self.voltage = _scaled(self.voltage, min((SENSOR_RATE + early) * for_voltage, 1.0), SENSOR_RANGE)
        self.wander = _scaled(self.wander, for_wander, WANDER_RANGE)
