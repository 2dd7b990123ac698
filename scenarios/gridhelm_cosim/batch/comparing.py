"""What `gridhelm compare` does."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from ..simulation.running import PathLike
from ..studies import METHODS, Study, load_study
from ..studies.files import StudyLike
from ..support.errors import InputError
from ..support.files import make_folder, write_atomically
from .execution import Progress, check_workers
from .plan import Seeds, make_plan
from .report import batch_report
from .side_by_side import comparison_tables, medians, traces_section
from .sweeping import run_plan
from .table import write_csv

_NEED_OUR_GRID = ("pi", "exact")


class Comparison(NamedTuple):
    medians: pd.DataFrame
    runs: pd.DataFrame


def compare(
    study: StudyLike = "field",
    out: PathLike | None = None,
    *,
    seeds: Seeds = 10,
    methods: Iterable[str] = METHODS,
    changes: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run each method on the same disturbances. Returns a row of medians over the seeds for each method.

    The arguments are those of `sweep`. With `out`, it writes comparison.csv, runs.csv and report.html.
    A failed run counts as the worst one, so a method that fails in half of its runs has no medians.
    """
    return run_comparison(study, out, seeds, methods, changes or {}, jobs, scheduler, progress).medians


def run_comparison(
    study: StudyLike,
    out: PathLike | None,
    seeds: Seeds,
    methods: Iterable[str],
    changes: Mapping[str, Any],
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Comparison:
    check_workers(jobs, scheduler)
    asked = [name.strip().lower() for name in (methods.split(",") if isinstance(methods, str) else methods)]
    possible, notes = _possible(load_study(study, changes), asked)
    plan = make_plan(study, seeds, {"method": possible}, changes, traces=True)
    plan.warnings |= dict.fromkeys(notes)
    folder = None if out is None else make_folder(out)
    runs, records = run_plan(plan, folder, jobs, scheduler, progress)
    table = medians(runs)
    table.attrs = runs.attrs
    if folder:
        write_csv(folder / "comparison.csv", table.reset_index())
        report = batch_report("compare", plan, runs, comparison_tables(table), traces_section(plan, records))
        write_atomically(folder / "report.html", report)
    return Comparison(table, runs)


def _possible(study: Study, asked: list[str]) -> tuple[list[str], list[str]]:
    """The methods that this study can run, and a note on the others."""
    if unknown := [name for name in asked or [""] if name not in METHODS]:
        raise InputError(f"methods: {unknown[0]!r} is not one of {', '.join(METHODS)}")
    left_out = [name for name in asked if study.plant and name in _NEED_OUR_GRID]
    note = f"left out: {' and '.join(left_out)}, since a plant FMU of your own gives no true sensitivities"
    if left_out == asked:
        raise study.error("methods", f"none remains; {note}")
    return [name for name in asked if name not in left_out], [note] * bool(left_out)
