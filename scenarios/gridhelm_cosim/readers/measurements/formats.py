"""Standard weather formats: recognised by their content, and read by pvlib."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from .cells import quoted, words
from .numbers import read_numbers
from .sheet import check_size
from .source import Source
from .table import Table
from .timestamps import zone_named

_HEAD = 100_000  # letters in which a format shows itself
# pvlib's names for the columns that it gives in W/m², and for the default among them, the best first.
_IRRADIANCE = re.compile(
    r"(?:clear ?sky )?[gdb][hn]i|toa|etrn?|g[bdr]?\([hin]\)|[du]w_solar|direct_n|diffuse", re.I
)
_GLOBAL = ("ghi", "g h", "g i", "dw solar", "global horizontal irradiance ghi", "clear sky ghi")


class Format(NamedTuple):
    name: str
    mark: str  # a pattern that the top of the file matches
    read: Callable[[Any, str, Source], Any]  # from pvlib.iotools and the text to a DataFrame
    has_header: bool = True  # then a file that was cut or saved anew is still a plain table
    zone: str | int | None = None  # of such a table: a name, or the cell of the station's line that gives it


def recognise(text: str) -> Format | None:
    flags = re.MULTILINE | re.IGNORECASE
    return next((known for known in _FORMATS if re.search(known.mark, text[:_HEAD], flags)), None)


def read_standard(known: Format, text: str, label: str, source: Source) -> Table | None:
    """pvlib's columns, and after them one with its times. None if the file is left to be read as a table."""
    from pvlib import iotools

    check_size(label, text.count("\n"), text.count(","))
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = known.read(iotools, text.strip("\n") + "\n", source)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        if known.has_header and not text.lstrip().startswith("{"):
            return None
        raise InputError(
            f"{label}: looks like {known.name}, but pvlib cannot read it ({type(error).__name__}: "
            f"{quoted(str(error))}); use the file as it was downloaded"
        ) from None
    if len(frame) < 2:
        raise InputError(f"{label}: holds fewer than two records of {known.name} irradiance")
    columns = [*(frame[name].astype(str) for name in frame), frame.index.astype(str)]
    rows = [list(row) for row in zip(*columns, strict=True)]
    header = [*map(str, frame.columns), "time"]
    table = Table(source, label, "record", header, rows, list(range(1, len(rows) + 1)))
    table.format, table.time_column, table.typical = known.name, len(header) - 1, known.name == "TMY2"
    unit = frame.attrs.get("unit", "W/m2")
    table.units = {column: unit for column, name in enumerate(header) if _IRRADIANCE.fullmatch(name)}
    _prefer_global(table)
    return table


def _prefer_global(table: Table) -> None:
    names = [re.sub(r" w m 2$", "", " ".join(words(name))) for name in table.header]
    # PVGIS may give only the beam, diffuse and reflected parts.
    parts = [column for column, name in enumerate(names) if name in ("gb i", "gd i", "gr i")]
    if len(parts) == 3 and "g i" not in names:
        totals = np.sum([read_numbers(table, column) for column in parts], axis=0)
        for row, total in zip(table.rows, totals, strict=True):
            row.insert(len(names), f"{total:.4f}")
        table.header, table.units[len(names)], names = [*table.header, "G(i)"], "W/m2", [*names, "g i"]
    table.preferred = [names.index(name) for name in _GLOBAL if name in names][:1]


def adopt(table: Table, known: Format, text: str) -> None:
    """Give a plain table what its format says of it."""
    table.format = f"{known.name}, read as a plain table"
    if isinstance(known.zone, int):
        cells = (row[known.zone] for row in table.notes if len(row) > known.zone and row[0].isdigit())
        table.zone = next(filter(zone_named, cells), None)
    elif known.zone and not _in_solar_time(text):
        table.zone = known.zone
    table.units = dict.fromkeys(range(table.width), "Wh/m2") if known.name == "CAMS" else {}
    _prefer_global(table)


def _from_file(read: Callable[..., Any], text: str, **options: Any) -> Any:
    """For those of pvlib's readers that take only a path. Letters beyond ASCII occur only in names."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weather")
        path.write_text(text, "ascii", "replace")
        return read(path, **options)[0]


def _tmy2(iotools: Any, text: str, source: Source) -> Any:
    # pvlib splits the first line at spaces, and so fails on a city such as SAN DIEGO.
    text = re.sub(r"\A *(\d+) .*? ([A-Z]{2} +[+-]?\d+ [NS])", r"\1 - \2", text)
    return _from_file(iotools.read_tmy2, re.sub(r"\n\s*\n", "\n", text))


def _epw(iotools: Any, text: str, source: Source) -> Any:
    frame = iotools.read_epw(io.StringIO(re.sub(r"\n\s*\n", "\n", text)))[0]
    # pvlib gives all records of an hour the hour's start.
    within_hour = frame.groupby(level=0).cumcount().to_numpy()
    frame.index += (within_hour * 3600 // (within_hour.max() + 1)).astype("timedelta64[s]")
    return frame


def _pvgis(iotools: Any, text: str, source: Source) -> Any:
    kind = "json" if text.lstrip()[0] == "{" else "csv"
    read = iotools.read_pvgis_tmy if "time(UTC)" in text[:_HEAD] else iotools.read_pvgis_hourly
    text = re.sub(r"\n[\s,]*\n(?=\d{8}:)", "\n", text)  # pvlib ends the data at an empty line
    return _from_file(read, text, pvgis_format=kind, map_variables=False)


def _cams(iotools: Any, text: str, source: Source) -> Any:
    if not re.search("^# Observation period", text, re.MULTILINE):
        raise ValueError("no header")  # pvlib would look for it for ever
    # A unit or a scale from the user is about the file's own numbers.
    integrated = source.unit is not None or source.scale is not None
    frame = iotools.read_cams(io.StringIO(text), integrated=integrated, map_variables=False)[0]
    frame.attrs["unit"] = "Wh/m2" if integrated else "W/m2"
    return frame.tz_localize(None) if _in_solar_time(text) else frame


def _in_solar_time(text: str) -> bool:
    return "Time reference: True solar time" in text[:_HEAD]


def _surfrad(iotools: Any, text: str, source: Source) -> Any:
    rows = re.findall(r"^[ \t]*(?:19|20)\d\d[ \t,].*\n", text, re.M)
    # The station's name and place do not matter here, and may have been cut off.
    frame = _from_file(
        iotools.read_surfrad, "-\n0 0 0 1\n" + "".join(rows).replace(",", " "), map_variables=False
    )
    for name in frame:
        if f"{name}_flag" in frame:  # any flag says that the reading failed NOAA's quality control
            frame[name] = frame[name].where(frame[f"{name}_flag"] == 0)
    return frame


_FORMATS = (
    Format("EPW", r"\A\s*LOCATION\W(?s:.*)^DATA PERIODS", _epw, has_header=False),
    Format("TMY2", r"\A\s*\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+\s+\d{20}", _tmy2, has_header=False),
    Format(
        "BSRN",
        r"\A\s*\*[CU]0001\s",
        lambda iotools, text, _: iotools.read_bsrn(io.StringIO(text))[0],
        has_header=False,
    ),
    Format(
        "SURFRAD",
        r"^ *(?:19|20)\d\d(?:[ \t,]+\d+){5}(?:[ \t,]+-?[\d.]+){2}(?:[ \t,]+-?[\d.]+[ \t,]+\d){20}[ \t,]*$",
        _surfrad,
        has_header=False,
    ),
    Format(
        "TMY3",
        r"^\W?\d+\W.*\n+\W?Date \(MM/DD/YYYY\)\W+Time \(HH:MM\)",
        lambda iotools, text, _: iotools.read_tmy3(io.StringIO(text), map_variables=False)[0],
        zone=3,
    ),
    Format(
        "SolarAnywhere",
        r"^\W?ObservationTime\(LST\)",
        lambda iotools, text, _: _from_file(iotools.read_solaranywhere, text, map_variables=False),
        zone=3,
    ),
    Format(
        "NSRDB",
        r"^\W?Source\W.*Time Zone",
        lambda iotools, text, _: iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)[0],
    ),
    Format(
        "PVGIS",
        r'^\W?Latitude \(decimal degrees\)|\A\s*\{(?s:.*)"(?:radiation_db|WS10m)"',
        _pvgis,
        zone="UTC",
    ),
    Format("CAMS", r"^\W*Observation period\W+TOA\b", _cams, zone="UTC"),
)
