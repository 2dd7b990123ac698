"""Runs on a Dask cluster.

Each thread of a Dask worker hands its runs to a process of its own. So an FMU that crashes takes no Dask
worker with it, and threads do not wait for each other's interpreter lock.
"""

import logging
import secrets
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from ..support.errors import InputError, RunError, cause_of
from ..support.fingerprint import code_fingerprint
from .plan import Task
from .pool import Pool, Record, failed

CONNECT_SECONDS = 10

# On a Dask worker: the pool of each sweep that it works for.
_pools: dict[str, Pool] = {}
_lock = threading.Lock()


@contextmanager
def cluster_futures(tasks: list[Task], files: Mapping[str, bytes], address: str) -> Iterator[list[Any]]:
    """A future of each task's record."""
    with _connect(address) as client:
        _check_workers(client, address)
        sweep = f"gridhelm-{secrets.token_hex(8)}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task and not scattered data, which would be lost with the worker that holds it.
            shared = client.submit(dict, list(files.items()), key=f"{sweep}-files")
        futures = client.map(
            _run,
            tasks,
            key=[f"{sweep}-{task.key}" for task in tasks],
            files=shared,
            sweep=sweep,
            code=code_fingerprint(),
        )
        try:
            yield futures
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(futures)
                    client.run(_release, sweep, on_error="ignore", callback_timeout=CONNECT_SECONDS)


def cluster_record(future: Any) -> Record:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return failed("each Dask worker that took this run died")
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"the Dask cluster failed: {cause_of(error)}") from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"scheduler {address}: Dask is missing; pip install distributed") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(f"scheduler {address}: no Dask scheduler answers: {cause_of(error)}") from None


def _check_workers(client: Any, address: str) -> None:
    try:
        # Dask's scheduler also imports the functions that it hands out.
        client.run_on_scheduler(code_fingerprint)
        codes = client.run(code_fingerprint, on_error="return")
    except Exception as error:
        raise InputError(f"scheduler {address}: it needs gridhelm installed: {cause_of(error)}") from None
    for worker, code in codes.items():
        if isinstance(code, str):
            _check_code(f"Dask worker {worker}", code, code_fingerprint())
        elif not isinstance(code, OSError):
            raise InputError(f"Dask worker {worker}: it needs gridhelm installed: {cause_of(code)}")
    if not codes:
        logging.getLogger(__name__).warning("scheduler %s has no workers yet; waiting for one", address)


def _check_code(worker: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(f"{worker}: it has gridhelm {theirs}, and the sweep has {ours}; install the same")


def _run(task: Task, files: Mapping[str, bytes], sweep: str, code: str) -> Record:
    with _lock:
        if sweep not in _pools:
            _pools[sweep] = Pool(files)
        pool = _pools[sweep]
    record = pool.run(task)
    # A worker may have joined, or its files may have changed, since the sweep began.
    _check_code("a Dask worker", record.get("code", code), code)
    return record


def _release(sweep: str) -> None:
    if pool := _pools.pop(sweep, None):
        pool.close()
