"""Many FMUs, many runs and awkward paths in one process, and its exit."""

import gc
import os
import shutil
import sys
from pathlib import Path

import fmpy
import pytest

from gridhelm_cosim import build
from gridhelm_cosim.export import fmu as packer
from gridhelm_cosim.export.environment import host_variables, sh_line
from hosts import rig
from hosts.rig import COMPONENTS, OK, Fmu
from support import gridhelm


def test_fmus_of_two_grids_work_side_by_side(plain, small):
    def loop(folders):
        grid, estimator, controller = (
            Fmu(folders[name]).started() for name in ("Grid", "Estimator", "Controller")
        )
        for time in range(10):
            estimator.play([(time, 1, {"y": grid.get("y"), "u": controller.get("u")})])
            controller.play([(time, 1, {"y": grid.get("y"), "S": estimator.get("S")})])
            grid.play([(time, 1, {"u": controller.get("u")})])
            yield grid.get("y")

    alone = list(loop(small))
    large, beside = zip(*zip(loop(plain), loop(small), strict=True), strict=True)
    assert list(beside) == alone
    assert (len(large[0]), len(beside[0])) == (5, 2)


def test_fmus_with_different_code_each_run_their_own(plain, tmp_path):
    sources, file = packer._sources, "fmi/pv_array.py"
    patch = b"\nPVArray.begin = lambda self: self.say('another release')\n"
    packer._sources = lambda module: sources(module) | {file: sources(file)[file] + patch}
    (path,) = (path for path in build("field", tmp_path) if path.stem == "PVArray")
    folders = plain["PVArray"], rig.unpack(path, tmp_path / "other")
    assert [Fmu(folder).started().log for folder in folders] == ["", "another release"]


@rig.linux_only
@pytest.mark.parametrize("name", COMPONENTS)
def test_200_instantiations_do_not_grow(plain, name):
    folder = plain[name]

    def usage_after(count):
        for _ in range(count):
            fmu = Fmu(folder).started()
            assert fmu.step(0) == OK
            fmu.free()
        gc.collect()
        return rig.resident_kb(), len(gc.get_objects()), len(sys.path), len(os.listdir("/proc/self/fd"))

    before = usage_after(20)
    kilobytes, objects, *others = (new - old for new, old in zip(usage_after(200), before, strict=True))
    # PythonFMU's library itself loses two small lists at each instantiation.
    assert kilobytes < 3000 and objects < 3 * 200 and others == [0, 0]


@rig.linux_only
@pytest.mark.parametrize("files", ["fmus", "bound_fmus"])
def test_a_host_that_unpacks_for_each_run_does_not_collect_libraries(fmus, bound_fmus, files):
    path, mappings = {"fmus": fmus, "bound_fmus": bound_fmus}[files]["PVArray"], []
    for _ in range(8):
        fmpy.simulate_fmu(str(path), stop_time=1, validate=False)
        mappings.append(Path("/proc/self/maps").read_text().count(".so"))
    assert mappings[-1] == mappings[4]


def test_a_second_attempt_succeeds_once_a_missing_package_is_there(fmus, tmp_path):
    code = """if True:
        import pathlib, shutil, sys
        from hosts.rig import Fmu
        first, second = map(pathlib.Path, sys.argv[1:])
        sys.modules["daqp"] = None
        failed = Fmu(first)
        assert not failed.component and "needs the Python package daqp" in failed.log
        shutil.rmtree(first / "resources")
        del sys.modules["daqp"]
        assert Fmu(second).component
    """
    done = rig.python(code, *(rig.unpack(fmus["Controller"], tmp_path / name) for name in "ab"))
    assert done.returncode == 0, done.stderr


def test_a_python_host_exits_cleanly_with_instances_left_and_failed(either):
    code = """if True:
        import pathlib, sys
        from hosts.rig import Fmu
        left, failed = (Fmu(pathlib.Path(sys.argv[1])) for _ in range(2))
        for _ in range(10):
            assert failed.initialise(period=-1.0) == failed.refused
        failed.free()
    """
    done = rig.python(code, either["Estimator"])
    assert (done.returncode, done.stderr) == (0, "")


def test_nothing_is_used_after_it_is_freed_at_exit(c_host, plain):
    variables = "\n".join(map(sh_line, host_variables()))
    done = c_host([plain["PVArray"], plain["Estimator"]], rounds=2, env={"POISON": "1"}, shell=variables)
    assert (done.returncode, done.stderr) == (0, "")


def test_project_output_and_temporary_folders_may_have_spaces_and_accents(tmp_path):
    project, temporary = tmp_path / "mon projet été", tmp_path / "données temporaires"
    temporary.mkdir()
    for package in "gridhelm", "gridhelm_cosim":
        shutil.copytree(Path(sys.modules[package].__file__).parent, project / package)
    (project / "étude à moi.toml").write_text(rig.SMALL_STUDY)
    folders = dict.fromkeys(["TMPDIR", "TEMP", "TMP", "GRIDHELM_CACHE"], str(temporary))
    for arguments in (
        ["build", "étude à moi.toml", "--out", "modèles finis", "--ssp", "--bind-python"],
        ["run", "étude à moi.toml", "--out", "résultats bruts", "--duration", 3],
    ):
        # python -m looks in the working directory first, so this runs the copy.
        done = gridhelm(*arguments, cwd=project, env=os.environ | folders)
        assert done.returncode == 0, done.stderr
    assert len(list((project / "modèles finis").iterdir())) == 7
    assert len((project / "résultats bruts" / "timeseries.csv").read_text().splitlines()) == 4


@rig.linux_only
def test_a_forked_worker_may_use_fmus_that_its_parent_has_used(fmus):
    code = """
import multiprocessing, sys, fmpy
def simulate():
    for path in sys.argv[1:] * 2:
        fmpy.simulate_fmu(path, stop_time=2, output_interval=1)
simulate()
child = multiprocessing.get_context("fork").Process(target=simulate)
child.start()
child.join()
sys.exit(child.exitcode)
"""
    done = rig.python(code, *fmus.values())
    assert done.returncode == 0, done.stderr
