"""What `gridhelm run` does."""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from gridhelm.arrays import Floats
from gridhelm.fmi.loader import slave_class

from ..remote.places import places_of
from ..results.recorder import RawRow
from ..results.writer import Outcome, ResultWriter
from ..studies import Study, load_study
from ..studies.catalogue import NO_CONTROL
from ..studies.files import StudyLike
from ..studies.methods import MethodLike
from ..support.code import refuse_while_loading
from ..support.errors import InputError, RunError, cause_of, users_exception
from ..support.files import keeping_directory, make_folder, write_atomically
from ..support.interrupts import stop_requests
from ..system import System, assemble
from ..system.diagram import Diagram
from .pacing import Deadlines, Pace
from .plausibility import Plausibility
from .world import Conditions, simulate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]


@dataclass(repr=False)
class Result:
    """A run, whole or not."""

    study: Study
    folder: Path
    metrics: dict[str, Any]  # the content of metrics.json
    # Wall-clock times in s: "run", and for each component its steps' "total", "percentile_99" and "worst".
    timing: dict[str, Any] = field(default_factory=dict)
    deadlines: Deadlines | None = None  # of a run in real time
    _scratch: Any = None
    _diagram: Diagram | None = None
    _beside: dict[str, Outcome] = field(default_factory=dict)
    _verdict: str = ""

    def __repr__(self) -> str:
        study, rows = self.study, self.metrics.get("rows", 0)
        end = "" if rows == study.periods else f"ended at {rows * study.period:g} of "
        run = f"{study.method}, seed {study.seed}, {end}{study.duration:g} s"
        return f"<Result of {study.name}: {run}, in {self.folder}>"

    def plot(self) -> "dict[str, Figure]":
        """The report's figures, by their headings. Each can be changed, shown in a notebook, or saved."""
        from ..results.report import figures_of_table

        table = {str(name): column.to_numpy() for name, column in self.timeseries.items()}
        return figures_of_table(self.study, self.metrics, table, self._beside, self._diagram)

    @cached_property
    def timeseries(self) -> "pd.DataFrame":
        """The content of timeseries.csv."""
        import pandas as pd

        # From 3.1 on, pandas reads numbers exactly by itself, and warns of the option.
        older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        exact: Any = {"float_precision": "round_trip"} if older else {}
        return pd.read_csv(self.folder / "timeseries.csv", dtype=float, **exact)


def run(
    study: StudyLike = "paper",
    out: PathLike | None = None,
    *,
    method: MethodLike | None = None,
    seed: int | None = None,
    duration: float | None = None,
    irradiance: PathLike | None = None,
    loads: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    report: bool = True,
    progress: Callable[[int, int], None] | None = None,
    announce: Callable[[Mapping[str, str], list[str]], None] | None = None,
    remote: Mapping[str, str] | None = None,
    remote_timeout: float = 60.0,
    realtime: bool | float = False,
) -> Result:
    """Run a study through its FMUs under mosaik. A study that names code or an FMU runs that code.

    Args:
        study: As for `load_study`.
        out: The folder for the files. Without it they are temporary, and last as long as the result.
        method: A method's name, or your own controller: a class, "file.py:Class", or an FMU's path.
        seed: Of the disturbances, the links and the excitation.
        duration: In s.
        irradiance, loads: Measurement files, in the place of the synthetic clouds and load steps.
        changes: Any other keys to set, as for `load_study`.
        report: Whether to write report.html into `out`. For it, the methods of the study's
            `report.beside` are run too.
        progress: Called with the rows done and the rows in all, those of the report's other runs included.
        announce: Called before the run with what was read, by topic, and with the warnings so far.
        remote: For a component's name, the "HOST:PORT" of a `gridhelm serve`, or "process".
        remote_timeout: The longest wait for a remote component, in s.
        realtime: True to keep to the clock, or a multiple of real time.

    Returns:
        The metrics, the time series and the folder.

    Raises:
        InputError: The input is bad. Nothing has been written.
        RunError: The run failed. Its `result` holds the rows so far. If your own code raised an
            exception, that is its `__cause__`.
        KeyboardInterrupt: After Ctrl-C, once the rows so far are written.
    """
    refuse_while_loading()
    named = {
        "method": method,
        "seed": seed,
        "duration": duration,
        "irradiance.file": irradiance,
        "loads.file": loads,
    }
    given = {key: value for key, value in named.items() if value is not None}
    system = assemble(load_study(study, {**(changes or {}), **given}))
    places = places_of(system, remote or {}, remote_timeout)
    pace = None if realtime is False else Pace(realtime)
    if announce:
        announce(system.sources, system.warnings)
    scratch = tempfile.TemporaryDirectory(prefix="gridhelm-run-") if out is None else None
    folder = make_folder(scratch.name if scratch else out or ".")
    result = Result(system.study, folder, {}, _scratch=scratch, _diagram=system.plant.diagram)
    result.deadlines = pace.deadlines if pace else None
    report = report and out is not None
    others = _others(system) if report else []

    def advance(runs: int, rows: int) -> None:
        if progress:
            progress(runs * system.study.periods + rows, (1 + len(others)) * system.study.periods)

    with stop_requests() as stop:
        outcome, failure = _execute(
            system, result, partial(advance, 0), Conditions(places, pace, stop.is_set)
        )
        if report:
            from ..results.report import run_report

            for runs, name in enumerate(others, 1):
                result._beside |= _run_beside(system, name, partial(advance, runs), stop.is_set)
            page, result._verdict = run_report(system.study, outcome, result._beside, system.plant.diagram)
            write_atomically(folder / "report.html", page)
        if stop.is_set() and (failure or others):
            raise KeyboardInterrupt(str(failure or "interrupted in the report's other runs"))
    if failure:
        raise failure
    return result


def rehearse(study: Study) -> list[str]:
    """Run with our components called directly, which spares building FMUs. Returns the run's own warnings."""
    system = assemble(study)
    known = len(system.warnings)
    for part in system.parts:
        if not (part.slave or part.make or part.file):
            part.slave = slave_class(part.component)
    with tempfile.TemporaryDirectory(prefix="gridhelm-run-") as folder:
        _, failure = _execute(system, Result(study, Path(folder), {}), lambda rows: None, Conditions())
    if failure:
        raise failure
    return system.warnings[known:]


def _others(system: System) -> list[str]:
    """A plant of the user's may be real, so it runs again only if the study says so."""
    study, names = system.study, system.study.report.beside
    if names is None:
        names = [NO_CONTROL] if system.plant.repeatable else []
    return [name for name in dict.fromkeys(names) if name != study.method]


def _run_beside(
    system: System, method: str, progress: Callable[[int], None], stopped: Callable[[], bool]
) -> dict[str, Outcome]:
    """The same study under another method. One that cannot start costs only a warning in the report."""
    if stopped():
        return {}
    with tempfile.TemporaryDirectory(prefix="gridhelm-run-") as folder:
        try:
            other = assemble(load_study(system.study, {"method": method}))
            result = Result(other.study, Path(folder), {})
            outcome, _ = _execute(other, result, progress, Conditions({}, None, stopped))
        except (InputError, RunError) as error:
            system.warnings.append(f"{method} was not run for the report: {error}")
            return {}
    return {} if stopped() else {method: outcome}


def _execute(
    system: System, result: Result, progress: Callable[[int], None], conditions: Conditions
) -> tuple[Outcome, RunError | None]:
    """Fill in `result`. There is a failure if the run did not reach its end."""
    study, row = system.study, RawRow(system)
    writer = ResultWriter(system, row, result.folder)
    began, plausibility = 0.0, Plausibility(system)

    def take(values: Floats) -> None:
        nonlocal began
        time = (writer.rows + bool(began)) * study.period
        plausibility.check(time, values[row.places["y"]], values[row.places["voltage"]])
        began = began or perf_counter()
        writer.take(values)
        progress(writer.rows)
        if conditions.stopped():
            raise RunError("interrupted")

    failure, origin = "the co-simulation stopped without a cause", None
    try:
        with keeping_directory():
            result.timing = simulate(system, row, take, conditions)
    except Exception as error:
        failure, origin = cause_of(error), users_exception(error)
        if conditions.stopped():
            failure = f"interrupted at t = {writer.rows * study.period:g} s"
        if not began:
            # Nothing ran, so an earlier run's files are worth more than an empty set.
            writer.discard()
            if conditions.stopped():
                raise KeyboardInterrupt from None
            raise error if isinstance(error, RunError | InputError) else RunError(failure) from origin
    result.timing["run"] = perf_counter() - began
    # mosaik returns normally after some failures, so only the rows tell.
    complete = writer.rows == study.periods
    system.warnings += plausibility.warnings
    outcome = writer.finish(None if complete else failure)
    result.metrics = outcome.metrics
    ended = RunError(failure, result)
    ended.__cause__ = origin
    return outcome, None if complete else ended
