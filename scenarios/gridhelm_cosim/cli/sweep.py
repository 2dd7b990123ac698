"""gridhelm sweep"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..support.errors import InputError
from . import options

Vary = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=V1,V2", help="Values to try for a key of the study. Repeat it for a grid."),
]


def sweep(
    study: options.StudyName,
    out: options.Out = Path("sweep"),
    seeds: options.Seeds = "1",
    vary: Vary = None,
    method: options.Method = None,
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
    """Run a study over seeds and a grid of values, into one table and one report. Repeat it to resume."""
    from ..batch import sweeping
    from ..studies.files import lower_key
    from .display import batch_progress, print_batch

    grid: dict[str, list[Any]] = {}
    for key, text in (options.split_setting(text, "--vary") for text in vary or []):
        if lower_key(key) in grid:
            raise InputError(f"--vary {key}: this key is varied twice")
        grid[lower_key(key)] = _values(key, text)
    changes = options.changes_from(
        settings,
        method=method,
        duration=duration,
        irradiance=irradiance,
        loads=loads,
        start=start,
        columns=columns,
        load_columns=load_columns,
    )
    with batch_progress() as progress:
        batch = sweeping.run_sweep(study, out, seeds, grid, changes, jobs, scheduler, progress)
    print_batch(batch, list(grid), out / "runs.csv")


def _values(key: str, text: str) -> list[Any]:
    """The items of a TOML array, which may hold commas themselves, or else plain words."""
    from ..studies.files import parse_value

    if isinstance(values := parse_value(f"[{text}]"), list):
        return values
    words = [word.strip() for word in text.split(",")]
    if not all(words):
        raise InputError(f"--vary {key}: a value is missing")
    return [parse_value(word) for word in words]
