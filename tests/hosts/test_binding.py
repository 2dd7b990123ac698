import ctypes
import os
import shutil
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fmpy
import pytest

import gridhelm
import gridhelm_cosim
from gridhelm_cosim import InputError, build
from hosts import rig
from hosts.rig import ERROR, OK, Fmu

pytestmark = rig.linux_only


def test_a_c_host_with_an_empty_environment_runs_all_five_20_times(c_host, bound):
    done = c_host(bound.values(), rounds=20)
    assert (done.returncode, done.stdout, done.stderr) == (0, "100 runs\n", "")


def test_an_unbound_fmu_does_not_load_there(c_host, plain):
    assert "undefined symbol" in c_host([plain["PVArray"]]).stderr


def test_five_threads_may_race_to_start_python(c_host, bound):
    done = c_host(bound.values(), rounds=3, threads=True)
    assert (done.returncode, done.stdout) == (0, "15 runs\n"), done.stderr


def test_the_hosts_python_variables_are_ignored(c_host, bound, tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit(3)")
    done = c_host([bound["PVArray"]], env={"PYTHONHOME": "/nowhere", "PYTHONPATH": str(tmp_path)})
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["dossier à part 日本", "100%20 %s", os.fsdecode(b"latin-\xe9")])
def test_a_host_may_unpack_anywhere(c_host, bound_fmus, name, tmp_path):
    done = c_host([rig.unpack(bound_fmus["Estimator"], tmp_path / name)], rounds=2)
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
    for name in rig.COMPONENTS:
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
        assert list(pool.map(run, range(8))) == expected * 4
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


@pytest.mark.parametrize(
    ("line", "message"), [(0, "Python cannot be loaded"), (1, "/gone, which is not there")]
)
def test_a_python_that_has_gone_is_named(c_host, bound_fmus, line, message, tmp_path):
    file = rig.unpack(bound_fmus["PVArray"], tmp_path) / "resources" / "binding" / "python.txt"
    lines = file.read_text().splitlines()
    lines[line] = "/gone"
    file.write_text("\n".join(lines))
    done = c_host([tmp_path])
    assert done.returncode == 1
    assert message in done.stderr


@pytest.mark.parametrize(
    ("compiler", "message"), [("no-cc", "no such C compiler"), ("false", "cannot compile")]
)
def test_a_missing_or_failing_compiler_is_named(compiler, message, tmp_path):
    os.environ["CC"] = compiler
    with pytest.raises(InputError, match=f"^{compiler}: {message}"):
        build("field", tmp_path / "out", bind_python=True)
    assert not (tmp_path / "out").exists()


def test_missing_headers_are_named(monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(tmp_path))
    with pytest.raises(InputError, match="needs Python's headers"):
        build("field", tmp_path, bind_python=True)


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
    assert fmu.dll.fmi2Instantiate(None, 1, None, None, None, 0, 0)
    assert not fmu.dll.fmi2Instantiate(None, 0, None, None, None, 0, 0)  # model exchange


def test_state_buffers_and_handles_follow_the_standard(bound):
    fmu = Fmu(bound["Estimator"]).started()
    state, data = fmu.state(), fmu.save()
    roomy = ctypes.create_string_buffer(len(data) + 10**7)
    assert fmu.call("SerializeFMUstate", state, roomy, len(data) - 1) == ERROR
    assert fmu.call("SerializeFMUstate", state, roomy, len(roomy)) == OK
    assert roomy.raw == data + bytes(10**7)

    earlier = ctypes.cast(state, ctypes.py_object).value
    references = sys.getrefcount(earlier)
    assert fmu.call("GetFMUstate", ctypes.byref(state)) == OK
    assert sys.getrefcount(earlier) == references - 1
    for _ in range(2):
        assert (fmu.call("FreeFMUstate", ctypes.byref(state)), state.value) == (OK, None)
