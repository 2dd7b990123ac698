"""What a column's name says: its quantity, its unit, and the array or the bus that it is for."""

import re
import string
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .cells import plain, without_brackets
from .recording import Channel, names
from .source import IRRADIANCE_UNITS

Bus = int | str

DARK_W_M2 = 5.0
# These could be loads, but never irradiance.
MISSING_MARKERS = (-99, -99.9, -99.99, 6999, 7999, 9999, 9999.9, 99999)
_LOAD_UNITS = {unit.lower(): unit for unit in ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "pu")}
_LOAD_UNITS |= dict.fromkeys(["%", "percent", "pct"], "percent")
_LOAD_UNITS |= dict.fromkeys(["factor", "faktor", "multiplier", "mult", "scale", "scaling"], "factor")
_COMPARED = 200  # names, each with each
_MOST_WORDS = 20  # of a bus's name
# The peaks of one quantity at several places may be so far apart. The means of two kinds of it are further
# apart than the second figure, as at most 80 % of the light above the atmosphere reaches the ground.
_PLACES_APART, _KINDS_APART = 10, 1 / 0.8

# The patterns match a name's plain words.
_UNIT = re.compile(r"\b([km]?)(w ?hr?|w|j) ?(?:per )?(cm 2|m 2|sqm|qm)\b")
_OTHER_UNIT = re.compile(r"\b(?:[km]?whr?|[km][jw]|lux|lx|btu|degc?|m s|mbar|hpa|mv|vdc)\b|%")
_GLOBAL = re.compile(r"\b(?:ghi|global\w*|dw solar)\b|^g [hi]\b")
_IRRADIANCE = re.compile(
    r"\b(?:irr\w*|poa|gti|\w*strahlung|radiation|insolation|pyranometer)\b|" + _GLOBAL.pattern
)
_SHORTWAVE = re.compile(r"\b(?:short ?wave|swd)\b")
_OF_A_KIND = re.compile(r"\S (?:irradiance|radiation|insolation)\b")  # or of a place, as in barn_irradiance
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
_PLACE = re.compile(
    r"\d+|[a-z]|(?:north|south)?(?:east|west)?|[ns][ew]|nord|süd|ost|left|right|roof|carport|ground"
)
_NO_LOAD_UNIT = re.compile(r"\b(?:gwh|[kmg]?(?:va|var)h?|kv|amps?|amperes?|hz)\b")
_LOAD_WORDS = {"load", "loads", "demand", "pd", "pl", "pload", "last", "consumption"}
_BUS_WORDS = _LOAD_WORDS | {"bus", "node", "p", "power", "active", "real", "at", "in", "no", "b", "id"}
_NOT_THE_LOAD = {"q", "reactive", "mvar", "kvar", "forecast", "prognose"}


def _best(channels: list[Channel], *tests: Callable[[Channel], object]) -> list[Channel]:
    """Those that pass the first test that any passes, or else all."""
    return next(filter(None, (list(filter(test, channels)) for test in tests)), channels)


def _by_words(buses: Iterable[Bus]) -> dict[str, str]:
    return {plain(bus): bus for bus in buses if isinstance(bus, str)}


def _split_bus(parts: list[str], buses: dict[str, str]) -> tuple[str | None, list[str]]:
    """The bus with the longest name among these words, and the other words."""
    for length in range(min(len(parts), _MOST_WORDS) if buses else 0, 0, -1):
        for start in range(len(parts) - length, -1, -1):
            if bus := buses.get(" ".join(parts[start : start + length])):
                return bus, parts[:start] + parts[start + length :]
    return None, parts


def _number(parts: list[str]) -> int | None:
    return int(parts[0]) if len(parts) == 1 and parts[0].isdecimal() and len(parts[0]) < 19 else None


def choose_irradiance(offered: list[Channel], arrays: Sequence[Bus]) -> list[Channel]:
    """The channels that the arrays take in turn."""
    table, known = offered[0].table, _by_words(arrays)
    # With a unit or a scale, the user has said that the only column is the right one.
    is_meant = len(offered) == 1 and (table.source.unit or table.source.scale)
    channels = offered if is_meant else _likely(offered)
    if channels and len(channels) <= len(arrays) and _are_siblings(channels):
        numbers = {each: _number(re.findall(r"\d+", bare(without_brackets(each.name)))) for each in channels}
        at = {_split_bus(bare(each.name).split(), known)[0] or numbers[each]: each for each in channels}
        if at.keys() == set(arrays) and len(at) == len(channels) and channels[0].is_named:
            return [at[bus] for bus in arrays]
        # ghi_1, ghi_2, ... carry their own order.
        is_series = None not in at and len({re.sub(r"\d+", "", each.name) for each in channels}) == 1
        return sorted(channels, key=lambda each: numbers[each] or 0) if is_series else channels
    raise table.error(
        f"cannot tell which of {names(channels or offered)} to use for {len(arrays)} "
        "PV array(s); choose with --columns A,B"
    )


def bare(name: str) -> str:
    """The name's plain words, without a unit of irradiance."""
    return " ".join(_UNIT.sub("", plain(name)).split())


def _says(pattern: re.Pattern[str]) -> Callable[[Channel], object]:
    return lambda channel: pattern.search(bare(channel.name))


def _likely(offered: list[Channel]) -> list[Channel]:
    found = [each for each in offered if not (_says(_OTHER_QUANTITY)(each) or has_other_unit(each))]
    found = _best(found, _says(_GLOBAL), _says(_IRRADIANCE), _own_unit, stated_unit)
    found = _best(_best(found, lambda each: not _says(_DERIVED)(each)), _says(_SHORTWAVE))
    # Beside `ghi`, `ghi something` says something about it, unless that is a place.
    spelt = {each: set(bare(each.name).split()) for each in filter(_says(_IRRADIANCE), found[:_COMPARED])}
    added = {each: [name - own for own in spelt.values() if own < name] for each, name in spelt.items()}
    others = [each for each in spelt if not all(map(_is_place, set().union(*added[each])))]
    if others:
        found[0].table.warn(f"not used: {names(others)}; to feed them to arrays, list them in --columns")
    return [each for each in found if each not in others]


def _is_place(word: str) -> bool:
    return bool(_PLACE.fullmatch(word)) and not word[1:].isdigit()  # ghi90 is a percentile


def _are_siblings(channels: list[Channel]) -> bool:
    """Whether the channels are one quantity at several places: by their names, or else by their sizes too."""
    spelt = [bare(channel.name) for channel in channels]
    stems = {tuple(word for word in name.split() if not _PLACE.fullmatch(word)) for name in spelt}
    shared = set.intersection(*map(set, stems))
    named, in_unit = shared and all(map(_IRRADIANCE.search, spelt)), all(map(stated_unit, channels))
    if len(channels) == 1 or (len(stems) == 1 and (named or in_unit)):
        return True
    letters = "".join(sorted(name for name in spelt if len(name) == 1))
    labelled = len(stems) == 1 and letters in string.ascii_lowercase  # a and b, but not G and P
    coded = all(re.fullmatch(r"[a-z]{1,3} \d+", name) for name in spelt)  # DH3 and AP1
    derived = any(_DERIVED.search(" ".join(set(stem) - shared)) for stem in stems)  # ghi_min and ghi_max
    if derived or not (named or labelled or coded or (in_unit and () in stems)):
        return False
    if not channels[0].is_named:
        channels[0].table.warn(f"{names(channels)} have no names, and are all taken as irradiance")
    are_kinds = any(_OF_A_KIND.search(" ".join(stem)) and stem[0] not in shared for stem in stems)
    size, apart = (np.mean, _KINDS_APART) if are_kinds else (np.max, _PLACES_APART)
    readings = [channel.readings(MISSING_MARKERS) for channel in channels]
    sizes = [size(values[np.isfinite(values)]) for values in readings if np.isfinite(values).any()]
    return bool(max(sizes, default=0) <= max(apart * min(sizes, default=0), DARK_W_M2))


def _unit_in(text: str) -> str | None:
    if not (found := _UNIT.search(plain(text))):
        return None
    prefix, base, area = found.groups()
    base = {"j": "J", "w": "W"}.get(base, "Wh")
    unit = f"{prefix.replace('m', 'M')}{base}/{'cm2' if area == 'cm 2' else 'm2'}"
    return unit if unit in IRRADIANCE_UNITS else None


def _own_unit(channel: Channel) -> str | None:
    return _unit_in(f"{channel.unit_beside}; {channel.name}")


def stated_unit(channel: Channel) -> str | None:
    """Of irradiance: from the cells, the header or the format; else from the notes around the table."""
    if unit := _own_unit(channel):
        return unit
    # A note such as "yearly sum: 1200 kWh/m2" gives a figure, not the table's unit.
    notes = [plain(" ".join(row)) for row in channel.table.notes]
    notes = [f" {note} " for note in notes if not re.search(rf"\d {_UNIT.pattern}|{_UNIT.pattern} \d", note)]

    def units_about(name: str) -> set[str | None]:
        return {_unit_in(note) for note in notes if f" {plain(name)} " in note} - {None}

    is_legend = any(units_about(name) for name in channel.table.header if not name.lower().startswith("time"))
    units = units_about(channel.name) if is_legend else set(map(_unit_in, notes)) - {None}
    return units.pop() if len(units) == 1 else None


def has_other_unit(channel: Channel) -> bool:
    text = f"{channel.name} [{channel.unit_beside}]"
    # A lone letter is a unit only in brackets: ghi_w is the array in the west.
    found = _OTHER_UNIT.search(plain(text)) or re.search(r"°|[\[(][CKWVA][\])]", text)
    return bool(found) and not _unit_in(text)


def choose_loads(offered: list[Channel], chosen: bool, buses: Iterable[Bus]) -> dict[Bus | None, Channel]:
    """The channel that drives each bus. That of None drives all."""
    table, channels, known = offered[0].table, offered, _by_words(buses)
    bus_of = {channel: _load_bus(channel, known) for channel in offered}
    if not chosen:
        channels = _best(offered, lambda each: bus_of[each] is not None, _is_load)
        # Result files hold the inverters' p_4_mw next to load_4_mw.
        if all(_is_load(each) or "p" in plain(each.name).split() for each in channels):
            channels = _best(channels, _is_load)
        possible = [each for each in channels if table.sample(each.column) and not is_other_than_load(each)]
        if len(possible) == 1 and load_units(possible[0]) and {*bus_of.values()} == {None}:
            channels = possible
    driving = {bus_of[channel]: channel for channel in channels}
    if len(set(channels)) > 1 and None in driving:
        raise table.error(
            f"cannot tell which loads {names(channels)} drive; choose one column for all loads "
            "with --load-columns NAME, or name each after its bus, as in load_4_mw"
        )
    for channel in channels:
        if (other := driving[bus := bus_of[channel]]) != channel:
            raise table.error(f"{names([channel, other])} both name bus {bus}; choose with --load-columns")
    if None in driving and channels[0].is_named and re.search(r"\d", channels[0].name):
        channels[0].warn("scales all loads; to drive one bus, name it as in load_4")
    if ignored := [channel for channel in offered if driving.get(bus_of[channel]) != channel]:
        table.warn(f"not used as loads: {names(ignored)}")
    return driving


def _is_load(channel: Channel) -> bool:
    parts = set(plain(channel.name).split())
    return bool(_LOAD_WORDS & parts) and not _NOT_THE_LOAD & parts


def is_other_than_load(channel: Channel) -> bool:
    return bool(_NO_LOAD_UNIT.search(plain(f"{channel.name} {channel.unit_beside}")))


def load_units(channel: Channel) -> list[str]:
    parts = plain(f"{channel.name} {channel.unit_beside}").split()
    return [_LOAD_UNITS[part] for part in parts if part in _LOAD_UNITS]


def _load_bus(channel: Channel, known: dict[str, str]) -> Bus | None:
    """The bus in a name such as `4`, `bus 4 [MW]`, `p_4_kw` or `load_mill_kw`."""
    parts, usual = plain(channel.name).split(), _BUS_WORDS | _LOAD_UNITS.keys()
    bus, rest = _split_bus(parts, known)
    # A feeder may have a bus called `load`, which a column `load` does not mean.
    if bus and {*rest} <= usual and (bus not in _BUS_WORDS or _BUS_WORDS & {*rest}):
        return bus
    if _is_load(channel) and (after_bus := re.search(r"\bbus (\d+)", plain(channel.name))):
        return _number([after_bus[1]])
    if (_LOAD_WORDS | {"bus"}) & {*parts}:  # an unknown unit must not turn one bus's load into everyone's
        usual |= {"gwh", "va", "kva", "mva", "gva"}
    return _number([part for part in parts if part not in usual])
