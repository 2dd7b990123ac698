"""gridhelm compare"""

from pathlib import Path
from typing import Annotated

import typer

from . import options

Methods = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Each as for `run --method`. Default: ours and the study's."),
]


def compare(
    study: options.StudyName = "field",
    out: options.Out = Path("comparison"),
    seeds: options.Seeds = "10",
    methods: Methods = None,
    duration: options.Duration = None,
    irradiance: options.Irradiance = None,
    loads: options.Loads = None,
    start: options.Start = None,
    columns: options.Columns = None,
    load_columns: options.LoadColumns = None,
    settings: options.Set = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run all methods on the same disturbances, into one table and one report. Repeat it to resume."""
    from ..batch.comparing import run_comparison
    from .display import batch_progress, print_batch

    changes = options.changes_from(
        settings,
        duration=duration,
        irradiance=irradiance,
        loads=loads,
        start=start,
        columns=columns,
        load_columns=load_columns,
    )
    with batch_progress() as progress:
        _, batch = run_comparison(study, out, seeds, methods, changes, jobs, scheduler, progress)
    print_batch(batch, ["method"], out / "comparison.csv")
