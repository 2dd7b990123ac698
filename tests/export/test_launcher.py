import ctypes
import math
import os
import random
import re
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fmpy
import psutil
import pytest

import gridhelm
import gridhelm_cosim
from gridhelm_cosim import InputError, build
from gridhelm_cosim.drivers.instance import Instance
from gridhelm_cosim.export import launcher
from hosts import rig
from hosts.rig import DISCARD, ERROR, OK, Fmu

pytestmark = rig.linux_only


def test_a_c_host_with_an_empty_environment_runs_all_fmus_repeatedly(c_host, bound):
    done = c_host(bound.values(), rounds=2)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{2 * len(bound)} runs\n", "")


def test_an_unbound_fmu_does_not_load_there(c_host, plain):
    assert "undefined symbol" in c_host([plain["PVArray"]]).stderr


def test_threads_may_start_their_workers_at_once(c_host, bound):
    done = c_host(bound.values(), threads=True)
    assert (done.returncode, done.stdout) == (0, f"{len(bound)} runs\n"), done.stderr


def test_the_hosts_python_variables_and_libraries_are_ignored(c_host, bound, tmp_path):
    (tmp_path / "libstdc++.so.6").write_text("too old for NumPy")
    (tmp_path / "numpy.py").write_text("raise SystemExit(3)")
    foreign = {"PYTHONHOME": "/nowhere", "PYTHONPATH": str(tmp_path), "LD_LIBRARY_PATH": str(tmp_path)}
    done = c_host([bound["PVArray"]], env=foreign)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["dossier à part 日本", "100%20 %s", os.fsdecode(b"latin-\xe9")])
def test_a_host_may_unpack_anywhere(c_host, bound_fmus, name, tmp_path):
    done = c_host([rig.unpack(bound_fmus["Estimator"], tmp_path / name)])
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("form", ["file:{}", "file://localhost{}/", "file://{}", "{}"])
def test_the_usual_spellings_of_the_resource_uri_work(bound_fmus, form, tmp_path):
    folder = rig.unpack(bound_fmus["PVArray"], tmp_path / "fmu")
    # Away from the binary, so that only the URI leads there.
    resources = (folder / "resources").rename(tmp_path / "é %41")
    assert Fmu(folder, form.format(resources).encode()).started().step(0) == OK


def test_resources_are_looked_for_beside_the_binary_and_else_named(bound_fmus, tmp_path):
    folder = rig.unpack(bound_fmus["PVArray"], tmp_path)
    assert Fmu(folder, b"file:///no/%s").component
    shutil.rmtree(folder / "resources")
    fmu = Fmu(folder, b"file:///no/%s")
    assert (fmu.component, fmu.log) == (None, "the FMU's resources are not at file:///no/%%s")


def test_bound_and_unbound_give_the_same_results_under_fmpy(fmus, bound_fmus):
    for name in fmus:
        results = [fmpy.simulate_fmu(str(files[name]), stop_time=3) for files in (fmus, bound_fmus)]
        assert results[0].tolist() == results[1].tolist()


def test_instances_in_several_threads_do_not_disturb_each_other(either):
    def run(seed):
        fmu = Fmu(either["Controller"]).started(seed=seed % 2, method="dither")
        results = fmu.play([(time, 1.0, {"y[1]": 59.9}) for time in range(20)])
        fmu.free()
        return results

    expected = [run(0), run(1)]
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == expected * 2
    assert expected[0] != expected[1]


def test_binding_is_reproducible(bound_fmus, fmus, tmp_path):
    for path in build("field", tmp_path, bind_python=True):
        assert path.read_bytes() == bound_fmus[path.stem].read_bytes() != fmus[path.stem].read_bytes()


def test_an_fmu_needs_only_its_requirements_and_names_one_that_is_missing(c_host, numpy_only, tmp_path):
    # The builder borrows our packages through PYTHONPATH, which the FMUs will not have.
    roots = [str(Path(package.__file__).parents[1]) for package in (gridhelm, gridhelm_cosim)]
    borrowed = os.environ | {"PYTHONPATH": os.pathsep.join([*roots, *sys.path])}
    done = rig.run(
        [numpy_only, "-m", "gridhelm_cosim", "build", "--bind-python", "--out", tmp_path], env=borrowed
    )
    assert done.returncode == 0, done.stderr
    folders = {name: rig.unpack(tmp_path / f"{name}.fmu", tmp_path / name) for name in rig.COMPONENTS}

    done = c_host([folders[name] for name in ("Estimator", "PVFitter", "PVArray")])
    assert done.returncode == 0, done.stderr
    for name, package in ("Controller", "daqp"), ("Grid", "scipy"):
        done = c_host([folders[name]])
        assert done.returncode == 1
        assert done.stderr.startswith(f"{name} needs the Python package {package}, which {numpy_only} lacks")
        assert package in (folders[name] / "resources" / "requirements.txt").read_text().split()


def test_another_guid_is_refused(bound):
    fmu = Fmu(bound["PVArray"], guid=rig.describe(bound["Grid"]).guid.encode())
    assert not fmu.component
    assert rig.describe(bound["Grid"]).guid in fmu.log and rig.describe(bound["PVArray"]).guid in fmu.log


def test_terminated_is_cleared_by_a_reset_and_by_a_restore(bound):
    def terminated():
        flag = ctypes.c_int(-1)
        assert fmu.call("GetBooleanStatus", 3, ctypes.byref(flag)) == OK
        return flag.value

    fmu, reached = Fmu(bound["Estimator"]).started(), ctypes.c_double()
    state = fmu.state()
    for cure in ("SetFMUstate", state), ("Reset",):
        assert (fmu.step(0, 2.5), terminated(), fmu.step(2.5, -1), terminated()) == (OK, 0, DISCARD, 1)
        assert (fmu.call("GetRealStatus", 2, ctypes.byref(reached)), reached.value) == (OK, 2.5)
        assert (fmu.call(*cure), terminated()) == (OK, 0)


def test_any_sequence_of_calls_gives_what_the_plain_fmu_gives(plain, bound):
    """The launcher answers many calls from its copy of the variables, which must never be out of date."""
    fmus, chance = [Fmu(plain["Controller"]), Fmu(bound["Controller"])], random.Random(1)
    settings = {
        "y[1]": [59.9, 60.1, math.nan],
        "y": [[60.0, 1.0, 1.01, 0.99, 0.1]],
        "enable": [0, 1, 7],
        "u_start[2]": [0.2, 0.3],
        "max_step[1]": [0.01, 0.02, -1.0],
        "seed": [1, 2],
        "method": ["paper", "robust"],
        "u[1]": [0.5],
    }
    states = [fmu.state() for fmu in fmus]
    for time in range(1500):
        name, action = chance.choice(list(settings)), chance.random()
        value, seen = chance.choice(settings[name]), chance.choice([name, "u", "status", "message"])
        results = []
        for number, fmu in enumerate(fmus):
            if action < 0.4:
                results.append(fmu.set(name, value))
            elif action < 0.7:
                results.append(repr(fmu.get(seen)))
            elif action < 0.9:
                results.append(fmu.step(time))
            elif action < 0.92:
                states[number] = fmu.state()
            elif action < 0.94:
                results.append(fmu.call("SetFMUstate", states[number]))
            elif action < 0.96:
                results.append(fmu.call("Reset"))
            else:
                results.append(min(fmu.call("ExitInitializationMode"), ERROR))
        assert results[:1] == results[1:]


def test_where_pythonfmu_has_no_binary_run_and_build_use_the_launcher(bound_fmus, monkeypatch, tmp_path):
    study = gridhelm_cosim.load_study("field", {"duration": 4})
    expected = gridhelm_cosim.run(study).timeseries
    monkeypatch.setattr(launcher, "PYTHONFMU_PLATFORMS", ())
    workers = []
    monkeypatch.setattr(Instance, "close", lambda self: workers.append(len(psutil.Process().children())))
    assert gridhelm_cosim.run(study).timeseries.equals(expected)
    assert workers[0] == len(workers) > 5
    for path in build("field", tmp_path):
        assert path.read_bytes() == bound_fmus[path.stem].read_bytes()


def test_a_variable_forces_the_launcher(monkeypatch):
    assert not launcher.is_needed()
    monkeypatch.setenv("GRIDHELM_LAUNCHER", "1")
    assert launcher.is_needed()


def test_the_launcher_needs_only_an_old_c_library(bound):
    code = rig.library(bound["PVArray"]).read_bytes()
    assert set(re.findall(rb"lib[\w+]+\.so", code)) <= {b"libc.so", b"libdl.so", b"libpthread.so"}
    assert max(map(int, re.findall(rb"GLIBC_2\.(\d+)", code))) <= 17


@pytest.mark.parametrize(
    ("compiler", "message"), [("no-cc", "no such C compiler"), ("false", "cannot compile")]
)
def test_a_missing_or_failing_compiler_is_named(compiler, message, tmp_path):
    os.environ["CC"] = compiler
    with pytest.raises(InputError, match=f"^{compiler}: {message}"):
        build("field", tmp_path / "out", bind_python=True)
    assert not (tmp_path / "out").exists()


def test_null_pointers_are_errors(bound):
    fmu = Fmu(bound["Estimator"], name=b"not UTF-8: \xff").started()
    state = fmu.state()
    calls = [(f"{verb}{kind}", None, 1, None) for verb in ("Get", "Set") for kind in rig.C_TYPES]
    calls += [("GetFMUstate", None), ("SetFMUstate", None), ("SerializedFMUstateSize", state, None)]
    calls += [("SerializeFMUstate", state, None, 9), ("DeSerializeFMUstate", None, 9, None)]
    calls += [("GetRealStatus", 2, None), ("GetBooleanStatus", 3, None)]
    for function, *arguments in calls:
        assert fmu.call(function, *arguments) == ERROR
        assert fmu.messages[-1] == f"fmi2{function} got a null pointer"
        assert getattr(fmu.dll, f"fmi2{function}")(None, *arguments) == ERROR
    assert fmu.call("GetReal", None, 0, None) == fmu.step(0) == OK
    assert fmu.dll.fmi2DoStep(None, 0, 1, 0) == fmu.dll.fmi2CancelStep(None) == ERROR
    guid = rig.describe(bound["Estimator"]).guid.encode()
    assert fmu.dll.fmi2Instantiate(None, 1, guid, None, None, 0, 0)
    assert not fmu.dll.fmi2Instantiate(None, 1, None, None, None, 0, 0)
    assert not fmu.dll.fmi2Instantiate(None, 0, guid, None, None, 0, 0)  # model exchange


def test_state_buffers_and_handles_follow_the_standard(bound):
    fmu = Fmu(bound["Estimator"]).started()
    state, data = fmu.state(), fmu.save()
    roomy = ctypes.create_string_buffer(len(data) + 10**7)
    assert fmu.call("SerializeFMUstate", state, roomy, len(data) - 1) == ERROR
    assert fmu.call("SerializeFMUstate", state, roomy, len(roomy)) == OK
    assert roomy.raw == data + bytes(10**7)

    before = rig.resident_kb()
    for _ in range(500):
        assert fmu.call("GetFMUstate", ctypes.byref(state)) == OK
    assert rig.resident_kb() - before < 100 * len(data) / 1024
    for _ in range(2):
        assert (fmu.call("FreeFMUstate", ctypes.byref(state)), state.value) == (OK, None)
