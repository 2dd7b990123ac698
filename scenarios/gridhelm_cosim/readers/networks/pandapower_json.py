"""Decode pandapower's JSON as plain data.

pandapower's own `from_json` imports the modules that a file names and builds objects from them, so it
never sees the file. Here `_module` and `_class` are only compared with fixed text, and a cell that holds
an object becomes empty.
"""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from ...support.errors import InputError
from ..text import read_text
from .wording import excerpt

_SETTINGS = ("version", "format_version", "f_hz", "sn_mva")
_DTYPE = re.compile(r"bool|boolean|float(32|64)|(u?int|U?Int)(8|16|32|64)")


def decode_network(path: Path, used: Collection[str]) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The network's settings, and those of the `used` tables that it has.

    Of every other table, the setting "in_service" lists the rows in service.
    """
    document = _parse(str(path), read_text(path))
    content = None
    if isinstance(document, dict) and document.get("_class") == "pandapowerNet":
        content = document.get("_object")
        if isinstance(content, str):  # as early 2.x versions wrote it
            content = _parse(f"{path}: the network", content)
    if not isinstance(content, dict) or not _is_table(content.get("bus")):
        raise InputError(f"{path}: not a network saved by to_json of pandapower 2 or later")
    for name in used:
        if content.get(name) is not None and not _is_table(content[name]):
            raise InputError(f"{path}: {name} is not a table as pandapower saves them")

    settings = {name: _unwrapped(content[name]) for name in _SETTINGS if name in content}
    options = content.get("user_pf_options")
    settings["user_pf_options"] = sorted(options) if isinstance(options, dict) else []
    entries = {name: entry for name, entry in content.items() if _is_table(entry)}
    settings["in_service"] = {name: _in_service(entries[name]) for name in entries if name not in used}
    return settings, {
        name: _table(f"{path}: table {name}", entries[name]) for name in used if name in entries
    }


def _in_service(entry: dict[str, Any]) -> list[Any]:
    """A table that we do not use may hold anything, so one that cannot be decoded has no such rows."""
    if "in_service" not in str(entry.get("_object")):
        return []
    try:
        table = _cells("", entry)
        return table.index[table["in_service"].astype(bool)].tolist()
    except (InputError, KeyError, TypeError, ValueError):
        return []


def _parse(place: str, text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place}, line {error.lineno}, column {error.colno}: not JSON ({error.msg})"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{place}: the JSON is nested too deeply or has an overlong number") from None


def _is_table(entry: object) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame"


def _unwrapped(value: Any) -> Any:
    """NumPy's numbers are saved inside an object."""
    return value.get("_object") if isinstance(value, dict) else value


def _cells(place: str, entry: dict[str, Any]) -> pd.DataFrame:
    content = _parse(place, entry["_object"])
    if entry.get("orient") == "columns":
        return pd.DataFrame(content, dtype=object)
    return pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)


def _table(place: str, entry: dict[str, Any]) -> pd.DataFrame:
    try:
        table = _cells(place, entry)
        table.columns = table.columns.map(str)
        table = table.map(lambda cell: None if isinstance(cell, dict | list) else cell).astype(object)
        if not entry.get("is_multiindex"):
            table.index = table.index.astype("int64")
        dtypes = dict(entry.get("dtype") or {})
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{place}: the rows and columns are not laid out as pandapower saves them") from None
    for column in table.columns:
        dtype = str(dtypes.get(column))
        if _DTYPE.fullmatch(dtype):
            try:
                # astype(bool) would turn the text "false" into True.
                if dtype == "bool" and any(isinstance(cell, str) for cell in table[column]):
                    raise ValueError
                table[column] = table[column].astype(dtype)
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"{place}: column {excerpt(column)} has a cell that is not {dtype}"
                ) from None
    return table if dtypes else table.infer_objects()
