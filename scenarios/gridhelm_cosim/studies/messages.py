"""One plain line for what the schema finds wrong."""

import difflib
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from .events import EVENT_TABLES
from .plant import keys_for
from .schema import Study

_EVENTS = {kind: table for table in EVENT_TABLES for kind in get_args(table.model_fields["kind"].annotation)}


def describe(error: ValidationError, data: dict[str, Any], note: str = "") -> str:
    """`note` says what a table's numbers are in, where the study wrote them with units."""
    # A misspelt key also shows as a missing one, and is the better clue.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    path, given = first["loc"], first["input"]
    steps = [step for index, step in enumerate(path) if not (index == 2 and step in _EVENTS)]
    place = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
    if first["type"] == "extra_forbidden":
        known = _keys_at(path[:-1], data)
        close = difflib.get_close_matches(str(path[-1]), known, 1)
        cause = (
            f"unknown key; did you mean {close[0]}?"
            if close
            else f"unknown key; known here: {', '.join(known)}"
        )
    elif first["type"] == "missing":
        cause = "this key is required"
    elif first["type"] in ("union_tag_invalid", "union_tag_not_found"):
        cause = f"kind must be one of {', '.join(_EVENTS)}"
    elif first["type"] == "list_type" and isinstance(given, dict):
        cause = f"there may be several, so write [[{path[-1]}]] with two brackets"
    elif first["type"] in ("model_type", "dict_type", "model_attributes_type"):
        cause = f"must be a table of keys, not {given!r:.60}"
    else:
        cause = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        cause += "" if isinstance(given, dict | list) else f", not {given!r:.60}"
        cause += note if isinstance(given, dict) else ""
    return " ".join(f"{place}: {cause}".split())


def _keys_at(path: tuple[Any, ...], data: dict[str, Any]) -> list[str]:
    table: Any = Study
    for step in path:
        if table is Study and step == "plant":
            table = keys_for(data["plant"])
        elif table in EVENT_TABLES and step in _EVENTS:
            table = _EVENTS[step]
        elif step in table.model_fields:
            table = table_in(table.model_fields[step].annotation) or table
    return [field.alias or name for name, field in table.model_fields.items()]


def table_in(annotation: Any) -> Any:
    if not get_args(annotation):
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(table_in, get_args(annotation))), None)
