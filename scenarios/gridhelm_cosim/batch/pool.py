"""Worker processes on this machine. Each does one run at a time, so a crash costs that run alone."""

import json
import os
import secrets
import tempfile
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..support.child import Child
from ..support.errors import RunError
from ..support.files import make_folder, write_atomically
from .plan import Task

Record = dict[str, Any]


def failed(cause: str) -> Record:
    return {"failure": cause, "metrics": {}}


class Pool:
    """Starts a worker whenever a thread calls `run` and none is idle."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="gridhelm-sweep-", ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name)
        for name, content in files.items():
            make_folder((self._folder / name).parent)
            write_atomically(self._folder / name, content)
        self._lock, self._closed = threading.Lock(), False
        self._workers: list[Child] = []
        self._idle: list[Child] = []

    def run(self, task: Task) -> Record:
        worker, study = self._worker(), self._folder / f"{secrets.token_hex(8)}.toml"
        write_atomically(study, task.study)
        answer = worker.ask(json.dumps([str(study), task.traces]))
        study.unlink(missing_ok=True)
        if answer is None:
            return failed(f"its process ended with {worker.end()}")
        self._idle.append(worker)
        record = json.loads(answer)
        if cause := record["failure"]:
            record["failure"] = cause.replace(str(study), "study").replace(f"{self._folder}{os.sep}", "")
        return record

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in self._workers:
            worker.end()
        self._scratch.cleanup()

    def _worker(self) -> Child:
        with self._lock:
            if self._closed:
                raise RunError("the sweep has ended")
            while self._idle:
                if (worker := self._idle.pop()).alive:
                    return worker
            self._workers.append(Child(f"{__package__}.worker", scratch=self._scratch.name))
            return self._workers[-1]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_futures(tasks: list[Task], files: Mapping[str, bytes], jobs: int) -> Iterator[list[Any]]:
    """A future of each task's record."""
    pool, threads = Pool(files), ThreadPoolExecutor(jobs)
    try:
        yield [threads.submit(pool.run, task) for task in tasks]
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()
