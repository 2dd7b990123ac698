"""Where the user's `start` falls on a file's clock."""

import math
import re
from contextlib import suppress
from datetime import date

import numpy as np

from .cells import quoted
from .recording import Recording
from .timestamps import DAY_S, EPOCH, has_year, midnight, possible_orders, split_stamp, zone_offset


def find_start(recording: Recording, start: float | str) -> float:
    table, clock = recording.table, recording.clock
    first, last = float(clock.seconds[0]), float(clock.seconds[-1])
    text = start.strip() if isinstance(start, str) else f"{start:.15g}"
    stamp = split_stamp(text)
    plain = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?s?", text)
    if plain and not (stamp and clock.kind == "timestamp"):
        seconds = float(plain[1])
        # No file is 30 years long, so such a number is Unix time.
        return seconds if clock.kind == "seconds" or seconds >= 1e9 else recording.beginning + seconds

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
                f"or give the file's with --set *.time_zone=ZONE"
            )
        offsets = [float(offset)]
    else:
        offsets = [0.0] if clock.offsets is None else np.unique(clock.offsets).tolist()

    if stamp.date is not None:
        days = _days(recording, stamp.date, said)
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
    if stamp.seconds is None and any(moment < first < moment + DAY_S for moment in moments):
        return first  # a date alone means that day's first row
    return inside[0] if inside else min(moments, key=lambda moment: max(first - moment, moment - last))


def _days(recording: Recording, text: str, said: str) -> list[int]:
    """The midnights that a date may mean: one in each year, unless both it and the file have a year."""
    table, clock = recording.table, recording.clock
    orders = possible_orders([text])
    order = table.source.date_order or (orders[0] if len(orders) == 1 else clock.date_order)
    if order is None:
        raise table.error(f"the date of {said} is ambiguous; write it as YYYY-MM-DD, or as in Jun 5")
    day = midnight(text, order)
    if day is None:
        raise table.error(f"{said} has no valid date; write it as YYYY-MM-DD")
    if has_year(text) and clock.years is None:
        return [day]
    written, days = date.fromordinal(EPOCH + day // DAY_S), []
    for year in range(clock.local(clock.seconds[0]).year - 1, clock.local(clock.seconds[-1]).year + 2):
        with suppress(ValueError):
            days.append((written.replace(year=year).toordinal() - EPOCH) * DAY_S)
    if not days:
        raise table.error(f"{said} is a leap day, which the file does not have")
    return days
