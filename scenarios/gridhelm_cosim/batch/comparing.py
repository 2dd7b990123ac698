"""What `gridhelm compare` does."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..simulation.running import PathLike
from ..studies import Study, load_study
from ..studies.catalogue import NO_CONTROL
from ..studies.files import StudyLike
from ..studies.methods import MethodLike, name_method
from ..studies.schema import method_names
from ..support.errors import InputError
from ..support.files import make_folder, write_atomically
from ..system import method_of
from ..system.plant import plant_of
from .execution import Progress, check_workers
from .plan import Seeds, make_plan
from .ranking import ranking
from .report import batch_report
from .side_by_side import comparison_tables, medians, traces_section
from .spreads import by_setting
from .sweeping import Batch, run_plan
from .table import write_csv


def compare(
    study: StudyLike = "field",
    out: PathLike | None = None,
    *,
    seeds: Seeds = 10,
    methods: Iterable[MethodLike] | None = None,
    changes: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run each method on the same disturbances and links, in worker processes.

    Args:
        study: As for `load_study`.
        out: The folder for comparison.csv, runs.csv and report.html. Its earlier runs are reused.
        seeds: A count, from the study's own seed on, or the seeds themselves.
        methods: Each as `method` of `run`; by default, ours and the study's own. A class must stand at
            the top level of a .py file. Those that need a truth which the plant lacks are left out.
        changes: Keys to set in all runs, as for `load_study`.
        jobs, scheduler, progress: As for `sweep`.

    Returns:
        A row of medians over the seeds for each method. A failed run counts as the worst one, so a method
        that fails in half of its runs has no medians.

    Raises:
        InputError: The input is bad. Nothing has run.
        RunError: The Dask cluster failed.
    """
    return run_comparison(study, out, seeds, methods, changes or {}, jobs, scheduler, progress)[0]


def run_comparison(
    study: StudyLike,
    out: PathLike | None,
    seeds: Seeds,
    methods: Iterable[MethodLike] | None,
    changes: Mapping[str, Any],
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> tuple[pd.DataFrame, Batch]:
    """The medians, and the rest."""
    check_workers(jobs, scheduler)
    if any(key.lower() == "method" and value is not None for key, value in changes.items()):
        raise InputError("method: a comparison sets this key itself; choose with methods")
    loaded, asked = _with_methods(study, changes, methods)
    possible, notes = _possible(loaded, asked)
    plan = make_plan(loaded, seeds, {"method": possible}, {}, traces=True)
    plan.warnings = dict.fromkeys(notes) | plan.warnings
    folder = None if out is None else make_folder(out)
    runs, records = run_plan(plan, folder, jobs, scheduler, progress)
    table = medians(runs)
    table.attrs = runs.attrs
    compared = {name: method_of(loaded, name) for name in possible}
    # A yardstick knows what no controller can, and `none` would win at every price.
    aside = [NO_CONTROL, *(name for name, method in compared.items() if method.yardstick)]
    tables, ranks = (
        comparison_tables(table, plan.units),
        ranking(runs, by_setting(runs, []), plan.units, aside),
    )
    if folder:
        write_csv(folder / "comparison.csv", table.reset_index())
        told = {
            name: f"{method.told}. A yardstick, which does not compete."
            if method.yardstick
            else f"{method.told}."
            for name, method in compared.items()
        }
        report = batch_report("compare", plan, runs, tables, ranks, traces_section(plan, records), told)
        write_atomically(folder / "report.html", report)
    return table, Batch(runs, tables, ranks[0].text)


def _with_methods(
    study: StudyLike, changes: Mapping[str, Any], methods: Iterable[MethodLike] | None
) -> tuple[Study, list[str]]:
    """The study with a table for each class and FMU among the methods, and the methods' names."""
    loaded = load_study(study, changes)
    if methods is None:
        return loaded, method_names(loaded)
    names = []
    for method in methods.split(",") if isinstance(methods, str) else methods:
        name, tables = name_method(method)
        if not tables and name not in method_names(loaded):
            raise InputError(f"methods: {name!r} is not one of {', '.join(method_names(loaded))}")
        loaded = load_study(loaded, {"method": method})
        names.append(name)
    if not names:
        raise InputError("methods: at least one is needed")
    return loaded, names


def _possible(study: Study, asked: list[str]) -> tuple[list[str], list[str]]:
    """The methods that this study's plant allows, and a note on the others."""
    knows = "S_true" in plant_of(study).outputs
    left_out = [name for name in asked if not knows and method_of(study, name).needs_sensitivities]
    possible = [name for name in asked if name not in left_out]
    note = f"left out: {' and '.join(left_out)}, since this plant gives no true sensitivities"
    if not possible:
        raise study.error("methods", f"none remains; {note}")
    return possible, [note] if left_out else []
