"""Measured data, interpolated linearly."""

from typing import Any

import numpy as np

from ..arrays import Floats


class TimeTable:
    """Holds its first and last rows outside its range. A target with column −1 reads as 1."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.times = np.array(data["time_s"], float)
        self.values = np.column_stack([data["values"], np.ones(len(self.times))])
        self.columns = np.array(data["column_of"], np.intp)

    def at(self, time: float) -> Floats:
        after = int(self.times.searchsorted(time, "right"))
        if after in (0, len(self.times)):
            return self.values[max(after - 1, 0)][self.columns]
        share = (time - self.times[after - 1]) / (self.times[after] - self.times[after - 1])
        before = self.values[after - 1]
        return (before + share * (self.values[after] - before))[self.columns]
