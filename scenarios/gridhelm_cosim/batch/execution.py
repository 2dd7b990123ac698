"""Does a plan's runs that are not done yet, here or on a cluster."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ..support.errors import InputError
from ..support.interrupts import stop_requests
from .cluster import cluster_futures, cluster_record
from .journal import Journal
from .plan import Plan
from .pool import Record, local_futures, usable_cores

Progress = Callable[[int, int], None]


def check_workers(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and not (isinstance(jobs, int) and jobs >= 1):
        raise InputError(f"jobs: must be 1 or more, not {jobs!r}")
    if jobs is not None and scheduler:
        raise InputError("jobs: with a scheduler, its workers decide how many runs go at once")


def execute(
    plan: Plan, folder: Path | None, jobs: int | None, scheduler: str | None, progress: Progress | None
) -> tuple[list[Record], int]:
    """Each run's record, and how many of them the folder already held."""
    tasks = {run.task.key: run.task for run in plan.runs}
    journal = Journal(folder) if folder else None
    records = journal.read(set(tasks)) if journal else {}
    reused = len(records)
    if waiting := [task for key, task in tasks.items() if key not in records]:
        record_of: Callable[[Any], Record]
        if scheduler:
            started, record_of = cluster_futures(waiting, plan.files, scheduler), cluster_record
        else:
            started, record_of = local_futures(waiting, plan.files, jobs or usable_cores()), Future.result
        finished: SimpleQueue[Any] = SimpleQueue()
        with started as futures, stop_requests() as stop:
            keys = {future: task.key for future, task in zip(futures, waiting, strict=True)}
            for future in futures:
                future.add_done_callback(finished.put)
            while len(records) < len(tasks):
                if progress:
                    progress(len(records), len(tasks))
                if stop.is_set():
                    raise KeyboardInterrupt(f"interrupted after {len(records)} of {len(tasks)} runs")
                try:
                    future = finished.get(timeout=0.2)
                except Empty:
                    continue
                record = records[keys[future]] = record_of(future)
                for path, name in plan.names.items() if record["failure"] else ():
                    record["failure"] = record["failure"].replace(name, path)
                if journal:
                    journal.add(keys[future], record)
    if progress:
        progress(len(records), len(tasks))
    return [records[run.task.key] for run in plan.runs], reused
