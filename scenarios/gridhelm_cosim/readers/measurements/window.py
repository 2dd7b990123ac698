"""Cut the run's window out of a file's channels, and bridge its short gaps."""

from collections.abc import Sequence

import numpy as np

from gridhelm.arrays import Flags, Floats, Indices

from .cells import quoted
from .recording import Channel, Recording
from .source import Profile
from .start import find_start
from .table import SPACING_ADVICE

_GAP_INTERVALS = 4
_GAP_AT_LEAST_S = 10.0
_TOLERANCE_S = 1e-5


def _summer_time(recording: Recording, row: int) -> str | None:
    """Advice, if the clocks may have gone back at this row."""
    clock = recording.clock
    if clock.kind != "timestamp" or clock.offsets is not None or 4 < clock.hours_of_day()[row] < 23:
        return None
    return "if summer time ends here, name the zone, as in --set *.time_zone=Europe/Berlin"


class Window:
    def __init__(self, channels: Sequence[Channel], duration: float) -> None:
        self.recording, self.duration = channels[0].recording, duration
        recordings = dict.fromkeys(channel.recording for channel in channels)
        start = self.recording.table.source.start
        begun = max(each.beginning for each in recordings)  # by every sensor
        self.start = begun if start is None else find_start(self.recording, start)  # on the file's clock
        self._times = {each: np.round(each.clock.seconds - self.start, 6) for each in recordings}
        self._series: list[tuple[Floats, Floats]] = []
        for recording in recordings:
            self._check_covered(recording)
            self._check_order(recording)

    def add(self, channel: Channel, values: Floats) -> Indices:
        """Give the profile one more column. Returns the rows from which the window is interpolated."""
        table, times = channel.table, self._times[channel.recording]
        if not len(present := np.flatnonzero(~np.isnan(values))):
            raise channel.error(f"holds only missing values; choose other {table.source.columns_option}")
        rows = present[self._around(times[present])]
        if len(wrong := rows[np.isinf(values[rows])]):
            cause = f"{quoted(table.rows[wrong[0]][channel.column])} is not a number"
            raise channel.error(f"{cause}; if it marks a gap, use --set *.missing=WORD", wrong[0])
        repeated = np.append(False, np.diff(times[rows]) == 0)
        if len(wrong := rows[repeated & np.append(False, np.diff(values[rows]) != 0)]):
            cause = f"a second, different value for {self._show(times[wrong[0]])}"
            fix = _summer_time(channel.recording, wrong[0]) if repeated.sum() == 1 else None
            fix = fix or f"if a column names the sensor, use --set *.sensor_column=NAME; {SPACING_ADVICE}"
            raise channel.error(f"{cause}; {fix}", wrong[0])
        rows = rows[~repeated]
        self._check_gaps(channel, rows)
        self._series.append((times[rows], values[rows]))
        return rows

    def values(self) -> tuple[Floats, Floats]:
        """The profile's times, and its columns."""
        inside = [times[(times > 0) & (times < self.duration)] for times in self._times.values()]
        time_s = np.unique(np.concatenate([[0.0, self.duration], *inside]))
        return time_s, np.column_stack([np.interp(time_s, *series) for series in self._series])

    def profile(self, column_of: list[int], use: str, unit: str) -> Profile:
        """`use` says what the columns drive, and `unit` is that of the values added."""
        time_s, values = self.values()
        table, clock, parts = self.recording.table, self.recording.clock, self.recording.parts
        rows = f"rows {'' if clock.is_steady(0.25) else 'about '}{clock.step:.10g} s apart"
        if table.source.interval:
            rows += ", as the key `interval` says"
        elif not parts:
            rows = f"no time column, so {rows}"
        elif table.time_column is None:
            rows += f", by {table.names(sorted(parts.values()))}"
        facts = [
            f"{table.label}{f' ({table.format})' if table.format else ''}: {use}",
            rows,
            f"{self.duration:.10g} s from {self._show(0)}"
            + (" in no stated time zone" if clock.offsets is None and clock.kind != "seconds" else "")
            + (", in calendar order" if clock.years is not None else ""),
            f"{values.min():.4g} to {values.max():.4g} {unit}",
        ]
        if table.source.scale not in (None, 1):
            facts.insert(1, f"values times {table.source.scale:g}")
        return Profile(time_s, values, column_of, "; ".join(facts), tuple(dict.fromkeys(table.warnings)))

    def _show(self, time: float) -> str:
        return self.recording.clock.show(self.start + time)

    def _around(self, times: Floats) -> Flags:
        """The times in the window, and the nearest on either side."""
        before = times[max(int(np.searchsorted(times, 0, side="right")) - 1, 0)]
        after = times[min(int(np.searchsorted(times, self.duration)), len(times) - 1)]
        return (times >= before) & (times <= after)

    def _check_covered(self, recording: Recording) -> None:
        table, times = recording.table, self._times[recording]
        # The last sample stands for one interval, so 200 rows at 1 s cover 200 s.
        available = round(times[-1] + recording.clock.step, 6)
        first, last = map(recording.clock.show, recording.clock.seconds[[0, -1]])
        covered = f"the data run from {first} to {last}"
        if times[0] > _TOLERANCE_S or available <= 0:
            start = table.source.start
            said = "the other sensors' start" if start is None else f"--start {start}"
            raise table.error(f"{said} is outside the data; {covered}")
        if self.duration > available + _TOLERANCE_S:
            spacing = "" if recording.parts else ", or set the rows' spacing: --set *.interval=S"
            raise table.error(
                f"the window of {self.duration:.10g} s from {self._show(0)} ends after the data; {covered}; "
                f"use --duration {available:.10g} or less{spacing}"
            )

    def _check_order(self, recording: Recording) -> None:
        """The window's rows must follow each other in the file. What lies elsewhere does not matter."""
        table, times = recording.table, self._times[recording]
        rows = np.flatnonzero(self._around(times))
        top, bottom = sorted(table.lines[row] for row in rows[[0, -1]])
        for line, fault in table.faults.items():
            if top < line < bottom:
                raise fault
        for fault in list(table.faults.values())[:1]:
            table.warnings.append(f"{fault} ({len(table.faults)} such row(s) outside the window are ignored)")
        positions = recording.position[rows]
        if (np.diff(positions) == 1).all():
            return
        in_file = np.argsort(recording.position)[positions.min() : positions.max() + 1]
        back = int(np.argmax(np.diff(times[in_file]) < 0))
        before, row = in_file[back : back + 2]
        cause = f"time runs backwards, from {self._show(times[before])} to {self._show(times[row])}"
        is_hour = abs(times[before] - times[row] + recording.clock.step - 3600) <= 60
        fix = _summer_time(recording, row) if is_hour else None
        fix = fix or f"mend this row's time, or choose another --start; {SPACING_ADVICE}"
        raise table.error(f"{cause}; {fix}", row)

    def _check_gaps(self, channel: Channel, rows: Indices) -> None:
        source, clock, times = channel.table.source, channel.recording.clock, self._times[channel.recording]
        # In a file with no steady rate, such as a list of breakpoints, long steps are normal.
        long_step = float(np.quantile(clock.steps, 0.9, method="higher"))
        interval = clock.step if clock.is_steady(0.25) else long_step
        limit = max(_GAP_INTERVALS * interval, _GAP_AT_LEAST_S) if source.max_gap is None else source.max_gap
        # Values missing at either end of the file are a gap that reaches that end.
        starts_missing = times[rows[0]] > max(times[0], 0)
        ends_missing = times[rows[-1]] < min(times[-1], self.duration)
        if starts_missing:
            rows = np.append(0, rows)
        if ends_missing:
            rows = np.append(rows, len(times) - 1)
        lengths = np.diff(times[rows])
        rank = np.cumsum(np.append(0, np.diff(times) > 0))  # repeated rows count once
        is_gap = (np.diff(rank[rows]) > 1) | (lengths > 1.5 * interval)
        is_gap[:1] |= starts_missing
        is_gap[-1:] |= ends_missing
        if not is_gap.any():
            return
        worst = int(np.argmax(lengths * is_gap))
        row, length = min(int(rows[worst]) + 1, len(times) - 1), lengths[worst]
        begin, end = map(self._show, times[rows[worst : worst + 2]])
        span = f"{length:.10g} s, from {begin} to {end}"
        if length > limit + _TOLERANCE_S:
            cause = f"a gap of {span}, is longer than the {limit:.10g} s that are bridged"
            fix = f"choose another --start or {source.columns_option}, or allow it with --set *.max_gap="
            raise channel.error(f"{cause}; {fix}{length:.10g}", row)
        which = "a gap of" if is_gap.sum() == 1 else f"{is_gap.sum()} gaps, the longest of"
        channel.warn(f"bridged {which} {span}", row)
