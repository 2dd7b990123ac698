"""Whatever befalls the launcher's worker or its host, the other does not crash or stay behind."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from hosts import rig
from hosts.rig import ERROR, OK, Fmu

pytestmark = rig.linux_only
LIVES = 1000 if os.environ.get("GRIDHELM_FULL_LENGTH") else 8


def workers():
    return psutil.Process().children(recursive=True)


def has_ended(process, within=10):
    deadline = time.monotonic() + within
    try:
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            time.sleep(0.01)
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def with_script(bound_fmus, folder, first):
    """An unpacked PVArray whose worker first runs some code."""
    script = rig.unpack(bound_fmus["PVArray"], folder) / "resources" / "worker.py"
    script.write_text(f"{first}\n{script.read_text()}")
    return folder


def test_many_lives_leave_no_process_file_or_memory(bound):
    def usage_after(lives):
        for _ in range(lives):
            fmu = Fmu(bound["PVArray"]).started()
            assert fmu.step(0) == OK
            fmu.free()
        return rig.resident_kb(), sorted(os.listdir("/proc/self/fd"))

    (memory, files), (later_memory, later_files) = usage_after(1), usage_after(LIVES)
    assert not workers() and later_files == files and later_memory - memory < 5000


def test_a_worker_killed_before_any_call_gives_an_error_with_the_cause(bound):
    fmu = Fmu(bound["Estimator"])
    state, data, value, first = fmu.state(), fmu.save(), ctypes.c_double(), (ctypes.c_uint * 1)(0)
    life = [
        lambda: fmu.call("SetupExperiment", 0, 0, 0, 0, 0),
        lambda: fmu.set("method", "paper"),
        lambda: fmu.set("period", 0.5),
        lambda: fmu.call("GetReal", first, 1, ctypes.byref(value)),
        lambda: fmu.call("ExitInitializationMode"),
        lambda: max(fmu.set("y[1]", 59.9), fmu.step(0)),
        lambda: fmu.call("GetFMUstate", ctypes.byref(ctypes.c_void_p())),
        lambda: fmu.call("Terminate"),
        lambda: fmu.load(data + bytes(10**6)),  # more than a pipe holds
        lambda: fmu.call("SetFMUstate", state),
        lambda: fmu.call("Reset"),
    ]
    # A host that has not ignored this signal must survive writing to the dead worker too.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    for position, fatal in enumerate(life):
        assert all(call() == OK for call in life[: min(position, 8)])
        (worker,) = workers()
        worker.kill()
        assert fatal() == ERROR
        assert "ended with signal 9" in fmu.messages[-1] and not workers()
        assert fmu.step(0) == fmu.call("GetReal", first, 1, ctypes.byref(value)) == ERROR
        assert fmu.call("Reset") == OK
    workers()[0].kill()
    fmu.free()
    assert not workers()


def test_after_a_kill_in_mid_run_a_saved_state_goes_on_in_a_new_worker(bound):
    tape = [(time, 1.0, {"y[1]": 59.9 + 0.01 * time}) for time in range(6)]
    fmu = Fmu(bound["Controller"]).started()
    fmu.play(tape[:3])
    state, expected = fmu.state(), fmu.play(tape[3:])
    threading.Timer(0.05, workers()[0].kill).start()
    assert next(status for time in range(6, 10**6) if (status := fmu.step(time)) != OK) == ERROR
    assert fmu.call("SetFMUstate", state) == OK
    assert fmu.play(tape[3:]) == expected


def test_a_hung_worker_is_ended_after_the_time_limit(bound):
    os.environ["GRIDHELM_FMU_TIMEOUT"] = "5"
    fmu = Fmu(bound["PVArray"]).started()
    workers()[0].suspend()
    assert fmu.step(0) == ERROR
    assert "gave no answer for 5 s" in fmu.log and not workers()
    os.environ["GRIDHELM_FMU_TIMEOUT"] = "soon"
    assert "GRIDHELM_FMU_TIMEOUT is 'soon', but must be" in Fmu(bound["PVArray"]).log


def test_a_pause_of_host_and_worker_does_not_count_against_the_limit(bound):
    code = "import pathlib, sys; from hosts.rig import Fmu; fmu = Fmu(pathlib.Path(sys.argv[1])).started(); "
    code += "print(flush=True); input(); print(flush=True); sys.exit(fmu.step(0))"
    limit = rig.environment() | {"GRIDHELM_FMU_TIMEOUT": "4"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with psutil.Popen([sys.executable, "-c", code, bound["PVArray"]], env=limit, **pipes) as host:
        host.stdout.readline()
        (worker,) = host.children()
        worker.suspend()
        os.write(host.stdin.fileno(), b"\n")
        host.stdout.readline()
        for wait, act in (0.3, host.suspend), (4.2, host.resume), (0.3, worker.resume):
            time.sleep(wait)
            act()
        assert host.wait() == OK


def test_a_python_that_has_gone_is_named(bound_fmus, tmp_path):
    recipe = rig.unpack(bound_fmus["PVArray"], tmp_path) / "resources" / "launcher.txt"
    recipe.write_text(recipe.read_text().replace(sys.executable, "/gone/python"))
    assert "(/gone/python) cannot be started: No such file" in Fmu(tmp_path).log


def test_what_python_prints_as_it_fails_to_start_is_the_cause(bound_fmus, tmp_path):
    fmu = Fmu(with_script(bound_fmus, tmp_path, "import absent"))
    assert not fmu.component and not workers()
    assert "exit status 1" in fmu.log and fmu.log.endswith("No module named 'absent'")


def test_what_a_worker_prints_does_no_harm(bound_fmus, tmp_path):
    noisy = "import os, sys; print('banner'); sys.setprofile(lambda *_: _[1] == 'call' and "
    noisy += "_[0].f_code.co_name == 'advance' and os.write(1, b'solver') + os.write(2, b'warning'))"
    fmu = Fmu(with_script(bound_fmus, tmp_path, noisy)).started(irradiance=500.0)
    assert fmu.step(0) == fmu.step(1) == OK
    assert fmu.get("pv_available") == pytest.approx([0.5], rel=0.05)


def test_a_worker_holds_no_socket_and_none_of_the_hosts_files(bound, tmp_path):
    with open(tmp_path / "results", "w") as results:
        os.set_inheritable(results.fileno(), True)
        Fmu(bound["PVArray"]).started()
    (worker,) = workers()
    assert not worker.net_connections("all") and not worker.open_files()


@pytest.mark.parametrize("busy", [False, True])
def test_a_killed_host_leaves_no_worker(bound_fmus, busy, tmp_path):
    endless = (
        "import sys, time; sys.setprofile(lambda *_: _[0].f_code.co_name == 'do_step' and time.sleep(600))"
    )
    code = "import pathlib, sys; from hosts.rig import Fmu; fmu = Fmu(pathlib.Path(sys.argv[1])).started(); "
    code += "print(flush=True); " + ("fmu.step(0)" if busy else "input()")
    command = [sys.executable, "-c", code, with_script(bound_fmus, tmp_path, endless)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=rig.environment()
    ) as host:
        host.stdout.readline()
        (worker,) = psutil.Process(host.pid).children()
        assert not has_ended(worker, within=0.3)
        host.kill()
    assert has_ended(worker)


def test_a_forked_host_cannot_disturb_its_parents_worker(bound):
    fmu = Fmu(bound["PVArray"]).started()
    if not (child := os.fork()):
        refused = fmu.step(0) == ERROR and "forked" in fmu.log
        fmu.free()
        os._exit(not refused)
    assert os.waitpid(child, 0)[1] == 0
    assert fmu.step(0) == OK
