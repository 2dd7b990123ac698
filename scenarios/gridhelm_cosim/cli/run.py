"""gridhelm run"""

from pathlib import Path

from ..errors import RunError
from . import options


def run(
    study: options.StudyName = "paper",
    out: options.Out = Path("results"),
    method: options.Method = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    irradiance: options.Irradiance = None,
    loads: options.Loads = None,
    start: options.Start = None,
    columns: options.Columns = None,
    load_columns: options.LoadColumns = None,
    settings: options.Set = None,
) -> None:
    """Run a study through the FMUs, and write its time series, metrics and report."""
    from .. import running
    from ..results.tables import run_tables
    from .display import print_tables, progress_bar, warn

    files = {
        "irradiance": irradiance,
        "loads": loads,
        "start": start,
        "columns": columns,
        "load_columns": load_columns,
    }
    loaded = options.study_from(study, settings, method=method, seed=seed, duration=duration, **files)
    try:
        with progress_bar("Running") as progress:
            result = running.run(loaded, out, progress=progress)
    except KeyboardInterrupt as interrupt:
        raise RunError(
            f"{interrupt}; the rows so far are in {out}" if interrupt.args else "interrupted"
        ) from None
    except RunError as error:
        raise RunError(f"{error}; the rows so far are in {out}") if error.result else error from None
    warn(result.metrics["warnings"])
    print(f"{loaded.name}: {loaded.method}, seed {loaded.seed}, {loaded.duration:g} s\n")
    print_tables(run_tables(result.metrics))
    print(f"Report: {out / 'report.html'}")
