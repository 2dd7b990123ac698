"""FMUs that carry their own Python. Bundling is slow, so all these tests share one bundle."""

import importlib.util
import os
import re
import sys
import tempfile
import zipfile
from pathlib import Path

import psutil
import pytest
from fmpy.validation import validate_fmu

from gridhelm_cosim import InputError, build, load_study
from gridhelm_cosim.export.environment import host_variables, sh_line
from gridhelm_cosim.export.fmu import fmu_bytes, required_packages
from gridhelm_cosim.export.secondary_control import secondary_control_part
from gridhelm_cosim.export.standalone import standalone_launch
from gridhelm_cosim.system import control_parts
from hosts import first_page, rig
from hosts.rig import ERROR, Fmu

pytestmark = rig.linux_only
NAMES = "SecondaryControl", "Controller"
NOBODY = 65534


def contents(study):
    members = control_parts(study)
    return [
        (part.component, part.config, part.start)
        for part in (secondary_control_part(study, members), members[-1])
    ]


def check_in_a_bare_c_host(c_host, plain, folders):
    done = c_host(folders, port="u")
    assert (done.returncode, done.stderr) == (0, "")
    variables = "\n".join(map(sh_line, host_variables()))
    assert done.stdout == c_host([plain[name] for name in NAMES], port="u", shell=variables).stdout
    assert len(set(done.stdout.split())) > 20


def check_that_nothing_of_our_python_is_used(folder):
    fmu = Fmu(folder).started(pv_voltage=1050.0, pv_power=0.5)
    fmu.play([(time / 5, 0.2, {}) for time in range(10)])
    (worker,) = psutil.Process().children()
    files = {Path(item.path) for item in worker.memory_maps() if item.path.startswith("/")}
    outside = {
        file.name.partition(".so")[0] for file in files if folder not in file.parents and ".so" in file.name
    }
    needs = (folder / "documentation" / "externalDependencies.txt").read_text()
    stated = [name for name in ("libstdc++", "libgcc_s") if name in needs]
    assert outside <= {"ld-linux-x86-64", "libc", "libm", "libdl", "libpthread", "libutil", "librt", *stated}

    assert fmu.call("Reset") == rig.OK and fmu.initialise(solver="osqp") == ERROR
    assert "needs the Python package osqp, which this standalone FMU lacks" in fmu.log
    fmu.free()


def check_in_a_host_with_another_python(folder):
    """The host has no NumPy, and points every variable at its own Python."""
    code = (
        "import ctypes, sys; fmu = ctypes.CDLL(sys.argv[1]); fmu.fmi2Instantiate.restype = ctypes.c_void_p; "
    )
    code += "made = fmu.fmi2Instantiate(b'', 1, sys.argv[2].encode(), None, None, 0, 0); "
    code += "sys.exit(fmu.fmi2ExitInitializationMode(ctypes.c_void_p(made)))"
    foreign = {"PYTHONHOME": sys.base_prefix, "PYTHONPATH": str(Path(rig.__file__).parent)}
    done = rig.run(
        [sys.executable, "-S", "-c", code, rig.library(folder), rig.describe(folder).guid], env=foreign
    )
    assert (done.returncode, done.stderr) == (0, "")


def check_the_archive(path):
    assert path.stat().st_size <= 40e6 and validate_fmu(str(path)) == []
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        index = archive.read("documentation/licenses/license.txt").decode()
        assert [name for name in names if name.startswith("binaries/")] == [
            f"binaries/linux64/{path.stem}.so"
        ]
        assert not [name for name in names if "scipy/" in name or "readline" in name or "libssl" in name]
        assert not [name for name in names if "expat" in name or "_decimal" in name]
        assert "None of them covers gridhelm" in index
        for part in "Python-", "numpy-", "daqp-", "pyinstaller-", "PythonFMU":
            (licence,) = (name for name in names if name.startswith(f"documentation/licenses/{part}"))
            assert f"{Path(licence).name} covers" in index and b"opyright" in archive.read(licence)


def glibc_by_objdump(files):
    listing = rig.run(["objdump", "--private-headers", *files]).stdout
    return max(map(int, re.findall(r" GLIBC_2\.(\d+)", listing)))


def check_the_stated_glibc(folder):
    stated = re.search(r"glibc 2\.(\d+)", (folder / "documentation" / "externalDependencies.txt").read_text())
    files = [path for path in folder.rglob("*") if path.is_file() and path.read_bytes()[:4] == b"\x7fELF"]
    assert int(stated[1]) == glibc_by_objdump(files)
    compilers = ("libstdc++", "libgcc_s")
    assert int(stated[1]) == glibc_by_objdump([path for path in files if not path.name.startswith(compilers)])


def check_that_another_user_can_run_it(path):
    """That user cannot restore the executable bit."""
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        os.chmod(scratch, 0o755)
        folder = rig.unpack(path, Path(scratch))
        Fmu(folder).free()
        program = folder / "resources" / "python" / "gridhelm-worker"
        assert program.stat().st_mode & 0o777 == 0o755
        if os.geteuid() == 0:
            program.chmod(0o644)
            if not (child := os.fork()):
                os.setuid(NOBODY)
                fmu = Fmu(folder)
                os._exit(not (fmu.component and fmu.initialise() == fmu.step(0) == rig.OK))
            assert os.waitpid(child, 0)[1] == 0


def test_a_standalone_fmu_runs_anywhere_as_the_plain_one(c_host, plain, tmp_path):
    """One test, so that parallel test processes do not each make the bundle."""
    folders = []
    for content in contents(load_study("field")):
        path = tmp_path / f"{content[0]}.fmu"
        path.write_bytes(fmu_bytes(*content, standalone_launch(required_packages(*content))))
        # As most hosts do, this drops the executable bit.
        folders.append(rig.unpack(path, tmp_path / "mes modèles 100% 日本" / path.stem))
    check_the_archive(tmp_path / "SecondaryControl.fmu")
    check_in_a_bare_c_host(c_host, plain, folders)
    check_that_nothing_of_our_python_is_used(folders[0])
    check_in_a_host_with_another_python(folders[0])
    check_the_stated_glibc(folders[0])
    first_page.follow(tmp_path)
    check_that_another_user_can_run_it(tmp_path / "Controller.fmu")


def test_the_packages_follow_the_studys_solvers():
    whole, _ = contents(load_study("field", {"controller.solver": "osqp", "fitter.solver": "clarabel"}))
    assert required_packages(*whole) >= {"numpy", "osqp", "clarabel", "scipy"}
    assert required_packages(*contents(load_study("field"))[0]) == {"numpy", "daqp"}


def test_a_missing_extra_and_a_double_choice_are_named(monkeypatch, tmp_path):
    with pytest.raises(InputError, match="choose one of --bind-python and --standalone"):
        build("field", tmp_path / "out", bind_python=True, standalone=True)
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "PyInstaller" else find(name)
    )
    with pytest.raises(InputError, match="pip install pyinstaller ziglang"):
        build("field", tmp_path / "out", standalone=True)
    assert not (tmp_path / "out").exists()
