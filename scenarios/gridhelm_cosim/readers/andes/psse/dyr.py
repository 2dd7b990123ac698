"""A .dyr file, cut down to the records that ANDES can take, with all the others named."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from ....support.errors import InputError
from ...text import read_text
from .network import counted
from .records import Line, split_fields

# These differ only in the curve of saturation through the same two points.
_ALIKE = {"GENROE": "GENROU", "GENSAE": "GENSAL"}
_GENERATOR = "StaticGen"  # ANDES's group


@dataclass
class DyrModels:
    text: str = ""  # for ANDES's parser
    unknown: Counter[str] = field(default_factory=Counter)  # the models that ANDES lacks
    notes: list[str] = field(default_factory=list)


def dynamics_beside(raw: Path) -> Path:
    """The .dyr file of the same name, or else the only one in the folder whose name starts so."""
    stem = raw.stem.casefold()
    paths = sorted(path for path in raw.parent.iterdir() if path.suffix.lower() == ".dyr")
    same = [path for path in paths if path.stem.casefold() == stem]
    found = same or [path for path in paths if path.stem.casefold().startswith(stem)]
    if len(found) != 1:
        choice = f"; there are {', '.join(path.name for path in paths[:10])}" if paths else ""
        raise InputError(f"{raw}: it has no machines' models; name its .dyr file with --dynamics{choice}")
    return found[0]


def read_dyr(path: Path, system: Any) -> DyrModels:
    import yaml

    generators = _number_generators(system)
    known = yaml.safe_load((files("andes.io") / "psse-dyr.yaml").read_text())
    spelt = {name.upper(): name for name in known} | _ALIKE
    result, lines = DyrModels(), []
    records: list[tuple[Line, str, str]] = []
    for record in _records(path):
        name = record.text(1).upper()
        if name not in spelt:  # a user's model has its name after the ID
            result.unknown[record.text(3) if name.startswith("USR") else name] += 1
        elif "BUS" in known[spelt[name]]["inputs"]:
            records.append((record, name, spelt[name]))
        else:  # one of ANDES's own events
            lines.append(f"{record.text(0)} '{spelt[name]}' {' '.join(record.fields[2:])} /")

    groups: dict[tuple[int, str], set[str]] = defaultdict(set, {key: {_GENERATOR} for key in generators})
    replaced, strays = Counter[str](), records
    # A machine makes room for its exciter, and that for its stabiliser, in whatever order they come.
    while ready := [each for each in strays if _needs(known[each[2]]) <= groups[_machine(each[0], 0, 2)]]:
        strays = [each for each in strays if not _needs(known[each[2]]) <= groups[_machine(each[0], 0, 2)]]
        for record, name, model in ready:
            rule, key = known[model], _machine(record, 0, 2)
            groups[key].add(system.models[rule["destination"]].group)
            if name != rule["destination"]:
                bare = " with mostly default values" if 2 * len(rule["outputs"]) < len(rule["inputs"]) else ""
                replaced[f"{name} as {rule['destination']}{bare}"] += 1
            lines.append(
                f"{key[0]} '{model}' {generators[key]} {_values(record, rule['inputs'], generators)} /"
            )
    if records and not any(_machine(record, 0, 2) in generators for record, *_ in records):
        bus, machine = _machine(records[0][0], 0, 2)
        raise records[0][0].error(f"it does not fit the case, which has no generator {machine} at bus {bus}")
    inverters = Counter(f"bus {bus}" for (bus, _), own in groups.items() if "RenExciter" in own)
    for what, counts in [
        (
            "ANDES ties the controls of a bus's inverters to the first",
            Counter({bus: n for bus, n in inverters.items() if n > 1}),
        ),
        ("Models that ANDES lacks are left out", result.unknown),
        ("Models that ANDES lacks are taken as others", replaced),
        (
            "Models are left out whose generator, machine or exciter is missing",
            Counter(name for _, name, _ in strays),
        ),
    ]:
        if counts:
            result.notes.append(f"{what}: {counted(counts)}.")
    result.text = "\n".join(lines)
    return result


def _number_generators(system: Any) -> dict[tuple[int, str], int]:
    """ANDES takes only numbers as IDs. Gives each generator one, and returns them by bus and former ID."""
    numbers: dict[tuple[int, str], int] = {}
    count = itertools.count(1)
    for model in system.groups[_GENERATOR].models.values():
        for uid, (bus, machine) in enumerate(zip(model.bus.v, model.subidx.v, strict=True)):
            model.subidx.v[uid] = number = next(count)
            numbers.setdefault((bus, str(machine).removesuffix(".0")), number)
    return numbers


def _records(path: Path) -> Iterator[Line]:
    """A record ends at a slash, and the rest of that line is a comment."""
    record = Line(path, 0, [], {})
    for number, text in enumerate(read_text(path).split("\n"), 1):
        fields, ends = split_fields("" if text.lstrip().startswith("@!") else text)
        if not record.fields:
            record.number = number
        record.fields += filter(None, fields)
        if ends and record.fields:
            if not re.match("[A-Za-z]", record.text(1)):
                raise record.error("a record starts with a bus and a model in quotes")
            yield record
            record = Line(path, 0, [], {})
    if record.fields:
        raise record.error("this record has no closing slash")


def _machine(record: Line, bus: int, machine: int) -> tuple[int, str]:
    return record.whole(bus), record.text(machine).upper()


def _needs(rule: dict[str, Any]) -> set[str]:
    """The groups of models that the same generator must have."""
    sought = (pair for source in rule["find"].values() for pair in source.items())
    return {group for group, keys in sought if not keys.get("allow_none")}


def _values(record: Line, inputs: list[str], generators: Mapping[tuple[int, str], int]) -> str:
    """Those after the bus, the model and the ID."""
    if len(record.fields) != len(inputs) + 1:
        raise record.error(
            f"{record.text(1)} takes {len(inputs) - 2} values, and has {len(record.fields) - 3}"
        )
    values = []
    for place, name in enumerate(inputs[2:], 3):
        if name in ("ID2", "CKTID"):  # text: a second machine's ID, and a branch's, which ANDES ignores
            values.append(str(generators.get(_machine(record, place - 1, place), 0)))
        else:
            values.append(repr(record.real(place)).removesuffix(".0"))
    return " ".join(values)
