import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import zipfile
from contextlib import contextmanager, suppress

import psutil
import pytest

from gridhelm_cosim import InputError, RunError, run
from gridhelm_cosim.remote.hosted import HostedSimulator
from gridhelm_cosim.simulation import world
from gridhelm_cosim.support.fingerprint import code_fingerprint

FAULT = {
    "event": [{"kind": "sensor_fault", "time": 3, "sensor": "frequency", "fault": "missing", "duration": 2}]
}
EVERYTHING = ["Testbed", "PVArray", "Grid", "PVFitter", "Estimator", "Controller"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


@contextmanager
def serving(folder, *arguments):
    """A server with a cache and a working folder of its own."""
    command = [sys.executable, "-m", "gridhelm_cosim", "serve", "--port", "0", *map(str, arguments)]
    environment = os.environ | {"GRIDHELM_CACHE": str(folder), "TMPDIR": str(folder)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder, env=environment) as process:
        try:
            yield process, process.stdout.readline().split()[-1]
        finally:
            process.kill()


@pytest.fixture(scope="module")
def server(tmp_path_factory, fmus):
    folder = tmp_path_factory.mktemp("server")
    shutil.copy(fmus["Grid"], folder / "theirs.fmu")
    with serving(folder, "--plant", "theirs.fmu", "--plant-text", "mode=steady") as started:
        yield started


@pytest.fixture
def address(server):
    return server[1]


def files_of(result):
    return [(result.folder / name).read_bytes() for name in ("timeseries.csv", "metrics.json", "study.toml")]


def at_row(number, action):
    return lambda done, total: done == number and action()


def test_it_listens_on_loopback(server):
    assert [item.laddr.ip for item in psutil.Process(server[0].pid).net_connections()] == ["127.0.0.1"]


@pytest.mark.parametrize(
    ("method", "components"), [("robust", ["controller"]), ("robust", EVERYTHING), ("pi", ["Controller"])]
)
def test_results_equal_local_ones(address, method, components):
    study = {"method": method, "duration": 8, "changes": FAULT}
    local, remote = run("field", **study), run("field", **study, remote=dict.fromkeys(components, address))
    assert local.timeseries["controller_status"].any()
    assert files_of(remote) == files_of(local)
    assert remote.timing.keys() == local.timing.keys()


def test_the_plant_is_the_servers_own_file(address, fmus, tmp_path):
    def with_plant(path, mode, **options):
        return run("field", duration=4, changes={"plant.fmu": path, "plant.parameters.mode": mode}, **options)

    ours, remote = fmus["Grid"], {"Grid": address}
    assert files_of(with_plant(ours, "steady", remote=remote)) == files_of(with_plant(ours, "steady"))
    with pytest.raises(InputError, match="needs gridhelm serve --plant-text mode=dynamic"):
        with_plant(ours, "dynamic", remote=remote)
    with zipfile.ZipFile(shutil.copy(ours, tmp_path), "a") as other:
        other.writestr("notes.txt", "another version")
    with pytest.raises(InputError, match=r"theirs\.fmu is not the file"):
        with_plant(tmp_path / ours.name, "steady", remote=remote)


@pytest.mark.parametrize(
    ("asked", "refusal"),
    [
        ({"component": "Plant", "digest": ""}, "offers no plant"),
        ({"component": "../Grid.fmu"}, "no component"),
        ({"component": "PVArray", "config": {"component": "Grid"}}, "no component"),
    ],
)
def test_a_client_names_no_file(asked, refusal):
    request = {"code": code_fingerprint(), "config": {}, "step_size": 1} | asked
    answer = HostedSimulator(None).init("Grid", 1.0, **request)
    assert refusal in answer["refusal"] and not answer["models"]


def test_other_code_is_refused(address, monkeypatch):
    monkeypatch.setattr(world, "code_fingerprint", lambda: "0.0.1")
    with pytest.raises(InputError, match=rf"Controller at {address}: .* the run has 0\.0\.1"):
        run("field", remote={"Controller": address})


def test_an_exception_there_fails_the_run_with_its_cause(address):
    collapse = {"event": [{"kind": "load_step", "time": 4, "bus": 4, "factor": 50}]}
    with pytest.raises(RunError) as local:
        run("field", duration=8, changes=collapse)
    with pytest.raises(RunError) as remote:
        run("field", duration=8, changes=collapse, remote={"Grid": address})
    assert str(remote.value) == str(local.value).replace("Grid", f"Grid at {address}", 1)
    assert remote.value.result.timeseries.equals(local.value.result.timeseries)
    assert len(remote.value.result.timeseries) == 4


def test_its_death_fails_the_run_and_keeps_the_rows(tmp_path):
    with (
        serving(tmp_path) as (process, address),
        pytest.raises(RunError, match="connection was lost") as caught,
    ):
        run("field", tmp_path, remote={"Controller": address}, report=False, progress=at_row(5, process.kill))
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert not metrics["complete"] and metrics["failure"].startswith(f"Controller at {address}")
    assert caught.value.result.timeseries.head(5).equals(run("field", duration=5).timeseries)


def test_a_process_of_its_own():
    before = set(psutil.Process().children())

    def kill():
        (child,) = set(psutil.Process().children()) - before
        child.kill()

    with pytest.raises(RunError, match="Controller in its own process: it ended with") as caught:
        run("field", remote={"Controller": "process"}, progress=at_row(5, kill))
    assert caught.value.result.timeseries.head(5).equals(run("field", duration=5).timeseries)
    assert set(psutil.Process().children()) == before


@contextmanager
def listening(answer):
    """Something that is no gridhelm. It sends `answer`, and then waits for the client to leave."""

    def talk():
        with listener.accept()[0] as connection, suppress(OSError):
            connection.sendall(answer())
            while connection.recv(65_536):
                pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=talk, daemon=True)
        thread.start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        thread.join()


@pytest.mark.parametrize(
    ("answer", "cause"), [(b"", r"no answer within 0\.5 s"), (b"\0\0\0\2hi", "was lost")]
)
def test_a_silent_or_foreign_server_hangs_nothing(answer, cause):
    with listening(lambda: answer) as address, pytest.raises(RunError, match=cause):
        run("field", remote={"Testbed": address}, remote_timeout=0.5)


@posix
def test_ctrl_c_ends_a_wait_for_a_server():
    def interrupt():
        os.kill(os.getpid(), signal.SIGINT)
        return b""

    with listening(interrupt) as address, pytest.raises(KeyboardInterrupt):
        run("field", remote={"Testbed": address}, remote_timeout=3600)


def test_nothing_listens_there(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="is gridhelm serve running"):
            run("field", tmp_path, remote={"Grid": f"127.0.0.1:{deaf.getsockname()[1]}"})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("remote", "message"),
    [
        ({"Estimator": "process"}, "it has Testbed, PVArray, Grid, Controller"),
        ({"Grid": "localhost"}, "neither HOST:PORT"),
        ({"Grid": "localhost:99999"}, "neither HOST:PORT"),
        ({"Grid": "process", "grid": "process"}, "twice"),
    ],
)
def test_bad_places(remote, message):
    with pytest.raises(InputError, match=message):
        run("field", method="none", remote=remote)
