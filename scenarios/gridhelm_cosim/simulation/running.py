"""What `gridhelm run` does."""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from gridhelm.arrays import Floats

from ..remote.places import places_of
from ..results.recorder import RawRow
from ..results.writer import ResultWriter
from ..studies import Study, load_study
from ..studies.files import StudyLike
from ..support.causes import cause_of
from ..support.errors import InputError, RunError
from ..support.files import make_folder
from ..support.interrupts import stop_requests
from ..system import System, assemble
from .pacing import Deadlines, Pace
from .world import Conditions, simulate

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@dataclass
class Result:
    """A run, whole or not."""

    study: Study
    folder: Path
    metrics: dict[str, Any]  # the content of metrics.json
    # Wall-clock times in s: "run", and for each component its steps' "total", "percentile_99" and "worst".
    timing: dict[str, Any] = field(default_factory=dict)
    deadlines: Deadlines | None = None  # of a run in real time
    _scratch: Any = field(default=None, repr=False)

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
    method: str | None = None,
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
    """Run a study. Without `out`, the files go to a temporary folder that lasts as long as the result.

    `changes` sets any other key, as for `load_study`. `progress` gets the rows done and the rows in all.
    `announce` gets what was read, and the warnings so far, before the run starts.
    `remote` gives a component's "HOST:PORT", or "process". `realtime` is True, or a multiple of real time.
    Raises InputError before anything is written. Raises RunError, whose `result` holds the rows so far,
    if the run fails. Ctrl-C also keeps the rows, and is then raised again.
    """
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
    result = Result(system.study, make_folder(scratch.name if scratch else out or "."), {}, _scratch=scratch)
    result.deadlines = pace.deadlines if pace else None
    with stop_requests() as stop:
        conditions = Conditions(places, pace, stop.is_set)
        failure = _execute(system, result, report and out is not None, progress, conditions)
        if failure and stop.is_set():
            raise KeyboardInterrupt(failure)
    if failure:
        raise RunError(failure, result)
    return result


def _execute(
    system: System,
    result: Result,
    report: bool,
    progress: Callable[[int, int], None] | None,
    conditions: Conditions,
) -> str | None:
    """Fill in `result`, and return the cause if the run did not reach its end."""
    study, row = system.study, RawRow(system)
    writer = ResultWriter(system, row, result.folder)
    began = 0.0

    def take(values: Floats) -> None:
        nonlocal began
        began = began or perf_counter()
        writer.take(values)
        if progress:
            progress(writer.rows, study.periods)
        if conditions.stopped():
            raise RunError("interrupted")

    failure = "the co-simulation stopped without a cause"
    try:
        result.timing = simulate(system, row, take, conditions)
    except Exception as error:
        failure = cause_of(error)
        if conditions.stopped():
            failure = f"interrupted at t = {writer.rows * study.period:g} s"
        if not began:
            # Nothing ran, so an earlier run's files are worth more than an empty set.
            writer.discard()
            if conditions.stopped():
                raise KeyboardInterrupt from None
            raise error if isinstance(error, RunError | InputError) else RunError(failure) from None
    result.timing["run"] = perf_counter() - began
    # mosaik returns normally after some failures, so only the rows tell.
    cause = None if writer.rows == study.periods else failure
    result.metrics = writer.finish(cause, report)
    return cause
