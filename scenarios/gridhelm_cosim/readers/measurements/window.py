"""Cut the run's window out of a recording, and bridge its short gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .cells import quoted
from .clock import find_start
from .recording import Recording
from .source import Profile

_GAP_INTERVALS = 4
_GAP_AT_LEAST_S = 10.0
_TOLERANCE_S = 1e-5


@dataclass(frozen=True)
class Window:
    recording: Recording
    start: float  # on the file's clock
    duration: float
    row_times: NDArray[np.float64]  # of all rows, from the start
    interval: float  # the longest step that is normal in this file

    def usable_rows(self, column: int, values: NDArray[np.float64]) -> NDArray[np.intp]:
        """The rows with readings from which the window is interpolated."""
        table = self.recording.table
        present = np.flatnonzero(~np.isnan(values))
        if not len(present):
            raise table.error(
                f"holds only missing values; choose others with {table.source.columns_option}", None, column
            )
        times = self.row_times[present]
        before = times[max(int(np.searchsorted(times, 0, side="right")) - 1, 0)]
        after = times[min(int(np.searchsorted(times, self.duration)), len(times) - 1)]
        rows = present[(times >= before) & (times <= after)]
        for row in rows[np.isinf(values[rows])][:1]:
            raise table.error(f"{quoted(table.rows[row][column])} is not a number", row, column)
        repeated = np.append(False, np.diff(self.row_times[rows]) == 0)
        for row in rows[repeated & np.append(False, np.diff(values[rows]) != 0)][:1]:
            raise table.error(
                f"a second, different value for {self._show(self.row_times[row])}; "
                "each row needs its own time (were the seconds lost when the file was saved?)",
                row,
                column,
            )
        rows = rows[~repeated]
        self._check_gaps(column, rows)
        return rows

    def profile(
        self, series: list[tuple[NDArray[np.intp], NDArray[np.float64]]], column_of: list[int], use: str
    ) -> Profile:
        """The profile from each column's usable rows and their values; `use` says what they drive."""
        inside = self.row_times[(self.row_times > 0) & (self.row_times < self.duration)]
        time_s = np.unique(np.concatenate([[0.0, self.duration], inside]))
        values = np.column_stack([np.interp(time_s, self.row_times[rows], found) for rows, found in series])
        table, station = self.recording.table, self.recording.station
        description = table.label + (f" ({station.format})" if station else "")
        description += f": {use}; {self.duration:.10g} s from {self._show(0)}"
        if not self.recording.time_columns:
            description += f"; no time column, rows taken as {self.interval:.10g} s apart"
        if table.source.scale not in (None, 1):
            description += f"; values times {table.source.scale:g}"
        return Profile(time_s, values, column_of, description, tuple(dict.fromkeys(table.warnings)))

    def _show(self, time: float) -> str:
        return self.recording.clock.show(self.start + time)

    def _check_gaps(self, column: int, rows: NDArray[np.intp]) -> None:
        table, times = self.recording.table, self.row_times
        limit = table.source.max_gap
        if limit is None:
            limit = max(_GAP_INTERVALS * self.interval, _GAP_AT_LEAST_S)
        # Values missing at either end of the file are a gap that reaches that end.
        starts_missing = times[rows[0]] > max(times[0], 0)
        ends_missing = times[rows[-1]] < min(times[-1], self.duration)
        if starts_missing:
            rows = np.append(0, rows)
        if ends_missing:
            rows = np.append(rows, len(times) - 1)
        lengths = np.diff(times[rows])
        rank = np.cumsum(np.append(0, np.diff(times) > 0))  # repeated rows count once
        is_gap = (np.diff(rank[rows]) > 1) | (lengths > 1.5 * self.interval)
        is_gap[:1] |= starts_missing
        is_gap[-1:] |= ends_missing
        if not is_gap.any():
            return
        worst = int(np.argmax(lengths * is_gap))
        row, length = min(int(rows[worst]) + 1, len(times) - 1), lengths[worst]
        span = (
            f"{length:.10g} s, from {self._show(times[rows[worst]])} to {self._show(times[rows[worst + 1]])}"
        )
        if length > limit + _TOLERANCE_S:
            raise table.error(
                f"a gap of {span}, is longer than the {limit:.10g} s that are bridged; "
                f"choose another --start or {table.source.columns_option}, or allow it with "
                f"{table.source.setting('max_gap', f'{length:.10g}')}",
                row,
                column,
            )
        count = int(is_gap.sum())
        which = "a gap of" if count == 1 else f"{count} gaps, the longest of"
        table.warn(f"bridged {which} {span}", row, column)


def find_window(recording: Recording, duration: float) -> Window:
    table, clock = recording.table, recording.clock
    start = find_start(table, clock)
    first, last = float(clock.seconds[0]), float(clock.seconds[-1])
    steps = np.round(np.diff(clock.seconds), 6)
    steps = steps[steps > 0]
    if not len(steps):
        raise table.error("the rows are less than a microsecond apart")
    usual = float(np.quantile(steps, 0.5, method="lower"))
    # The last sample stands for one interval, so 200 rows at 1 s cover 200 s.
    available = round(last + usual - start, 6)
    covered = f"the data run from {clock.show(first)} to {clock.show(last)}"
    if start < first - _TOLERANCE_S or available <= 0:
        raise table.error(f"--start {table.source.start} is outside the data; {covered}")
    if duration > available + _TOLERANCE_S:
        rate = (
            ""
            if recording.time_columns
            else f", or set the rows' spacing: {table.source.setting('interval', 'S')}"
        )
        raise table.error(
            f"the window of {duration:.10g} s from {clock.show(start)} ends after the data; {covered}; "
            f"use --duration {available:.10g} or less{rate}"
        )
    # In a file with no steady rate, such as a list of breakpoints, long steps are normal.
    steady = np.mean(np.abs(steps - usual) <= 0.25 * usual) > 0.6
    interval = usual if steady else float(np.quantile(steps, 0.9, method="higher"))
    return Window(recording, start, duration, np.round(clock.seconds - start, 6), interval)
