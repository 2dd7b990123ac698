"""The nameplate's curve, from which both fitters start: a diode with a series resistance.

Voltage is in units of the nameplate's open-circuit voltage, and power in units of the rating.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

# n·kT/q over the open-circuit voltage of a silicon cell: about 27 mV in 0.65 V.
TYPICAL_SOFTNESS = 0.041
# The fitted interval starts this far below the maximum power point.
MARGIN = 0.04
NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2


class Shape(NamedTuple):
    """current = light − exp((voltage + resistance·current − knee) / softness)"""

    light: float
    knee: float
    softness: float
    resistance: float

    @classmethod
    def from_nameplate(cls, peak_voltage: float) -> "Shape":
        """The curve with an open-circuit voltage of 1, and a maximum power of 1 at `peak_voltage`."""
        resistance, softness = 0.0, TYPICAL_SOFTNESS
        for _ in range(20):
            diode = softness / (peak_voltage**2 - resistance)
            light = 1 / peak_voltage + diode
            resistance = max(peak_voltage * (1 - peak_voltage - softness * math.log(light / diode)), 0.005)
        return cls(light, 1 - softness * math.log(light), softness, resistance)

    def diode_current(self, voltage: float, current: float) -> float:
        return math.exp(min((voltage + self.resistance * current - self.knee) / self.softness, 2.0))

    def through(self, voltage: float, power: float) -> "Shape":
        """This shape under the light that gives `power` at `voltage`."""
        current = max(power, 0.0) / voltage
        return Shape(current + self.diode_current(voltage, current), *self[1:])

    def peak(self) -> tuple[float, float]:
        """The voltage and the power of the maximum."""
        light, knee, softness, resistance = self
        diode = 0.06 * light
        for _ in range(4):  # contracts by about softness/voltage each time
            current = light - diode
            voltage = knee + softness * math.log(diode) - resistance * current
            diode = light * softness / (softness + max(voltage - resistance * current, softness))
        return voltage, max(voltage * current, 0.0)

    def samples(self, peak_voltage: float, lowest: float = math.inf) -> tuple[Floats, Floats]:
        """Nine points (voltages, powers), from below both the maximum and `lowest` up to open circuit."""
        light, knee, softness, resistance = self
        last = knee + softness * math.log(light)
        first = min(min(peak_voltage - MARGIN, lowest) + 0.96 * resistance * light, last - 2 * softness)
        diode_voltage = first + (last - first) * NODES
        current = light - np.exp((diode_voltage - knee) / softness)
        voltage = diode_voltage - resistance * current
        return voltage, voltage * current
