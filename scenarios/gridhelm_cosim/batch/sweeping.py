"""What `gridhelm sweep` does."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..simulation.running import PathLike
from ..studies import study_text
from ..studies.files import StudyLike
from ..support.files import make_folder, write_atomically, writing
from .execution import Progress, check_workers, execute
from .plan import Plan, Seeds, make_plan
from .pool import Record
from .report import batch_report
from .spreads import spread_tables
from .table import runs_table, write_csv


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
    """Run each combination of the values in `vary` with each seed. Returns a row for each run.

    `seeds` is a count, from the study's own seed on, or the seeds themselves. `changes` is as for
    `load_study`. `jobs` defaults to all cores, and `scheduler` is a Dask scheduler's address.
    With `out`, it writes runs.csv and report.html, and reuses the runs that the folder already holds.
    Raises InputError before anything runs. A run that fails is a row with `complete` false.
    """
    check_workers(jobs, scheduler)
    plan = make_plan(study, seeds, vary or {}, changes or {})
    folder = None if out is None else make_folder(out)
    table, _ = run_plan(plan, folder, jobs, scheduler, progress)
    if folder:
        report = batch_report("sweep", plan, table, spread_tables(table, plan.varied))
        write_atomically(folder / "report.html", report)
    return table


def run_plan(
    plan: Plan, folder: Path | None, jobs: int | None, scheduler: str | None, progress: Progress | None
) -> tuple[pd.DataFrame, list[Record]]:
    records, reused = execute(plan, folder, jobs, scheduler, progress)
    table = runs_table(plan, records)
    table.attrs = {"reused": reused, "warnings": list(plan.warnings)}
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
