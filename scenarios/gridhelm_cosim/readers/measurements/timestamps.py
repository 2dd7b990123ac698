"""Dates, times of day and time zones as people spell them."""

import re
from collections.abc import Collection
from datetime import date, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

DAY_S = 86_400
EPOCH = date(1970, 1, 1).toordinal()
YEARLESS = 2000  # stands in where a date has no year; it has a leap day
MONTH_NAMES = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip

# Hours east of UTC. CST and its neighbours are the North American ones, as in NREL's files.
_ZONES = {
    "Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9,
    "AEST": 10, "AEDT": 11, "HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6,
    "CST": -6, "CDT": -5, "EST": -5, "EDT": -4,
}  # fmt: skip
_WITH_SUMMER_TIME = {
    "WET/WEST": "Europe/Lisbon", "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin", "EET/EEST": "Europe/Athens",
}  # fmt: skip
_MONTHS = [
    "jan|ene", "feb|fév", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin",
    "jul|juil", "aug|aoû|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic",
]  # fmt: skip
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?")
_ZONE = r"\s*\(?(?P<zone>(?:UTC|GMT)? ?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,5})?\)?"
_RANGE_END = re.compile(r"(?: ?– ?| - | to | bis |/(?=\d{4}-))(?=.*\d:\d\d)")
_HOUR_RANGE = re.compile(r"([0-2]?\d)\s[-–]\s[0-2]?\d")
_STAMP = re.compile(
    r"(?:(?P<date>.{3,40}?)(?:T|,?\s+(?:at |- )?|_))??"
    r"(?P<hour>\d{1,4}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?" + _ZONE,
    re.IGNORECASE,
)
_COMPACT_STAMP = re.compile(
    r"(?P<date>(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)[T_: ]?(?P<hour>[0-2]\d)"
    r"(?::?(?P<minute>[0-5]\d)(?P<second>[0-5]\d(?:\.\d+)?)?)?(?P<half>)" + _ZONE,
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?")
_YEARLESS_DATE = re.compile(r"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.")


class Stamp(NamedTuple):
    date: str | None  # still text: the order of day and month is decided for the whole file
    seconds: float | None  # after midnight
    zone: str | None


def split_stamp(text: str) -> Stamp | None:
    """The parts of a date, a time of day or both, and of a range's start; None for other text."""
    if (end := _RANGE_END.search(text, 4, 100)) and ":" in text[: end.start()]:
        text = text[: end.start()]
    elif len(text) < 8 and (hours := _HOUR_RANGE.fullmatch(text)):
        text = f"{hours[1]}:00"
    match = _STAMP.fullmatch(text) or _COMPACT_STAMP.fullmatch(text)
    if not match:
        return Stamp(text, None, None) if _date_fields(text) else None
    day, _, minute, second, half, zone = match.groups()
    hour = int(match["hour"])
    if hour > (12 if half else 24 if day else 9999):
        return None
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    return Stamp(day, hour * 3600 + int(minute or 0) * 60 + float((second or "0").replace(",", ".")), zone)


def looks_like_time(text: str) -> bool:
    stamp = split_stamp(text)
    return stamp is not None and (stamp.date is None or _date_fields(stamp.date) is not None)


def zone_offset(text: str) -> int | None:
    """Seconds east of UTC for an abbreviation or an offset such as +01:00."""
    text = text.strip().upper()
    if text in _ZONES:
        return _ZONES[text] * 3600
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def zone_named(name: str) -> tzinfo | None:
    """The zone for an abbreviation, an offset, hours east of UTC, or a name such as Europe/Berlin."""
    if re.fullmatch(r"[+-]?(?:1[0-4]|\d)(?:[.,]\d+)?", name):
        return timezone(timedelta(minutes=round(60 * float(name.replace(",", ".")))))
    if (offset := zone_offset(name)) is not None:
        return timezone(timedelta(seconds=offset))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def zone_in_header(name: str) -> str | None:
    """The zone in a name such as `MST`, `time_utc`, `Time (UTC+1)` or `Time (CET/CEST)`."""
    for pair, zone in _WITH_SUMMER_TIME.items():
        if pair in name.upper():
            return zone
    found = re.findall(r"(?:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|[A-Z]{3,4}", name.upper())
    return next((zone for zone in found if zone_offset(zone) is not None), None)


def order_in_header(name: str) -> str | None:
    """The order in a name such as `DATE (MM/DD/YYYY)`."""
    match = re.search(r"([DMY])\1*[-/.]([DMY])\2*[-/.]([DMY])", name.upper())
    order = "".join(match.groups()) if match else None
    return order if order in ("DMY", "MDY", "YMD") else None


def midnight(text: str, order: str) -> int | None:
    """A date in seconds since 1970. `order` counts only where the spelling leaves it open."""
    found = _date_fields(text)
    if not found:
        return None
    numbers, own_order = found
    letters = (own_order or order).replace("Y", "Y" if len(numbers) == 3 else "")
    field = {"Y": YEARLESS} | dict(zip(letters, numbers, strict=True))
    year = field["Y"] if field["Y"] > 99 else field["Y"] + (1900 if field["Y"] > 68 else 2000)
    if not 1900 <= year <= 2200:
        return None
    try:
        return (date(year, field["M"], field["D"]).toordinal() - EPOCH) * DAY_S
    except ValueError:
        return None


def has_year(text: str) -> bool:
    found = _date_fields(text)
    return found is None or len(found[0]) == 3


def possible_orders(dates: Collection[str]) -> list[str]:
    """The orders that make sense of the most dates: two only if they give different days."""
    day_first, month_first = ([midnight(text, order) for text in dates] for order in ("DMY", "MDY"))
    if day_first.count(None) > month_first.count(None):
        return ["MDY"]
    # Nobody writes the month first with dots.
    if day_first == month_first or None in month_first or all("." in text for text in dates):
        return ["DMY"]
    return ["DMY", "MDY"]


def _date_fields(text: str) -> tuple[list[int], str | None] | None:
    """A date's two or three numbers, with their order if the spelling shows it."""
    if len(text) > 40:
        return None
    if re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d", text):
        return [int(text[:4]), int(text[4:6]), int(text[6:])], "YMD"
    text = re.sub(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", "", text.lower())
    digits = re.findall(r"\d+", text)
    numbers = [int(part) for part in digits]
    if _NUMERIC_DATE.fullmatch(text) or re.fullmatch(r"\d{4}年\d\d?月\d\d?日", text):
        return numbers, "YMD" if len(digits[0]) == 4 else None
    if _YEARLESS_DATE.fullmatch(text):
        return numbers, None
    names = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if len(names) == 1 and len(numbers) in (1, 2) and max(numbers) < 10_000:
        # "Junction 4" is no date.
        is_month = len(numbers) == 2 or len(names[0]) == 3 or names[0].title() in MONTH_NAMES
        for month, beginnings in enumerate(_MONTHS, 1):
            if is_month and re.match(beginnings, names[0]):
                return [numbers[0], month, *numbers[1:]], "YMD" if len(digits[0]) == 4 else "DMY"
    return None
