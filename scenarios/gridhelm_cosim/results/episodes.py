"""When each status flag was up, each output beyond a limit, and the site an island, from every row."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridhelm.arrays import Floats

from ..studies import Study
from ..studies.outputs import VOLTAGE_BAND, Output
from ..studies.schema import starts_connected
from .signals import unit_of

# A report lists this many episodes of one kind, and counts the rest.
LISTED = 6


@dataclass
class Spans:
    """Runs of consecutive rows in which something was so. Each has the times of its first and last row."""

    listed: list[list[float]] = field(default_factory=list)
    count: int = 0
    rows: int = 0
    last: float = 0.0  # the time of the last such row
    _going_on: bool = False

    def add(self, time: Floats, so: Any) -> None:
        edges = np.flatnonzero(np.diff(so, prepend=False, append=False))
        for first, after in edges.reshape(-1, 2):
            self.last = float(time[after - 1])
            self.count += not (first == 0 and self._going_on)
            if self.count == len(self.listed):
                self.listed[-1][1] = self.last
            elif self.count <= LISTED:
                self.listed.append([float(time[first]), self.last])
        self.rows += int(so.sum())
        self._going_on = bool(so[-1])


def where_held(output: Output, closed: Any, values: Floats) -> Floats:
    """NaN where the breaker's state leaves the DERs no say over the output."""
    held = np.where(closed > 0.5, output.KIND.is_held(True), output.KIND.is_held(False))
    return np.where(held, values, np.nan)


class Episodes:
    def __init__(self, study: Study) -> None:
        self._outputs, self._connected = study.outputs, starts_connected(study)
        self.islanded, self.outside_band = Spans(), Spans()
        self.flags: dict[tuple[str, int], Spans] = defaultdict(Spans)  # by status column and bit
        self.beyond: dict[tuple[str, str], Spans] = defaultdict(Spans)  # by output, and "min" or "max"
        self.last_row: dict[str, float] = {}

    def add(self, table: dict[str, Floats]) -> None:
        """`table` has the columns of timeseries.csv."""
        time = table["time_s"]
        self.last_row = {name: float(values[-1]) for name, values in table.items()}
        for column in [name for name in table if name.endswith("_status")]:
            status = np.nan_to_num(table[column]).astype(int)
            seen = int(np.bitwise_or.reduce(status)) | sum(bit for name, bit in self.flags if name == column)
            for bit in (1 << place for place in range(seen.bit_length()) if seen >> place & 1):
                self.flags[column, bit].add(time, status & bit > 0)
        if "voltage_min_pu" in table:
            low, high = VOLTAGE_BAND
            self.outside_band.add(time, (table["voltage_min_pu"] < low) | (table["voltage_max_pu"] > high))
        closed = table.get("breaker_closed", np.full(len(time), self._connected))
        self.islanded.add(time, closed == 0)
        for name, output in self._outputs.items():
            values = where_held(output, closed, table[f"{name}_{unit_of(name)}"])
            if output.min is not None:
                self.beyond[name, "min"].add(time, values < output.min)
            if output.max is not None:
                self.beyond[name, "max"].add(time, values > output.max)
