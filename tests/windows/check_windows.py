"""gridhelm on a Windows Python, under Wine: `make test-windows`. The name keeps this out of `make test`."""

import shutil
import subprocess
import time
from pathlib import Path
from urllib.parse import quote

import fmpy
import pandas as pd
import psutil
import pytest

import gridhelm_cosim
from gridhelm_cosim.drafting.blank import blank_study
from hosts import first_page, rig
from windows import wine

SHORT = "--duration", 6
FORMS = {"plain": [], "bound": ["--bind-python"], "standalone": ["--standalone"]}
# Without a network there is no Grid, whose SciPy would take minutes more to bundle.
SITE = rig.SMALL_STUDY.replace('grid = { case = "case9" }', "")


@pytest.fixture(scope="session")
def python():
    """That of a virtual environment, whose python.exe only starts the real one."""
    wine.start()
    wine.prepare()
    home = wine.PYTHON.with_name("mon environnement é")
    made = wine.run(
        wine.PYTHON / "python.exe",
        "-m",
        "venv",
        "--without-pip",
        "--system-site-packages",
        f"C:\\{home.name}",
    )
    assert made.returncode == 0, made.stderr
    yield home / "Scripts" / "python.exe"
    wine.server("--kill")


@pytest.fixture(scope="session")
def gridhelm(python):
    def call(*arguments, cwd, **variables):
        cache = {"GRIDHELM_CACHE": r"C:\cache é", "PYTHONIOENCODING": "utf-8"}
        done = wine.run(python, "-m", "gridhelm_cosim", *arguments, cwd=cwd, **cache, **variables)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


@pytest.fixture(scope="session")
def built(gridhelm, tmp_path_factory):
    """Gives the folder of a form's FMUs."""
    folder = tmp_path_factory.mktemp("built")
    (folder / "site.toml").write_text(SITE)

    def build(form):
        if not (folder / form).exists():
            gridhelm("build", "site.toml", "--out", form, *FORMS[form], cwd=folder)
        return folder / form

    return build


@pytest.fixture(scope="session")
def host(python, tmp_path_factory):
    """Gives the command that runs host.c on unpacked FMUs."""
    program = tmp_path_factory.mktemp("host") / "host.exe"
    headers = Path(fmpy.__file__).with_name("c-code")
    wine.compile_c(f"-I{headers}", Path(rig.__file__).with_name("host.c"), "-o", program)

    def command(*folders, rounds=1):
        arguments = [program, rounds, 0]
        for folder in folders:
            library, guid, _, *printed = rig.host_arguments(folder, "u", "win64")
            arguments += [
                wine.windows_path(library),
                guid,
                f"file:///Z:{quote(str(folder))}/resources",
                *printed,
            ]
        return arguments

    return command


@pytest.fixture(scope="session")
def on_linux():
    return gridhelm_cosim.run(gridhelm_cosim.load_study("field", {"duration": SHORT[1]})).timeseries


def workers():
    """The launcher's workers in our Wine prefix."""
    found = []
    for process in psutil.process_iter(["cmdline", "environ"]):
        ours = (process.info["environ"] or {}).get("WINEPREFIX") == str(wine.PREFIX)
        found += [process] * (ours and "worker.py" in "".join(process.info["cmdline"] or []))
    return found


def soon(condition, within=60):
    deadline = time.monotonic() + within
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()


@pytest.mark.parametrize(
    ("options", "variables"),
    [([], {}), (["--remote", "Controller=process"], {}), ([], {"GRIDHELM_LAUNCHER": "1"})],
    ids=["alone", "remote", "launcher"],
)
def test_a_run_agrees_with_linux(gridhelm, on_linux, options, variables, tmp_path):
    gridhelm("run", "field", *SHORT, "--out", "résultats bruts", *options, cwd=tmp_path, **variables)
    rows = pd.read_csv(tmp_path / "résultats bruts" / "timeseries.csv")
    pd.testing.assert_frame_equal(rows, on_linux, check_dtype=False, atol=1e-6)
    assert (
        "<svg" in (report := (tmp_path / "résultats bruts" / "report.html").read_text("utf-8"))
        or "<img" in report
    )


def test_a_sweep_runs_in_workers(gridhelm, tmp_path):
    gridhelm("sweep", "field", *SHORT, "--seeds", 2, "--jobs", 2, "--out", "sweep", cwd=tmp_path)
    assert len(pd.read_csv(next((tmp_path / "sweep").glob("*.csv")))) == 2


@pytest.mark.parametrize("form", FORMS)
def test_the_doctor_finds_each_form_sound(gridhelm, built, form):
    report = gridhelm("doctor", "SecondaryControl.fmu", cwd=built(form))
    assert "under FMPy: ok" in report and "in a C program: ok" in report
    assert ("needs no environment variable" in report) == (form != "plain")


@pytest.mark.parametrize("form", ["bound", "standalone"])
def test_a_c_host_runs_two_fmus_under_an_awkward_path_as_the_plain_ones(python, built, host, form, tmp_path):
    names = "SecondaryControl", "Controller"
    folders = [
        rig.unpack(built(form) / f"{name}.fmu", tmp_path / "mes modèles 日本" / name) for name in names
    ]
    done = wine.run(*host(*folders))
    assert (done.returncode, done.stderr) == (0, "")
    assert not workers()

    # The plain FMU loads only into a host that has found Python's libraries already.
    plain = [wine.windows_path(rig.unpack(built("plain") / f"{name}.fmu", tmp_path / name)) for name in names]
    expected = wine.run(python, wine.windows_path(Path(rig.__file__).with_name("replay.py")), *plain)
    assert expected.returncode == 0, expected.stderr
    values = list(map(float, done.stdout.split()[:-2]))
    assert values == list(map(float, expected.stdout.split())) and len(set(values)) > 20


def test_a_standalone_fmu_is_small_and_needs_no_installed_python(built, host, tmp_path):
    fmu = built("standalone") / "SecondaryControl.fmu"
    assert fmu.stat().st_size <= 40e6
    hidden = wine.PYTHON.rename(wine.PYTHON.with_name("hidden"))
    try:
        done = wine.run(*host(rig.unpack(fmu, tmp_path)))
    finally:
        hidden.rename(wine.PYTHON)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_named_fmu_holds_the_plant_of_the_manual(python, gridhelm, tmp_path):
    (tmp_path / "study.toml").write_text(first_page.edited(blank_study()))
    assert "250 kVA" in gridhelm("build", "study.toml", "--standalone", cwd=tmp_path)
    done = wine.run(python, "-c", *first_page.blocks("python"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    first_page.check(done.stdout)


@pytest.mark.parametrize(("form", "depth"), [("bound", 280), ("standalone", 220), ("standalone", 400)])
def test_an_fmu_runs_from_a_deep_folder_or_says_that_it_is_too_deep(built, host, form, depth, tmp_path):
    """Only its resources lie there, as loading the library is the host's own business."""
    fmu, part = built(form) / "SecondaryControl.fmu", "a folder with a long name"
    near = rig.unpack(fmu, tmp_path / "near")
    deep = rig.unpack(fmu, tmp_path.joinpath(*[part] * ((depth - len(str(tmp_path))) // (len(part) + 1))))
    expected, command = wine.run(*host(near)).stdout, host(deep)
    command[3] = host(near)[3]
    shutil.rmtree(near / "resources")
    done = wine.run(*command)
    if depth < 400:
        assert (done.returncode, done.stderr, done.stdout) == (0, "", expected)
    else:
        assert "may be too many for Windows" in done.stderr


@pytest.mark.parametrize("victim", ["worker", "host", "hung worker"])
def test_when_one_side_dies_the_other_ends_in_order(built, host, victim, tmp_path):
    folder = rig.unpack(built("bound") / "Controller.fmu", tmp_path / "fmu")
    script, stepping = folder / "resources" / "worker.py", folder / "stepping"
    stall = f"open({wine.windows_path(stepping)!r}, 'w').close() or time.sleep(600)"
    script.write_text(
        f"import sys, time; sys.setprofile(lambda *_: _[0].f_code.co_name == 'do_step' and ({stall}))\n"
        + script.read_text()
    )
    limit = {"GRIDHELM_FMU_TIMEOUT": "30"} if victim == "hung worker" else {}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        ["wine", *map(str, host(folder))], env=wine.environment(**limit), **pipes
    ) as running:
        assert soon(stepping.exists) and workers()
        if victim == "host":
            running.kill()
        else:
            if victim == "worker":
                max(workers(), key=psutil.Process.create_time).kill()
            log = running.communicate(timeout=120)[1].decode(errors="replace")
            assert ("ended with" if victim == "worker" else "gave no answer for 30 s") in log
            assert "stopped at fmi2DoStep" in log
    assert soon(lambda: not workers())
