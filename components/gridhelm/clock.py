"""Sample instants at offset + k·period."""

import math


class SampleClock:
    """Counts samples by their index, so that rounding in the host's time never loses or doubles one."""

    STATE = ("next_index", "reached")

    def __init__(self, period: float, offset: float, start_time: float) -> None:
        self.period = period
        self.offset = offset
        self.next_index = self._first_from(start_time)
        self.reached = float(start_time)

    def due(self, time: float, step: float) -> range:
        """The indices of the instants in [time, time + step) that have not been sampled yet."""
        if abs(time - self.reached) > 0.5 * self.period:
            # A saved state was resumed on another time axis.
            self.next_index = self._first_from(time)
        self.reached = time + step
        due = range(self.next_index, self._index_from(self.reached))
        if due:
            self.next_index = due.stop
        return due

    def _index_from(self, time: float) -> int:
        slack = 1e-6 + 4 * math.ulp(time) / self.period
        return math.ceil((time - self.offset) / self.period - slack)

    def _first_from(self, time: float) -> int:
        index = self._index_from(time)
        return max(index, 0) if time >= 0 else index
