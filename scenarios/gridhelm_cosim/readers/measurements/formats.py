"""Open a file as what its content shows: a weather format that pvlib reads, or a table."""

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError
from ..text import check_file, read_text
from .cells import plain, quoted
from .delimited import read_delimited
from .layout import find_data
from .numbers import read_numbers
from .source import FileSource
from .table import FileTable
from .timestamps import zone_named
from .workbook import read_workbook

_HEAD = 100_000  # letters in which a format shows itself
# pvlib's names for the columns that it gives in W/m², and for the default among them, the best first.
_IRRADIANCE = re.compile(
    r"(?:clear ?sky )?[gdb][hn]i|toa|etrn?|g[bdr]?\([hin]\)|[du]w_solar|direct_n|diffuse", re.I
)
_GLOBAL = ("ghi", "g h", "g i", "dw solar", "global horizontal irradiance ghi", "clear sky ghi")
_OAHU_SENSORS = "DH3 DH4 DH5 DH10 DH11 DH9 DH2 DH1 DH1tilt AP6 AP6tilt AP1 AP3 AP5 AP4 AP7 DH6 DH7 DH8"
_OAHU = ["Seconds", "Year", "DOY", "HST", *(f"{sensor} [W/m2]" for sensor in _OAHU_SENSORS.split())]
_NOT_HORIZONTAL = r"stdev|accum|tilt|normal|south|north|east|west|axis|uv|par\b|photo"
_MIDC_HORIZONTAL = re.compile(f"global(?!.*({_NOT_HORIZONTAL})).*w/m")


class Format(NamedTuple):
    name: str
    mark: str  # a pattern that the top of the file matches
    read: Callable[[Any, str, FileSource], Any]  # from pvlib.iotools and the text to a DataFrame
    # With a header, a file that pvlib refuses is still a plain table. This is then its zone:
    zone: str | int | None = None  # a name, "" for that of the notes, or a cell of the station's line


def open_table(source: FileSource) -> FileTable:
    if source.file is None:
        raise InputError(f"[{source.table_name}] names no file; give one with --{source.table_name} FILE")
    check_file(path := Path(source.file))
    table = FileTable(source, path.name)
    with path.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise table.error("an old or password-protected workbook; save it as xlsx or CSV")
    sheet = read_workbook(path, table) if signature == b"PK\x03\x04" else None
    text = "\n".join(",".join(row) for row in sheet.rows) if sheet else read_text(path)
    known = next((each for each in _FORMATS if re.search(each.mark, text[:_HEAD], re.M | re.I)), None)
    if known and not source.describes_table and _read_standard(known, text, table):
        return table
    if "".join(text[:100].split()).startswith(('{"', "[{")):
        raise table.error("JSON is read only as PVGIS gives it, whole; save the data as CSV")
    table = find_data(sheet or read_delimited(text, table))
    if known and known.zone is not None:
        _adopt(table, known, text)
    if not (_adopt_oahu(table) or _adopt_midc(table)):
        table.check_row_lengths()
    return table


def _read_standard(known: Format, text: str, table: FileTable) -> bool:
    """Fill the table with pvlib's columns, and then its times. False if it is left as a plain table."""
    from pvlib import iotools

    table.check_size(text.count("\n"), text.count(","))
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = known.read(iotools, text.strip("\n") + "\n", table.source)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        if known.zone is not None and not text.lstrip().startswith("{"):
            return False
        cause = f"looks like {known.name}, but pvlib cannot read it ({type(error).__name__}: "
        raise table.error(f"{cause}{quoted(str(error))}); use the file as it was downloaded") from None
    if len(frame) < 2:
        raise table.error(f"holds fewer than two records of {known.name} irradiance")
    columns = [*(frame[name].astype(str) for name in frame), frame.index.astype(str)]
    table.fill(enumerate(map(list, zip(*columns, strict=True)), 1))
    table.header, unit = [*map(str, frame.columns), "time"], frame.attrs.get("unit", "W/m2")
    table.format, table.time_column, table.typical = known.name, len(columns) - 1, known.name == "TMY2"
    table.units = {column: unit for column, name in enumerate(table.header) if _IRRADIANCE.fullmatch(name)}
    _prefer_global(table)
    return True


def _prefer_global(table: FileTable) -> None:
    names = [plain(name).removesuffix(" w m 2") for name in table.header]
    # PVGIS may give only the beam, diffuse and reflected parts.
    parts = [column for column, name in enumerate(names) if name in ("gb i", "gd i", "gr i")]
    if len(parts) == 3 and "g i" not in names:
        totals = np.sum([read_numbers(table, column) for column in parts], axis=0)
        for row, total in zip(table.rows, totals, strict=True):
            row.insert(len(names), f"{total:.4f}")
        table.header, table.units[len(names)], names = [*table.header, "G(i)"], "W/m2", [*names, "g i"]
    table.preferred = [names.index(name) for name in _GLOBAL if name in names][:1]


def _adopt(table: FileTable, known: Format, text: str) -> None:
    """Give a plain table what its format says of it."""
    table.format = f"{known.name}, read as a plain table"
    if isinstance(known.zone, int):
        cells = (row[known.zone] for row in table.notes if len(row) > known.zone and row[0].isdigit())
        table.zone = next(filter(zone_named, cells), None)
    elif known.zone and not _in_solar_time(text):
        table.zone = known.zone
    table.units = dict.fromkeys(range(table.width), "Wh/m2") if known.name == "CAMS" else {}
    _prefer_global(table)


def _adopt_oahu(table: FileTable) -> bool:
    first = table.rows[0]
    if len(first) < len(_OAHU) or any(first[len(_OAHU) :]):
        return False
    if not re.fullmatch(r"(?:19|20)\d\d [0-3]?\d?\d", " ".join(first[1:3])):
        return False
    if table.header and plain(table.name(4)).split()[:2] != ["dh", "3"]:
        return False
    table.format, table.header = "NREL Oahu", list(_OAHU)
    table.preferred = [column for column in range(4, len(_OAHU)) if "tilt" not in _OAHU[column]]
    return True


def _adopt_midc(table: FileTable) -> bool:
    """MIDC's files are plain tables, whose last columns may have no name. Only the default is special."""
    names = [name.lower() for name in table.header]
    if not re.search(r"(?:^|\n)(?:doy|date.*)\n(?:[ecmph][sd]t|ak[sd]t|utc|gmt)\n", "\n".join(names)):
        return False
    found = [column for column, name in enumerate(names) if _MIDC_HORIZONTAL.match(name)]
    # A fixed pyranometer is the station's reference; one on a tracker is a spare.
    found.sort(key=lambda column: ("horiz" not in names[column], "tracker" in names[column]))
    table.format, table.preferred = "MIDC", found[:1]
    return True


def _from_file(read: Callable[..., Any], text: str, **options: Any) -> Any:
    """For those of pvlib's readers that take only a path. Letters beyond ASCII occur only in names."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "weather")
        path.write_text(text, "ascii", "replace")
        return read(path, **options)[0]


def _tmy2(iotools: Any, text: str, source: FileSource) -> Any:
    # pvlib splits the first line at spaces, and so fails on a city such as SAN DIEGO.
    text = re.sub(r"\A *(\d+) .*? ([A-Z]{2} +[+-]?\d+ [NS])", r"\1 - \2", text)
    return _from_file(iotools.read_tmy2, re.sub(r"\n\s*\n", "\n", text))


def _epw(iotools: Any, text: str, source: FileSource) -> Any:
    frame = iotools.read_epw(io.StringIO(re.sub(r"\n\s*\n", "\n", text)))[0]
    # pvlib gives all records of an hour the hour's start.
    within_hour = frame.groupby(level=0).cumcount().to_numpy()
    frame.index += (within_hour * 3600 // (within_hour.max() + 1)).astype("timedelta64[s]")
    return frame


def _pvgis(iotools: Any, text: str, source: FileSource) -> Any:
    kind = "json" if text.lstrip()[0] == "{" else "csv"
    read = iotools.read_pvgis_tmy if "time(UTC)" in text[:_HEAD] else iotools.read_pvgis_hourly
    text = re.sub(r"\n[\s,]*\n(?=\d{8}:)", "\n", text)  # pvlib ends the data at an empty line
    return _from_file(read, text, pvgis_format=kind, map_variables=False)


def _cams(iotools: Any, text: str, source: FileSource) -> Any:
    if not re.search("^# Observation period", text, re.MULTILINE):
        raise ValueError("no header")  # pvlib would look for it for ever
    # A unit or a scale from the user is about the file's own numbers.
    integrated = source.unit is not None or source.scale is not None
    frame = iotools.read_cams(io.StringIO(text), integrated=integrated, map_variables=False)[0]
    frame.attrs["unit"] = "Wh/m2" if integrated else "W/m2"
    return frame.tz_localize(None) if _in_solar_time(text) else frame


def _in_solar_time(text: str) -> bool:
    return "Time reference: True solar time" in text[:_HEAD]


def _surfrad(iotools: Any, text: str, source: FileSource) -> Any:
    rows = re.findall(r"^[ \t]*(?:19|20)\d\d[ \t,].*\n", text, re.M)
    # The station's name and place do not matter here, and may have been cut off.
    text = "-\n0 0 0 1\n" + "".join(rows).replace(",", " ")
    frame = _from_file(iotools.read_surfrad, text, map_variables=False)
    for name in frame:
        if f"{name}_flag" in frame:  # any flag says that the reading failed NOAA's quality control
            frame[name] = frame[name].where(frame[f"{name}_flag"] == 0)
    return frame


def _as_written(reader: str) -> Callable[[Any, str, FileSource], Any]:
    return lambda iotools, text, _: _from_file(getattr(iotools, reader), text, map_variables=False)


_SURFRAD = r"^ *(19|20)\d\d([ \t,]+\d+){5}([ \t,]+-?[\d.]+){2}([ \t,]+-?[\d.]+[ \t,]+\d){20}[ \t,]*$"
_FORMATS = (
    Format("EPW", r"\A\s*LOCATION\W(?s:.*)^DATA PERIODS", _epw),
    Format("TMY2", r"\A\s*\d{5} .* [NS] +\d+ +\d+ [EW] +\d+ +\d+ +-?\d+\s+\d{20}", _tmy2),
    Format("BSRN", r"\A\s*\*[CU]0001\s", lambda iotools, text, _: iotools.read_bsrn(io.StringIO(text))[0]),
    Format("SURFRAD", _SURFRAD, _surfrad),
    Format("TMY3", r"^\W?\d+\W.*\n+\W?Date \(MM/DD/YYYY\)\W+Time \(HH:MM\)", _as_written("read_tmy3"), 3),
    Format("SolarAnywhere", r"^\W?ObservationTime\(LST\)", _as_written("read_solaranywhere"), 3),
    Format("NSRDB", r"^\W?Source\W.*Time Zone", _as_written("read_nsrdb_psm4"), ""),
    Format("PVGIS", r'^\W?Latitude \(decimal degrees\)|\A\s*\{(?s:.*)"(radiation_db|WS10m)"', _pvgis, "UTC"),
    Format("CAMS", r"^\W*Observation period\W+TOA\b", _cams, "UTC"),
)
