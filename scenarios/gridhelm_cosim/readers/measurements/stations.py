"""NREL's Oahu grid and MIDC: plain tables, of which we know the columns."""

import re

from .cells import words
from .table import Table

_OAHU_SENSORS = "DH3 DH4 DH5 DH10 DH11 DH9 DH2 DH1 DH1tilt AP6 AP6tilt AP1 AP3 AP5 AP4 AP7 DH6 DH7 DH8"
_OAHU = ["Seconds", "Year", "DOY", "HST", *(f"{sensor} [W/m2]" for sensor in _OAHU_SENSORS.split())]
_MIDC_NOT_HORIZONTAL = re.compile(r"stdev|accum|tilt|normal|south|north|east|west|axis|uv|par\b|photo")


def adopt_oahu(table: Table) -> bool:
    first = table.rows[0]
    if len(first) < len(_OAHU) or any(first[len(_OAHU) :]):
        return False
    if not re.fullmatch(r"(?:19|20)\d\d [0-3]?\d?\d", " ".join(first[1:3])):
        return False
    if table.header and words(table.name(4))[:2] != ["dh", "3"]:
        return False
    table.format, table.header = "NREL Oahu", list(_OAHU)
    table.preferred = [column for column in range(4, len(_OAHU)) if "tilt" not in _OAHU[column]]
    return True


def adopt_midc(table: Table) -> bool:
    """MIDC's files are plain tables, whose last columns may have no name. Only the default is special."""
    names = [name.lower() for name in table.header]
    if not re.search(r"(?:^|\n)(?:doy|date.*)\n(?:[ecmph][sd]t|ak[sd]t|utc|gmt)\n", "\n".join(names)):
        return False
    found = [
        column
        for column, name in enumerate(names)
        if name.startswith("global") and "w/m" in name and not _MIDC_NOT_HORIZONTAL.search(name)
    ]
    # A fixed pyranometer is the station's reference; one on a tracker is a spare.
    found.sort(key=lambda column: ("horiz" not in names[column], "tracker" in names[column]))
    table.format, table.preferred = "MIDC", found[:1]
    return True
