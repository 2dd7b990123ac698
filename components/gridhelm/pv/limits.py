"""The inverter's window of DC voltages: the paper's lower and upper bounds on v."""

from typing import NamedTuple

# An upper limit at this many volts is no limit.
NO_VOLTAGE_LIMIT = 1e6


class VoltageLimits(NamedTuple):
    low: float = 0.0
    high: float = NO_VOLTAGE_LIMIT

    def clip(self, voltage: float) -> float:
        return min(max(voltage, self.low), self.high)


UNLIMITED = VoltageLimits()
