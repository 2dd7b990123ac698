"""The time of each row, and where the user's `start` falls among them."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from .cells import quoted
from .table import Table
from .timestamps import DAY_S, midnight, possible_orders, split_stamp, zone_offset


@dataclass(frozen=True)
class Clock:
    kind: Literal["seconds", "time of day", "timestamp"]
    seconds: NDArray[np.float64]  # timestamps count from 1970, in UTC if the zone is known
    offsets: NDArray[np.float64] | None = None  # each row's local time minus UTC; None if unknown
    date_order: str | None = None

    def offset_at(self, moment: float) -> float:
        if self.offsets is None:
            return 0.0
        return float(self.offsets[max(int(np.searchsorted(self.seconds, moment, side="right")) - 1, 0)])

    def hours_of_day(self) -> NDArray[np.float64]:
        return (self.seconds + (0 if self.offsets is None else self.offsets)) % DAY_S / 3600

    def show(self, moment: float) -> str:
        """A moment as the file would write it."""
        if self.kind == "seconds":
            return f"{round(moment, 6):.12g} s"
        offset = self.offset_at(moment)
        local = datetime(1970, 1, 1) + timedelta(seconds=round(moment + offset, 3))
        text = local.isoformat(" ", "milliseconds" if local.microsecond else "seconds")
        zone = "" if self.offsets is None else f" {timezone(timedelta(seconds=offset))}"
        return (text if self.kind == "timestamp" else text[11:]) + zone


def chosen_zone(table: Table) -> tzinfo | None:
    name = table.source.time_zone
    if name is None:
        return None
    if (offset := zone_offset(name)) is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise table.error(
            f"time_zone {quoted(name)} is unknown; write it as in -07:00 or Europe/Berlin"
        ) from None


def local_clock(
    table: Table, wall: NDArray[np.float64], stated: NDArray[np.float64], order: str | None
) -> Clock:
    """A clock from local timestamps and the offsets that the rows state (NaN where they state none)."""
    zone = chosen_zone(table)
    unstated = np.isnan(stated)
    if zone is None:
        if unstated.all():
            return Clock("timestamp", wall, None, order)
        if unstated.any():
            raise table.error(
                "the time zone is ambiguous, as only some rows state one; "
                f"give the others' with {table.source.setting('time_zone', 'ZONE')}",
                int(np.argmax(unstated != unstated[0])),
            )
        return Clock("timestamp", wall - stated, stated, order)

    import pandas as pd

    whole = np.floor(wall).astype("int64")
    local = pd.to_datetime(whole[unstated], unit="s")
    # Where clocks go back, the second pass through the hour is winter time.
    summer = np.append(True, wall[1:] > np.maximum.accumulate(wall)[:-1])[unstated]
    placed = local.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if placed.hasnans:
        row = int(np.flatnonzero(unstated)[np.argmax(placed.isna())])
        raise table.error(f"this time does not exist in {zone}, as the clocks go forward", row)
    doubtful = local.tz_localize(zone, ambiguous="NaT").isna()
    if doubtful.any() and summer[doubtful].all():
        row = int(np.flatnonzero(unstated)[np.argmax(doubtful)])
        raise table.error(
            f"this time is ambiguous in {zone}; give an offset such as +01:00 as time_zone", row
        )
    offsets = stated.copy()
    offsets[unstated] = (local - placed.tz_convert(None)).total_seconds()
    utc = pd.to_datetime(whole - offsets.astype("int64"), unit="s")
    shown = (utc.tz_localize(UTC).tz_convert(zone).tz_localize(None) - utc).total_seconds()
    return Clock("timestamp", wall - offsets, shown.to_numpy(), order)


def find_start(table: Table, clock: Clock) -> float:
    """The window's start on the file's clock."""
    start = table.source.start
    first, last = float(clock.seconds[0]), float(clock.seconds[-1])
    if start is None:
        return first
    text = start.strip() if isinstance(start, str) else f"{start:.15g}"
    stamp = split_stamp(text)
    plain = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?s?", text)
    if plain and not (stamp and clock.kind == "timestamp"):
        seconds = float(plain[1])
        # No file is 30 years long, so such a number is Unix time.
        return seconds if clock.kind == "seconds" or seconds >= 1e9 else first + seconds

    said = f"--start {quoted(text)}"
    if stamp is None:
        raise table.error(f"{said} is neither seconds, a time such as 11:56:40 nor a timestamp")
    if stamp.date is not None and clock.kind != "timestamp":
        raise table.error(f"{said} has a date, but the file has none; give seconds or a time of day")
    if stamp.zone is not None:
        offset = zone_offset(stamp.zone)
        if offset is None:
            raise table.error(f"the time zone of {said} is unknown or ambiguous; write it as in +05:30")
        if clock.offsets is None:
            raise table.error(
                f"{said} has a time zone, but the file states none; leave it out "
                f"or give the file's with {table.source.setting('time_zone', 'ZONE')}"
            )
        offsets = [float(offset)]
    else:
        offsets = [0.0] if clock.offsets is None else np.unique(clock.offsets).tolist()

    if stamp.date is not None:
        days = [_start_day(table, clock, stamp.date, said)]
    elif clock.kind == "seconds":
        return stamp.seconds or 0.0
    else:
        days = [day * DAY_S for day in range(math.floor(first / DAY_S) - 1, math.floor(last / DAY_S) + 2)]
    moments = [
        moment
        for day in days
        for offset in offsets
        if offset == clock.offset_at(moment := day + (stamp.seconds or 0.0) - offset) or stamp.zone
    ]
    if not moments:
        raise table.error(f"{said} does not exist, as the clocks go forward")
    inside = sorted(moment for moment in moments if first <= moment < last)
    if len(inside) > 1:
        raise table.error(
            f"{said} is ambiguous: it may be {clock.show(inside[0])} or {clock.show(inside[1])}; "
            "give a full timestamp, or seconds after the first row"
        )
    if stamp.seconds is None and moments[0] < first < moments[0] + DAY_S:
        return first  # a date alone means that day's first row
    return inside[0] if inside else min(moments, key=lambda moment: max(first - moment, moment - last))


def _start_day(table: Table, clock: Clock, date: str, said: str) -> int:
    orders = possible_orders([date])
    order = table.source.date_order or (orders[0] if len(orders) == 1 else clock.date_order)
    if order is None:
        raise table.error(f"the date of {said} is ambiguous; write it as YYYY-MM-DD")
    day = midnight(date, order)
    if day is None:
        raise table.error(f"{said} has no valid date; write it as YYYY-MM-DD")
    return day
