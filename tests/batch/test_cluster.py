import socket
import subprocess
import sys

import pytest

from gridhelm_cosim import InputError, run, sweep
from gridhelm_cosim.batch import cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture
def two_workers(tmp_path):
    """A scheduler's client, and each worker's process by its name."""
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", **quiet) as scheduler,
        distributed.Client(scheduler) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        command += ["--host=127.0.0.1", "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}"]
        command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = {name: subprocess.Popen([*command, f"--name={name}"], cwd=tmp_path) for name in "ab"}
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_a_sweep_finishes_though_a_worker_is_killed(two_workers, tmp_path):
    client, workers = two_workers
    light = tmp_path / "light.csv"
    light.write_text("time_s,ghi\n" + "".join(f"{t},{500 + 9 * t}\n" for t in range(30)))
    changes = {"duration": 8, "method": "paper", "irradiance.file": light}
    single = run("field", seed=3, changes=changes).metrics
    killed = []

    def kill_a_busy_worker(done, total):
        # From here on, the file can reach the workers only through Dask.
        light.unlink(missing_ok=True)
        for address, keys in {} if killed else client.call_stack().items():
            if not killed and any(not key.endswith("files") for key in keys):
                killed.append(workers[client.scheduler_info()["workers"][address]["name"]])
                killed[0].kill()

    rows = sweep(
        "field", seeds=4, changes=changes, scheduler=client.scheduler.address, progress=kill_a_busy_worker
    )
    assert killed[0].poll() is not None
    assert rows["complete"].tolist() == [True] * 4
    assert (rows["travel"][3], rows["drift"][3]) == (single["travel"], single["drift"])


def test_other_code_on_a_worker_is_refused():
    task = cluster.Task("not a study")
    try:
        with pytest.raises(InputError, match=r"the sweep has 0\.0\.1"):
            cluster._run(task, {}, "sweep", "0.0.1")
    finally:
        cluster._release("sweep")


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep("field", scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")


def test_dask_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="pip install distributed"):
            sweep("field", scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
