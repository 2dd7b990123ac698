"""The time of each row, with its zone and its year."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gridhelm.arrays import Floats, Indices

from .cells import quoted
from .table import FileTable
from .timestamps import DAY_S, MONTH_NAMES, zone_named

_YEAR_S = 365 * DAY_S
# Any leap year and any other one, to lay a typical year's months in.
_LEAP_YEAR, _COMMON_YEAR = 2004, 2001


@dataclass(frozen=True)
class Clock:
    """Each array has an entry for each row."""

    kind: Literal["seconds", "time of day", "timestamp"]
    seconds: Floats  # timestamps count from 1970, in UTC if the zone is known
    offsets: Floats | None = None  # local time minus UTC; None if unknown
    years: NDArray[np.int64] | None = None  # of a typical year, as written; 0 where none is
    date_order: str | None = None

    def of_rows(self, rows: Indices) -> "Clock":
        offsets = None if self.offsets is None else self.offsets[rows]
        years = None if self.years is None else self.years[rows]
        return replace(self, seconds=self.seconds[rows], offsets=offsets, years=years)

    @cached_property
    def steps(self) -> Floats:
        steps = np.round(np.diff(self.seconds), 6)
        return steps[steps > 0]

    @cached_property
    def step(self) -> float:
        """The usual time between two rows."""
        return float(np.quantile(self.steps, 0.5, method="lower"))

    def is_steady(self, tolerance: float) -> bool:
        return bool(np.mean(np.abs(self.steps - self.step) <= tolerance * self.step) > 0.6)

    def offset_at(self, moment: float) -> float:
        return 0.0 if self.offsets is None else float(self.offsets[self._row_at(moment)])

    def hours_of_day(self) -> Floats:
        return (self.seconds + (0 if self.offsets is None else self.offsets)) % DAY_S / 3600

    def local(self, moment: float) -> datetime:
        return datetime(1970, 1, 1) + timedelta(seconds=round(moment + self.offset_at(moment), 3))

    def show(self, moment: float) -> str:
        """A moment as the file would write it, and as --start takes it."""
        if self.kind == "seconds":
            return f"{round(moment, 6):.12g} s"
        local = self.local(moment)
        text = local.time().isoformat("milliseconds" if local.microsecond else "seconds")
        if self.kind == "timestamp":
            year = local.year if self.years is None else self.years[self._row_at(moment)]
            day = f"{year}-{local:%m-%d}" if year else f"{MONTH_NAMES[local.month - 1][:3]} {local.day}"
            text = f"{day} {text}"
        zone = timezone(timedelta(seconds=self.offset_at(moment)))
        return text if self.offsets is None else f"{text} {zone}"

    def _row_at(self, moment: float) -> int:
        return max(int(np.searchsorted(self.seconds, moment, side="right")) - 1, 0)


def dated_clock(table: FileTable, wall: Floats, stated: Floats, has_year: bool = True) -> Clock:
    """A clock from local timestamps and the offsets that the rows state (NaN where they state none)."""
    folded, years = _in_one_year(wall)
    jumps = np.abs(np.diff(wall)) > 0.9 * _YEAR_S
    steps = np.diff(folded)
    # A typical year's months come from different years, yet follow each other on the calendar.
    spliced = jumps.any() and ((steps[jumps] > 0) & (steps[jumps] <= 2 * np.median(steps))).all()
    typical = table.typical or not has_year or (spliced and np.ptp(folded) <= _YEAR_S + 2 * DAY_S)
    at_zone, offsets = _in_zone(table, wall, stated)
    if not typical:
        return Clock("timestamp", at_zone, offsets)
    return Clock("timestamp", at_zone + (folded - wall), offsets, years * has_year)


def _in_one_year(wall: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """The same months, days and times in consecutive order, and the years that they had."""
    months = np.floor(wall).astype("datetime64[s]").astype("datetime64[M]")
    into_month = wall - months.astype("datetime64[s]").astype("int64")
    years, month = np.divmod(months.astype("int64"), 12)
    # 24:00 on 28 February is not yet a leap day.
    year = _LEAP_YEAR if ((month == 1) & (into_month > 28 * DAY_S)).any() else _COMMON_YEAR
    new_years = np.append(0, np.cumsum(np.diff(month) == -11))
    year -= int(year == _LEAP_YEAR and new_years[np.argmax(month == 1)])
    moved = ((year - 1970 + new_years) * 12 + month).astype("datetime64[M]")
    return moved.astype("datetime64[s]").astype("int64") + into_month, years + 1970


def _in_zone(table: FileTable, wall: Floats, stated: Floats) -> tuple[Floats, Floats | None]:
    """The times in UTC and the offsets at which they are shown, or the times as they are and None."""
    unstated = np.isnan(stated)
    name = table.source.time_zone or (table.zone if unstated.any() else None)
    if name is None:
        if unstated.all():
            return wall, None
        if unstated.any():
            cause = "the time zone is ambiguous, as only some rows state one; give the others' with"
            raise table.error(f"{cause} --set *.time_zone=ZONE", int(np.argmax(unstated != unstated[0])))
        return wall - stated, stated
    zone = zone_named(name)
    if zone is None:
        raise table.error(f"time_zone {quoted(name)} is unknown; write it as in -07:00 or Europe/Berlin")

    import pandas as pd

    whole = np.floor(wall).astype("int64")
    local = pd.to_datetime(whole, unit="s")
    # Where clocks go back, the second pass through the hour is winter time.
    summer = np.append(True, wall[1:] > np.maximum.accumulate(wall)[:-1])
    placed = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    table.spoil(unstated & placed.isna(), f"this time does not exist in {zone}, as the clocks go forward")
    twice = unstated & local.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    if summer[twice].all():
        table.spoil(twice, f"this time is ambiguous in {zone}; give an offset such as +01:00 as time_zone")
    offsets = np.where(unstated, (local - placed.tz_convert(None)).total_seconds().fillna(0), stated)
    utc = pd.to_datetime(whole - offsets.astype("int64"), unit="s")
    shown = (utc.tz_localize(UTC).tz_convert(zone).tz_localize(None) - utc).total_seconds()
    return wall - offsets, shown.to_numpy()
