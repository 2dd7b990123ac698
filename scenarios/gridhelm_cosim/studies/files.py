"""Reading a study, changing its keys, and writing it."""

import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from ..readers.text import encoding_advice, read_text
from ..support.code import is_class_reference, locate_class, reference_to
from ..support.errors import InputError
from ..support.files import anchored
from ..support.limits import MAX_STUDY_BYTES
from . import catalogue
from .checks import check_methods, check_study
from .messages import describe
from .methods import is_fmu, name_method
from .plant import keys_for
from .quantities import Quantities
from .schema import FORMAT, MODEL, Study
from .signals import link_changes

StudyLike = Study | Mapping[str, Any] | str | os.PathLike[str]
_SHIPPED = Path(__file__).parent
_FILE_KEYS = (("grid", "case"), ("plant", "fmu"), ("loads", "file"), ("irradiance", "file"))
# The keys of these tables are the names of a user's own variables.
_VERBATIM = ("ports", "parameters")


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_study(study: StudyLike = "paper", changes: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study. Its network is read only for the bases of quantities such as "5 MW".

    Args:
        study: A shipped study's name, a TOML file, the same keys as a dict, or a `Study`.
        changes: Keys to set, such as {"loads.step_size": 0.1}. `der[2].rating` addresses the second of
            several tables. A value of None changes nothing.

    Returns:
        The study, with every default filled in, every path made absolute, and quantities as numbers in pu.

    Raises:
        InputError: The file cannot be read, or a key is wrong. The message names it.
    """
    if isinstance(study, Study):
        origin, data = study._origin, _as_data(study)
    elif isinstance(study, Mapping):
        origin, data = "study", _lower_keys(_plain(study), "study")
    else:
        origin, data = _read(os.fspath(study))
    changed = {lower_key(key): value for key, value in (changes or {}).items() if value is not None}
    for key, value in changed.items():
        verbatim = any(name in _VERBATIM for name in key.split("."))
        _change(data, key, _plain(value) if verbatim else _lower_keys(_plain(value), origin), origin)
    _name_method(data)
    _anchor_files(data, Path.cwd())
    if isinstance(loads := data.get("loads"), dict) and loads.get("file"):
        # A file replaces the random steps, unless both are asked for in one place.
        asked = "loads.step_size" in changed if "loads.file" in changed else "step_size" in loads
        loads["step_size"] = loads["step_size"] if asked else 0.0
        if "loads.file" in changed and "loads.curve" not in changed:
            loads.pop("curve", None)
    quantities = Quantities(data, origin)
    quantities.convert()
    try:
        result = Study.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{origin}: {describe(error, data, quantities.note)}") from None
    result._origin = origin
    _fit_defaults_to_period(result)
    check_methods(result)
    check_study(result)
    link_changes(result)
    _check_storable(result)
    return result


def _fit_defaults_to_period(study: Study) -> None:
    """Times that the user did not set are rounded up to whole periods."""
    for table, key in (study, "duration"), (study.loads, "step_interval"):
        periods = getattr(table, key) / study.period
        if key not in table.model_fields_set and abs(periods - round(periods)) > 1e-6:
            setattr(table, key, round(math.ceil(periods) * study.period, 9))


def study_text(study: Study) -> str:
    """The study as TOML, with every default written out and every file's full path."""
    return tomli_w.dumps(_as_data(study))


def _check_storable(study: Study) -> None:
    """Results hold their study as TOML, so that a run can be repeated."""
    tables = {"plant": study.plant} | {f"methods.{name}": table for name, table in study.methods.items()}
    for place, table in tables.items():
        for name, value in getattr(table, "parameters", {}).items():
            try:
                tomli_w.dumps({name: value})
            except TypeError:
                cause = f"must be a number, a text, a flag, or a list or table of those, not {value!r:.60}"
                raise study.error(f"{place}.parameters.{name}", cause) from None


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _plain(value: Any) -> Any:
    """A copy as TOML would give it. A later change may lie within it, and must not reach the caller's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, type):
        return reference_to(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _as_data(study: Study) -> dict[str, Any]:
    return study.model_dump(by_alias=True, exclude_none=True)


def _read(name: str) -> tuple[str, dict[str, Any]]:
    path = Path(name)
    if name.lower() in shipped_studies() and not path.is_file():
        path, name = _SHIPPED / f"{name.lower()}.toml", f"study {name.lower()}"
    elif not os.path.exists(name):
        raise InputError(f"{name}: no such file, and the shipped studies are {', '.join(shipped_studies())}")
    text = read_text(path, MAX_STUDY_BYTES)
    try:
        data = _lower_keys(tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " ")), name)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        hint = encoding_advice(path) or _hint(text, str(error))
        raise InputError(f"{name}: not valid TOML: {error}{hint}") from None
    if data.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"{name}: format: this is format {data['format']!r}, and this gridhelm reads format {FORMAT}"
        )
    data.setdefault("name", path.stem.encode(errors="replace").decode())
    _name_method(data)
    _anchor_files(data, path.absolute().parent)
    return name, data


def _hint(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[“”‘’„]", line):
        return "; use straight quotes"
    if "\\" in line:
        return "; write a Windows path with / or in 'single quotes'"
    return "; use a decimal point" if re.search(r"\d,\d", line) else ""


def _lower_keys(value: Any, origin: str) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, origin) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise InputError(f"{origin}: {key}: this key is given twice, in different letter case")
        lowered[key.lower()] = item if key.lower() in _VERBATIM else _lower_keys(item, origin)
    return lowered


def _anchor_files(data: dict[str, Any], folder: Path) -> None:
    for table, key in file_places(data):
        if key != "case" or Path(table[key]).suffix:
            table[key] = anchored(table[key], folder)
    for method in _method_tables(data):
        if is_class_reference(method["controller"]):
            method["controller"] = locate_class(method["controller"], folder)
    if isinstance(plant := data.get("plant"), dict) and (keys := keys_for(plant)):
        for key in plant.keys() & {*catalogue.PLANTS, *keys.PATHS}:
            plant[key] = keys.locate(plant[key], folder) if isinstance(plant[key], str) else plant[key]


def file_places(data: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """The table and the key of each file that is whole in itself, so that a copy of it serves as well."""
    places = [(data[name], key) for name, key in _FILE_KEYS if isinstance(data.get(name), dict)]
    if isinstance(estimator := data.get("estimator"), dict) and estimator.get("prior") != MODEL:
        places.append((estimator, "prior"))
    places += [(method, "controller") for method in _method_tables(data) if is_fmu(method["controller"])]
    return [(table, key) for table, key in places if isinstance(table.get(key), str)]


def _method_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    tables = data["methods"].values() if isinstance(data.get("methods"), dict) else ()
    return [table for table in tables if isinstance(table, dict) and isinstance(table.get("controller"), str)]


def _name_method(data: dict[str, Any]) -> None:
    """A class or an FMU that is given as `method` gets a table of its own."""
    if "method" in data:
        data["method"], tables = name_method(data["method"])
        if tables and isinstance(data.setdefault("methods", {}), dict):
            (name, table), *_ = tables.items()
            known = data["methods"].get(name)
            data["methods"][name] = (known if isinstance(known, dict) else {}) | table


def lower_key(key: str) -> str:
    """Within the tables that hold a user's own names, the letter case counts."""
    head, *rest = re.split(rf"(?<=\.)((?:{'|'.join(_VERBATIM)})\.)", key, maxsplit=1, flags=re.IGNORECASE)
    return head.lower() + (rest[0].lower() + rest[1] if rest else "")


def _change(data: dict[str, Any], key: str, value: Any, origin: str) -> None:
    *tables, last = key.split(".")
    place: Any = data
    for table in tables:
        numbered = re.fullmatch(r"(\w+)\[(\d{1,9})\]", table)
        place = place.setdefault(numbered[1] if numbered else table, {})
        if numbered and isinstance(place, list) and 1 <= int(numbered[2]) <= len(place):
            place = place[int(numbered[2]) - 1]
        elif numbered or not isinstance(place, dict):
            hint = f"; name one of them, as in {table}[1]" if isinstance(place, list) and not numbered else ""
            raise InputError(f"{origin}: {key}: there is no single table {table}{hint}")
    place[last] = value
