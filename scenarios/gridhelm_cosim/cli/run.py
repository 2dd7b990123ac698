"""gridhelm run"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..support.errors import InputError, RunError
from . import options

if TYPE_CHECKING:
    from ..simulation.running import Result

Remote = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COMPONENT=WHERE", help="Run it at a `gridhelm serve` (HOST:PORT), or in a new `process`."
    ),
]
RemoteTimeout = Annotated[float, typer.Option(metavar="S", help="Longest wait for a remote component.")]
Realtime = Annotated[bool, typer.Option("--realtime", help="Keep to the clock, and count missed deadlines.")]
Speed = Annotated[float | None, typer.Option(metavar="X", help="Like --realtime, but X times as fast.")]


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
    remote: Remote = None,
    remote_timeout: RemoteTimeout = 60,
    realtime: Realtime = False,
    speed: Speed = None,
) -> None:
    """Run a study through the FMUs, and write its time series, metrics and report."""
    from ..results.tables import run_tables
    from ..simulation import running
    from .display import print_tables, progress_bar, warn

    files = {
        "irradiance": irradiance,
        "loads": loads,
        "start": start,
        "columns": columns,
        "load_columns": load_columns,
    }
    loaded = options.study_from(study, settings, method=method, seed=seed, duration=duration, **files)
    places = dict(_place(text) for text in remote or [])
    if len(places) < len(remote or []):
        raise InputError("--remote: a component is given twice")
    warned: list[str] = []

    def announce(sources: Mapping[str, str], warnings: list[str]) -> None:
        for name, source in sources.items():
            print(f"{name}: {source}", flush=True)
        warn(warnings)
        warned.extend(warnings)

    try:
        with progress_bar("Running") as progress:
            result = running.run(
                loaded,
                out,
                progress=progress,
                announce=announce,
                remote=places,
                remote_timeout=remote_timeout,
                realtime=realtime if speed is None else speed,
            )
    except KeyboardInterrupt as interrupt:
        raise RunError(
            f"{interrupt}; the rows so far are in {out}" if interrupt.args else "interrupted"
        ) from None
    except RunError as error:
        if error.result:
            _print_deadlines(error.result)
        raise (
            RunError(f"{error}; the rows so far are in {out}") if error.result else error
        ) from error.__cause__
    warn(warning for warning in result.metrics["warnings"] if warning not in warned)
    print(f"{loaded.name}: {loaded.method}, seed {loaded.seed}, {loaded.duration:g} s\n")
    print_tables(run_tables(result.metrics, loaded))
    _print_deadlines(result)
    print(result._verdict)
    print(f"Report: {out / 'report.html'}")


def _place(text: str) -> tuple[str, str]:
    component, equals, where = text.partition("=")
    if not equals:
        raise InputError(f"--remote {text}: write COMPONENT=HOST:PORT or COMPONENT=process")
    return component.strip(), where.strip()


def _print_deadlines(result: "Result") -> None:
    if deadlines := result.deadlines:
        worst = f", by up to {1e3 * deadlines.worst_lateness:.1f} ms" if deadlines.missed else ""
        print(f"Missed deadlines: {deadlines.missed} of {deadlines.count}{worst}")
