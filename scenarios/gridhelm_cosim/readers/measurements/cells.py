"""What the text of one cell looks like: a number, a time, a missing value or a name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from .timestamps import looks_like_time

# The groups are the figures, a prefix and a unit.
NUMBER = re.compile(
    r"([+\-−]?(?:\d{1,3}(?:[ '’\xa0\u202f]\d{3})+|\d|[.,]\d)[\d.,]*(?:[eE][+-]?\d+)?)\s?"
    r"(?:([mkKMG]?)(%|pu|s|min|h|(?:[Ww]h?|J)(?:/c?m(?:\^?2|²)| ?m-2)?))?"
)
_MISSING = {
    "", "-", "--", "---", "–", "—", "?", ".", "***", "///", "na", "n/a", "n.a.", "n/e", "<na>", "k.a.",
    "nan", "-nan", "null", "nil", "none", "missing", "unavailable", "not available", "unknown", "undefined",
    "no data", "nodata", "invalid", "offline", "error", "err", "bad",
}  # fmt: skip
_SPREADSHEET_ERROR = re.compile(r"#(?:n/a|nv|[a-z/0]+[!?])", re.IGNORECASE)
_BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)")

SECONDS_IN = {
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 0.001),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sekunden"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes", "minuten"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "stunde", "stunden"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86_400.0),
}
DATE_WORDS = {"date", "datetime", "timestamp", "datum", "zeitstempel", "fecha"}
# InfluxDB numbers its results and tables.
_COUNTERS = {
    "index", "row", "record", "sample", "step", "no", "nr", "n", "id", "year", "month", "doy",
    "result", "table",
}  # fmt: skip
_TIME_WORDS = DATE_WORDS | {"time", "elapsed", "epoch", "unix", "zeit", "uhrzeit", "temps", "tiempo", "hora"}

_SPELLED_OUT = {
    r"\b(?:(k)ilo|(m)ega|(g)iga)? ?(?:(w)att|(j)oule)s?(?: ?(h)(?:ours?|rs?))?\b": r" \1\2\3\4\5\6",
    r"\b(?:(k)ilo|(m)ega) ?vars?\b": r"\1\2var",
    r"\bsquare met(?:er|re)\b": "m 2",
    r"\b(?:p u|per unit)\b": "pu",
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def unit_in_cells(cells: Iterable[str]) -> str:
    """The commonest unit after the cells' numbers. A dashboard changes its prefix from cell to cell."""
    found = (NUMBER.fullmatch(cell) for cell in cells)
    units = Counter(number[2].strip("m") + number[3] for number in found if number and number[3])
    return max(units, key=units.__getitem__, default="")


def is_value(cell: str) -> bool:
    return is_number(cell) or looks_like_time(cell)


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def words(name: str) -> list[str]:
    """A name without its case and punctuation: `GHI_1 [W/m²]` gives ghi, 1, w, m, 2."""
    return re.findall(r"[^\W\d_]+|\d+|%", unicodedata.normalize("NFKC", name).casefold())


def plain(name: str) -> str:
    """A name's words in one text, with the symbols of any units that are spelled out."""
    text = " ".join(words(name))
    for spelled, symbol in _SPELLED_OUT.items():
        text = re.sub(spelled, symbol, text)
    return text.strip()


def without_brackets(name: str) -> str:
    return _BRACKETS.sub(" ", name)


def names_time(name: str) -> bool:
    """Whether a column's name says that it holds the time."""
    parts = words(without_brackets(name))
    if parts == ["t"]:  # T is also the temperature
        return all(part in SECONDS_IN for part in words(name)[1:])
    if not parts or {"zone", "ghi", "irradiance", "load"} & set(parts):
        return False
    return bool(_TIME_WORDS & set(parts)) or all(part in SECONDS_IN or part == "t" for part in parts)


def is_counter(name: str) -> bool:
    return plain(name) in _COUNTERS


def quoted(text: str) -> str:
    """Text from a file, short and on one line, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def in_brief(items: Sequence[str], most: int = 20) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed(names: Iterable[str], most: int = 20) -> str:
    return in_brief([quoted(name) for name in names], most)
