"""The layouts of NREL's Oahu grid, NREL's MIDC and NOAA's SURFRAD."""

import re
from dataclasses import dataclass
from itertools import pairwise

from .cells import words
from .table import Table
from .timestamps import zone_offset

_OAHU_SENSORS = "DH3 DH4 DH5 DH10 DH11 DH9 DH2 DH1 DH1tilt AP6 AP6tilt AP1 AP3 AP5 AP4 AP7 DH6 DH7 DH8"
_OAHU = ["Seconds", "Year", "DOY", "HST", *(f"{sensor} [W/m2]" for sensor in _OAHU_SENSORS.split())]

_SURFRAD_TIME = ["year", "doy", "month", "day", "hour (UTC)", "minute", "decimal hour", "zenith [deg]"]
# Each of these is followed by its quality flag.
_SURFRAD_READINGS = [
    *(f"{name} [W/m2]" for name in ("dw_solar", "uw_solar", "direct_n", "diffuse", "dw_ir")),
    "dw_casetemp [deg C]", "dw_dometemp [deg C]", "uw_ir [W/m2]", "uw_casetemp [deg C]",
    "uw_dometemp [deg C]", "uvb [mW/m2]",
    *(f"{name} [W/m2]" for name in ("par", "netsolar", "netir", "totalnet")),
    "temp [deg C]", "rh [%]", "windspd [m/s]", "winddir [deg]", "pressure [mbar]",
]  # fmt: skip

_NOT_GLOBAL_HORIZONTAL = re.compile(r"stdev|accum|tilt|normal|south|north|east|west|axis|uv|par\b|photo")


@dataclass(frozen=True)
class Station:
    format: str
    horizontal: list[int]  # the global horizontal columns, in the order in which arrays take them


def recognise_station(table: Table) -> Station | None:
    """Recognise a station's file, and name the columns that it leaves unnamed."""
    return _oahu(table) or _surfrad(table) or _midc(table)


def _oahu(table: Table) -> Station | None:
    if table.width < len(_OAHU) or any(table.rows[0][len(_OAHU) :]) or not _has_year_and_day(table, 1):
        return None
    if table.header and words(table.name(4))[:2] != ["dh", "3"]:
        return None
    table.header = list(_OAHU)
    return Station("NREL Oahu", [column for column in range(4, len(_OAHU)) if "tilt" not in _OAHU[column]])


def _surfrad(table: Table) -> Station | None:
    first = len(_SURFRAD_TIME)
    width = first + 2 * len(_SURFRAD_READINGS)
    if table.header or table.width < width or not _has_year_and_day(table, 0):
        return None
    table.header = list(_SURFRAD_TIME)
    for name in _SURFRAD_READINGS:
        table.header += [name, f"{name.split()[0]}_flag"]
    for row in table.rows:
        for column in range(first, width, 2):
            if row[column + 1] != "0":  # the reading failed NOAA's quality control
                row[column] = ""
    return Station("SURFRAD", [first])


def _midc(table: Table) -> Station | None:
    names = [name.lower() for name in table.header]
    if not any(
        (before == "doy" or before.startswith("date")) and zone_offset(name) is not None
        for before, name in pairwise(names)
    ):
        return None
    found = [
        column
        for column, name in enumerate(names)
        if name.startswith("global") and "w/m" in name and not _NOT_GLOBAL_HORIZONTAL.search(name)
    ]
    # A fixed pyranometer is the station's reference; one on a tracker is a spare.
    found.sort(key=lambda column: ("horiz" not in names[column], "tracker" in names[column]))
    return Station("MIDC", found[:1])


def _has_year_and_day(table: Table, column: int) -> bool:
    return bool(re.fullmatch(r"(?:19|20)\d\d [0-3]?\d?\d", " ".join(table.rows[0][column : column + 2])))
