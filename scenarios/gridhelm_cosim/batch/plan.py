"""Which runs a sweep consists of. Everything is checked here, before anything runs."""

import hashlib
import itertools
import math
import operator
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from ..results.units import Units
from ..studies import Study, load_study, study_text
from ..studies.files import StudyLike, file_places, lower_key
from ..support.code import refuse_while_loading
from ..support.errors import InputError
from ..support.fingerprint import file_digest
from ..system import assemble

MAX_RUNS = 100_000
Seeds = int | str | Iterable[int]


class Task(NamedTuple):
    """All that a worker needs, given the plan's files."""

    study: str  # TOML, with each file named by its content
    traces: bool = False

    @property
    def key(self) -> str:
        return hashlib.sha256(f"{self.traces} {self.study}".encode()).hexdigest()[:32]


class Run(NamedTuple):
    labels: dict[str, Any]  # its varied keys, method and seed
    task: Task


@dataclass
class Plan:
    first: Study
    varied: list[str]
    runs: list[Run] = field(default_factory=list)
    # Read once, so that a file which changes during the sweep changes no run.
    files: dict[str, bytes] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)  # the name in `files` of each of the user's paths
    sources: dict[str, dict[str, None]] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    bases: set[float | None] = field(default_factory=set)  # of the plants, in MVA

    @property
    def units(self) -> Units:
        return Units(self.first, *self.bases) if len(self.bases) == 1 else Units()


def make_plan(
    study: StudyLike,
    seeds: Seeds,
    vary: Mapping[str, Iterable[Any]],
    changes: Mapping[str, Any],
    traces: bool = False,
) -> Plan:
    """With `traces`, each setting's first seed also gives its outputs over time."""

    refuse_while_loading()

    def study_at(point: dict[str, Any]) -> Study:
        return load_study(study, {**changes, **point})

    grid = _grid(vary, changes)
    _check_size(math.prod(map(len, grid.values())))
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    plan = Plan(study_at(points[0]), list(grid))
    numbers = _seed_list(seeds, plan.first.seed)
    _check_size(len(points) * len(numbers))
    for seed in min(numbers), max(numbers):
        load_study(plan.first, {"seed": seed})
    for point in points:
        varied = study_at(point)
        system = assemble(varied)
        plan.warnings |= dict.fromkeys(system.warnings)
        plan.bases.add(system.plant.loads.base_mva)
        for name, source in system.sources.items():
            plan.sources.setdefault(name, {})[source] = None
        data, stamp = _portable(varied, plan), _stamp(varied)
        labels = {key: _label(value) for key, value in point.items()} | {"method": varied.method}
        for seed in numbers:
            task = Task(stamp + tomli_w.dumps(data | {"seed": seed}), traces and seed == numbers[0])
            plan.runs.append(Run(labels | {"seed": seed}, task))
    plan.first = load_study(plan.first, {"seed": numbers[0]})
    return plan


def _grid(vary: Mapping[str, Iterable[Any]], changes: Mapping[str, Any]) -> dict[str, list[Any]]:
    fixed = {lower_key(key) for key, value in changes.items() if value is not None}
    grid: dict[str, list[Any]] = {}
    for given, values in vary.items():
        key = lower_key(given)
        if key == "seed":
            raise InputError("vary: seed: give the seeds with --seeds")
        if key in grid or key in fixed:
            raise InputError(f"vary: {key}: this key is {'varied twice' if key in grid else 'also set'}")
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"vary: {key}: a list of values is needed, not {values!r:.60}")
        grid[key] = [value.tolist() if hasattr(value, "tolist") else value for value in values]
        if not grid[key] or None in grid[key]:
            raise InputError(f"vary: {key}: a value is missing")
        _check_distinct(f"vary: {key}", [_label(value) for value in grid[key]], key == "method")
    return grid


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float) else str(value)


def _check_distinct(place: str, values: list[Any], any_case: bool = False) -> None:
    """A run that is counted twice would narrow the spread."""
    seen = set()
    for value in values:
        if (plain := str(value).strip().lower() if any_case else value) in seen:
            raise InputError(f"{place}: {value} is given twice")
        seen.add(plain)


def _check_size(runs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"sweep: {runs:,} runs are asked for, and the limit is {MAX_RUNS:,}")


def _seed_list(seeds: Seeds, first: int) -> list[int]:
    """A count starts from the study's own seed."""
    given = _parse_seeds(seeds) if isinstance(seeds, str) else seeds
    try:
        if not isinstance(given, Iterable):
            _check_size(given)
            given = range(first, first + given)
        numbers = [operator.index(seed) for seed in itertools.islice(given, MAX_RUNS + 1)]
    except TypeError:
        raise InputError(f"seeds: {seeds!r:.60} is neither a count nor a list of whole numbers") from None
    if not numbers:
        raise InputError("seeds: at least one is needed")
    _check_distinct("seeds", numbers)
    return numbers


def _parse_seeds(text: str) -> int | list[int]:
    if re.fullmatch(r"\s*\d{1,10}\s*", text):
        return int(text)
    numbers: list[int] = []
    for part in text.strip().removesuffix(",").split(","):
        found = re.fullmatch(r"(\d{1,10})(?:\s*(?:-|\.\.)\s*(\d{1,10}))?", part.strip())
        if not (span := found and range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise InputError(f"seeds: {text!r:.60}: write a count (10), a range (5-9) or a list (1,4,7)")
        _check_size(len(numbers) + len(span))
        numbers += span
    return numbers


def _portable(study: Study, plan: Plan) -> dict[str, Any]:
    """The study's keys, with its files taken into the plan."""
    data = tomllib.loads(study_text(study))
    # The other methods and the report do not matter to this run, so changing them must not make it a new one.
    data["methods"] = {name: table for name, table in data["methods"].items() if name == study.method}
    del data["report"]
    for table, key in file_places(data):
        path = table[key]
        # A case by name is no file.
        if path and Path(path).is_absolute():
            if path not in plan.names:
                content = Path(path).read_bytes()
                plan.names[path] = f"{hashlib.sha256(content).hexdigest()[:32]}/{Path(path).name}"
                plan.files[plan.names[path]] = content
            table[key] = plan.names[path]
    return data


def _stamp(study: Study) -> str:
    """A comment that changes with the files that stay where they are, so that an edit makes a new run."""
    files = [
        file for table in (study.plant, study.methods.get(study.method)) if table for file in table.files()
    ]
    return "".join(f"# {file_digest(file)}\n" for file in files if file.is_file())
