"""What a column's name says about irradiance: whether it is that, for which array, and in which unit."""

import re
import string
from collections.abc import Sequence

import numpy as np

from .bus_names import Bus, BusNames
from .cells import without_brackets, words
from .recording import Channel, names
from .source import IRRADIANCE_UNITS

DARK_W_M2 = 5.0
_COMPARED = 200  # names, each with each
# These could be loads, but never irradiance.
MISSING_MARKERS = (-99, -99.9, -99.99, 6999, 7999, 9999, 9999.9, 99999)


# The patterns match a name's words, joined by spaces.
_UNIT = re.compile(r"\b([km]?)(w ?hr?|w|j) ?(?:per )?(cm 2|m 2|sqm|qm)\b")
_OTHER_UNIT = re.compile(r"\b(?:[km]?whr?|[km][jw]|lux|lx|btu|degc?|m s|mbar|hpa|mv|vdc)\b|%")
_GLOBAL = re.compile(r"\b(?:ghi|global\w*|dw solar)\b|^g [hi]\b")
_IRRADIANCE = re.compile(r"\b(?:irr\w*|poa|gti|\w*strahlung|radiation|insolation|pyranometer)\b")
_OTHER_QUANTITY = re.compile(
    r"\b(?:[db][nh]i|direct|beam|diffuse|reflected|temp\w*|tamb|wind\w*|humidity|rh|pressure|flags?|qc"
    r"|qf|quality|status|source|valid\w*|uncert\w*|std\w*|sd|sigma|var|variance|count|accumulated"
    r"|cl(?:ea)?r ?(?:sky)?|lw\w*|long ?wave|ir|uv\w*|par|net\w*"
    r"|zenith|azimuth|albedo|load|power|voltage|current)\b"
)
# The same quantity, but not what the sensor read.
_DERIVED = re.compile(
    r"\b(?:max\w*|min|minimum|peak|high|low|median|p \d\d|sum|tot|total|err\w*|diff|bias|forecast\w*"
    r"|model\w*|sim|simulated|estimated?|expected|raw|corr\w*|cs|toa|etr|extra\w*|tilt\w*|normal|index|ratio)\b"
)
_LABEL = re.compile(
    r"\d+|[a-z]|(?:north|south)?(?:east|west)?|[ns][ew]|nord|süd|ost|left|right|roof|carport|ground"
)


def choose_channels(offered: list[Channel], arrays: Sequence[Bus]) -> list[Channel]:
    """The channels that the arrays take in turn."""
    channels = _likely(offered)
    known = BusNames(arrays)
    buses = [known.split(plain_name(channel).split())[0] or _bus(channel) for channel in channels]
    if channels and _are_siblings(channels):
        if set(buses) == set(arrays) and len(set(buses)) == len(buses):
            return [channels[buses.index(bus)] for bus in arrays]
        if None not in buses and len({re.sub(r"\d+", "", channel.name) for channel in channels}) == 1:
            channels.sort(key=lambda channel: _bus(channel) or 0)  # ghi_1, ghi_2, ... carry their own order
        if len(channels) <= len(arrays):
            return channels
    raise offered[0].table.error(
        f"cannot tell which of {names(channels or offered)} to use for {len(arrays)} "
        "PV array(s); choose with --columns A,B"
    )


def plain_name(channel: Channel) -> str:
    """The name's words, without the unit."""
    return " ".join(_UNIT.sub("", " ".join(words(channel.name))).split())


def _likely(offered: list[Channel]) -> list[Channel]:
    found = [
        each for each in offered if not _OTHER_QUANTITY.search(plain_name(each)) and not has_other_unit(each)
    ]
    source = offered[0].table.source
    # With a unit or a scale, the user has said that the only column is the right one.
    if len(offered) == 1 and (source.unit or source.scale):
        return offered
    found = (
        [each for each in found if _GLOBAL.search(plain_name(each))]
        or [each for each in found if _IRRADIANCE.search(plain_name(each))]
        or [each for each in found if stated_unit(each)]
        or found
    )
    found = [each for each in found if not _DERIVED.search(plain_name(each))] or found
    # Beside `ghi`, `ghi something` says something about it, unless that is a mere label.
    spelt = {each: set(plain_name(each).split()) for each in found[:_COMPARED] if _names_irradiance(each)}
    others = [
        each
        for each, name in spelt.items()
        if any(bare < name and not all(map(_is_label, name - bare)) for bare in spelt.values())
    ]
    if others:
        found[0].table.warn(f"not used: {names(others)}; to feed them to arrays, list them in --columns")
    return [each for each in found if each not in others]


def _is_label(word: str) -> bool:
    return bool(_LABEL.fullmatch(word)) and not (word.isdigit() and len(word) > 1)  # ghi90 is a percentile


def _stem(channel: Channel) -> tuple[str, ...]:
    return tuple(word for word in plain_name(channel).split() if not _LABEL.fullmatch(word))


def _names_irradiance(channel: Channel) -> bool:
    return bool(_GLOBAL.search(plain_name(channel)) or _IRRADIANCE.search(plain_name(channel)))


def _are_siblings(channels: list[Channel]) -> bool:
    """Whether the channels are plainly one quantity at several places."""
    stems = {_stem(channel) for channel in channels}
    shared = set.intersection(*map(set, stems))
    if any(_DERIVED.search(" ".join(set(stem) - shared)) for stem in stems):
        return False  # as ghi_min and ghi_max are
    named = all(map(_names_irradiance, channels)) and bool(shared)
    in_unit = all(map(stated_unit, channels))
    if len(channels) == 1 or (len(stems) == 1 and (named or in_unit)):
        return True
    plain = [plain_name(channel) for channel in channels]
    letters = "".join(sorted(name for name in plain if len(name) == 1))
    labelled = len(stems) == 1 and letters in string.ascii_lowercase  # a and b, but not G and P
    coded = all(re.fullmatch(r"[a-z]{1,3} \d+", name) for name in plain)  # DH3 and AP1
    if not (named or labelled or coded or (in_unit and () in stems)):
        return False
    # Where the names leave a doubt, the sizes must agree.
    readings = [channel.readings(MISSING_MARKERS) for channel in channels]
    peaks = [values[np.isfinite(values)].max() for values in readings if np.isfinite(values).any()]
    if not channels[0].is_named:
        channels[0].table.warn(f"{names(channels)} have no names, and are all taken as irradiance")
    return max(peaks, default=0) <= max(10 * min(peaks, default=0), DARK_W_M2)


def _bus(channel: Channel) -> int | None:
    numbers = re.findall(r"\d+", _UNIT.sub("", " ".join(words(without_brackets(channel.name)))))
    return int(numbers[0]) if channel.is_named and len(numbers) == 1 and len(numbers[0]) < 19 else None


def _unit_in(text: str) -> str | None:
    if found := _UNIT.search(" ".join(words(text))):
        prefix, base, area = found.groups()
        base = "J" if base == "j" else "W" if base == "w" else "Wh"
        unit = f"{prefix.replace('m', 'M')}{base}/{'cm2' if area == 'cm 2' else 'm2'}"
        return unit if unit in IRRADIANCE_UNITS else None
    return None


def stated_unit(channel: Channel) -> str | None:
    """From the cells, the header or the format; else from the notes around the table."""
    table = channel.table
    if unit := _unit_in(f"{table.unit_beside(channel.column)}; {channel.name}"):
        return unit
    # A note such as "yearly sum: 1200 kWh/m2" gives a figure, not the table's unit.
    notes = [" ".join(words(" ".join(row))) for row in table.notes]
    notes = [f" {note} " for note in notes if not re.search(rf"\d {_UNIT.pattern}|{_UNIT.pattern} \d", note)]

    def about(name: str) -> list[str]:
        return [note for note in notes if f" {' '.join(words(name))} " in note]

    is_legend = any(
        _unit_in(note) for name in table.header if not name.lower().startswith("time") for note in about(name)
    )
    units = set(map(_unit_in, about(channel.name) if is_legend else notes)) - {None}
    return units.pop() if len(units) == 1 else None


def has_other_unit(channel: Channel) -> bool:
    text = f"{channel.name} [{channel.table.unit_beside(channel.column)}]"
    # A lone letter is a unit only in brackets: ghi_w is the array in the west.
    found = _OTHER_UNIT.search(" ".join(words(text))) or re.search(r"°|[\[(][CKWVA][\])]", text)
    return bool(found) and _unit_in(text) is None
