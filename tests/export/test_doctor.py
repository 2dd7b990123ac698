import os
import sys
import tempfile
import zipfile

import pytest

from gridhelm_cosim import InputError, RunError
from gridhelm_cosim.export import environment
from gridhelm_cosim.export.doctor import doctor
from hosts import rig
from support import gridhelm


def report(*paths):
    lines = []
    try:
        doctor(paths, lines.append)
    except RunError as error:
        lines.append(f"error: {error}")
    return "\n".join(lines)


def altered(fmu, folder, ending, change):
    with zipfile.ZipFile(fmu) as old, zipfile.ZipFile(folder / fmu.name, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(ending) else old.read(name))
    return folder / fmu.name


def test_the_printed_variables_make_unbound_fmus_run_in_a_c_host(c_host, plain):
    done = gridhelm("doctor")
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(": ok") == 2 * len(plain)
    commands = "\n".join(line for line in done.stdout.splitlines() if line.startswith("    "))
    foreign = {"PATH": "/usr/bin:/bin", "PYTHONHOME": "/nowhere"}
    done = c_host(plain.values(), rounds=3, env=foreign, shell=commands)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{3 * len(plain)} runs\n", "")


def test_the_variables_work_for_a_python_under_an_awkward_path(c_host, plain, numpy_only, tmp_path):
    library = tmp_path / "a b" / environment.libpython().name
    library.parent.mkdir()
    library.symlink_to(environment.libpython())
    commands = "\n".join(map(environment.sh_line, environment.linux_variables(library, numpy_only)))
    done = c_host([plain["PVArray"], plain["Controller"]], env={"LANG": "C.UTF-8"}, shell=commands)
    assert f"Controller needs the Python package daqp, which {numpy_only}3 lacks" in done.stderr


def test_windows_gets_the_installation_and_the_environments_packages():
    variables = environment.windows_variables(r"C:\Python 312", [r"D:\Zoë's $env\Lib\site-packages"])
    assert list(map(environment.powershell_line, variables)) == [
        r"$env:PATH = 'C:\Python 312;' + $env:PATH",
        r"$env:PYTHONHOME = 'C:\Python 312'",
        r"$env:PYTHONPATH = 'D:\Zoë''s $env\Lib\site-packages'",
    ]


def test_a_bound_fmu_needs_nothing(bound_fmus):
    text = report(bound_fmus["PVArray"])
    assert "PVArray.fmu in a C program: ok" in text and "needs no environment variable" in text
    assert "warning" not in text


@rig.linux_only
def test_it_warns_of_an_accented_temporary_folder_and_works_without_a_compiler(fmus, tmp_path):
    (tmp_path / "é").mkdir()
    tempfile.tempdir, os.environ["CC"] = str(tmp_path / "é"), "no-cc"
    text = report(fmus["PVArray"])
    assert "under FMPy: ok" in text and "Not tried in a C program: no-cc" in text
    assert f"Your temporary folder {tmp_path / 'é'} is such a path" in text


def test_the_crash_that_it_warns_of_is_real(c_host, fmus, tmp_path):
    commands = "\n".join(map(environment.sh_line, environment.host_variables()))
    assert c_host([rig.unpack(fmus["PVArray"], tmp_path / "é")], shell=commands).returncode < 0


@rig.linux_only
@pytest.mark.parametrize(
    ("ending", "change", "cause"),
    [
        (
            "loader.py",
            lambda code: code.replace(b'"numpy"', b'"absent"'),
            "PVArray needs the Python package absent",
        ),
        ("slavemodule.txt", lambda name: b"gone", "the host crashed"),
    ],
)
def test_a_failure_is_explained_for_each_host(fmus, ending, change, cause, tmp_path):
    text = report(altered(fmus["PVArray"], tmp_path, ending, change))
    assert text.count(f"FAILS: {cause}") == 2
    assert "error: PVArray.fmu: did not run" in text


@rig.linux_only
def test_a_python_without_a_shared_library_is_named(fmus, monkeypatch):
    monkeypatch.setattr(environment.sysconfig, "get_config_var", lambda name: "libpython.a")
    assert f"FAILS: {sys.executable}: this Python has no shared library" in report(fmus["PVArray"])


def test_a_file_that_is_no_fmu_is_bad_input(tmp_path):
    (tmp_path / "x.fmu").write_text("text")
    with pytest.raises(InputError, match=r"x\.fmu: this is not a readable FMU"):
        report(tmp_path / "x.fmu")
