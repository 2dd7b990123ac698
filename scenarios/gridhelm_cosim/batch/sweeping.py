"""What `gridhelm sweep` does."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..results.tables import TextTable
from ..simulation.running import PathLike
from ..studies import study_text
from ..studies.files import StudyLike
from ..support.files import make_folder, write_atomically, writing
from .execution import Progress, check_workers, execute
from .plan import Plan, Seeds, make_plan
from .pool import Record
from .ranking import ranking
from .report import batch_report
from .spreads import by_setting, spread_tables
from .table import runs_table, write_csv


class Batch(NamedTuple):
    runs: pd.DataFrame
    tables: list[TextTable]
    verdict: str


def sweep(
    study: StudyLike,
    out: PathLike | None = None,
    *,
    seeds: Seeds = 1,
    vary: Mapping[str, Iterable[Any]] | None = None,
    changes: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run each combination of the values in `vary` with each seed, in worker processes.

    Args:
        study: As for `load_study`.
        out: The folder for runs.csv and report.html. The runs that it already holds are reused.
        seeds: A count, from the study's own seed on, or the seeds themselves.
        vary: For each key of the study, the values to try.
        changes: Keys to set in all runs, as for `load_study`.
        jobs: Runs at a time; by default, one for each core.
        scheduler: The address of a Dask scheduler, to run on its cluster.
        progress: Called with the runs done and the runs in all.

    Returns:
        A row of metrics for each run. A run that failed has `complete` false, and its `failure`.

    Raises:
        InputError: The input is bad. Nothing has run.
        RunError: The Dask cluster failed.
    """
    return run_sweep(study, out, seeds, vary or {}, changes or {}, jobs, scheduler, progress).runs


def run_sweep(
    study: StudyLike,
    out: PathLike | None,
    seeds: Seeds,
    vary: Mapping[str, Iterable[Any]],
    changes: Mapping[str, Any],
    jobs: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Batch:
    check_workers(jobs, scheduler)
    plan = make_plan(study, seeds, vary, changes)
    folder = None if out is None else make_folder(out)
    table, _ = run_plan(plan, folder, jobs, scheduler, progress)
    tables = spread_tables(table, plan.varied, plan.units)
    ranks = ranking(table, by_setting(table, plan.varied), plan.units)
    if folder:
        write_atomically(folder / "report.html", batch_report("sweep", plan, table, tables, ranks))
    return Batch(table, tables, ranks[0].text)


def run_plan(
    plan: Plan, folder: Path | None, jobs: int | None, scheduler: str | None, progress: Progress | None
) -> tuple[pd.DataFrame, list[Record]]:
    records, reused = execute(plan, folder, jobs, scheduler, progress)
    table = runs_table(plan, records)
    table.attrs = {"reused": reused, "warnings": list(plan.warnings)}
    # The plan has the warnings that were known before the runs.
    later = [[text for text in one.get("warnings", ()) if text not in plan.warnings] for one in records]
    if warned := list(filter(None, later)):
        table.attrs["warnings"].append(
            f"{len(warned)} of {len(table)} runs warned; the first: {warned[0][0]}"
        )
    if failures := (~table["complete"]).sum():
        table.attrs["warnings"].append(f"{failures} of {len(table)} runs failed")
    if folder:
        with writing(folder):
            # Files of an earlier sweep must not pass for this one's.
            for name in "report.html", "comparison.csv":
                (folder / name).unlink(missing_ok=True)
        write_csv(folder / "runs.csv", table)
        write_atomically(folder / "first_run.toml", study_text(plan.first))
    return table, records
