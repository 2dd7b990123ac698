"""Sensor noise and faults."""

import numpy as np

from ..arrays import Floats

HEALTHY, MISSING, FROZEN, STUCK_AT, OFFSET = range(5)


class Sensors:
    """A group of sensors that are read together. `fault` and `fault_value` are set by the study's events."""

    STATE = ("random", "fault", "fault_value", "readings")

    def __init__(self, size: int, seed: int, stream: int) -> None:
        self.random = np.random.default_rng([seed, stream])
        self.fault = np.zeros(size)
        self.fault_value = np.zeros(size)
        self.readings = np.full(size, np.nan)

    def read(self, truth: Floats, noise: Floats) -> Floats:
        readings = truth + noise * self.random.standard_normal(len(truth))
        if np.count_nonzero(self.fault):
            held = np.where(np.isnan(self.readings), readings, self.readings)
            cases = [readings, np.nan, held, self.fault_value, readings + self.fault_value]
            readings = np.choose(self.fault.astype(int), cases)  # type: ignore[arg-type]
        self.readings = readings
        return readings
