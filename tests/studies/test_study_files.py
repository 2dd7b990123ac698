import subprocess
import sys
from pathlib import Path

import pytest

import gridhelm_cosim
from gridhelm_cosim import InputError, load_study
from gridhelm_cosim.studies import shipped_studies, study_text
from gridhelm_cosim.system import assemble
from support import gridhelm

PAPER = (Path(gridhelm_cosim.__file__).parent / "studies" / "paper.toml").read_text("utf-8")
TRIP = '\n[[event]]\ntime = 1\nkind = "line_trip"\nfrom = 7\nto = 8\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "durration", "durration: unknown key; did you mean duration?"),
        (
            "rating = 1.0, p = 0.6",
            "ratting = 1.0, p = 0.6",
            "der[1].ratting: unknown key; did you mean rating?",
        ),
        (
            "step_size = 0.3",
            "step_size = -0.3",
            "loads.step_size: must be greater than or equal to 0, not -0.3",
        ),
        ("bus = 12", "bus = 99", "voltage[3].bus: there is no bus 99"),
    ],
)
def test_a_mistake_gets_one_line_and_exit_status_2(tmp_path, old, new, message):
    path = tmp_path / "my study.toml"
    path.write_text(PAPER.replace(old, new), "utf-8")
    done = gridhelm("run", path, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {path}: {message}") and done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "this is format 2"),
        ("duration = 200", "duration = nan", "duration: must be a finite number"),
        ("duration = 200", "duration = 1e12", "duration: must be less than or equal to 31622400"),
        ("duration = 200", "duration = 2.5", "not a whole number of periods"),
        ("duration = 200", "duration = true", "duration cannot be true or false"),
        ("duration = 200", "duration = 2,5", "use a decimal point"),
        ('"case14"', "“case14”", "use straight quotes"),
        ('"case14"', '"C:\\data\\case.m"', "Windows path"),
        ('method = "paper"', 'method = "best"', "method: must be 'none', 'pi'"),
        ("p = 0.7", "p = 7", "der[2]: the dispatch p = 7, q = 0.1 exceeds the rating"),
        ("bus = 3, kind", "bus = 2, kind", "der[3]: it is at the same place as der[2]"),
        ("bus = 3, kind", "kind", "der[3].bus: this key is required"),
        ('"forming"', '"pv"', "at least one DER must"),
        ("target = 1.02", "target = 230", "voltage[1].target: 230 is not a voltage in pu"),
        ("to = 9", "to = 14", "flow[1]: no line in service joins buses 4 and 14"),
        ("max = 0.3", "max = 0.3, min = 0.4", "flow[1]: min = 0.4 is above max"),
        ('case = "case14"', "", "grid.case: a run needs a network"),
        ("[loads]", "[fitter]\ndegree = 5\n[loads]", "fitter.degree: must be 2, 4, 6 or 8"),
        ("[loads]", "[module]\nseries_resistance = 30\n[loads]", "module: no working module"),
        ("[loads]", TRIP + "[loads]", "event[1]: this trip cuts off bus 8"),
        ("[loads]", TRIP.replace("to =", "too =") + "[loads]", "event[1].too: unknown key; did you mean to?"),
        (
            "[loads]",
            TRIP.replace("line_trip", "storm") + "[loads]",
            "event[1]: kind must be one of line_trip",
        ),
        ("[loads]", TRIP.replace("[[event]]", "[event]") + "[loads]", "write [[event]]"),
    ],
)
def test_each_mistake_is_named(tmp_path, old, new, message):
    assert old in PAPER
    (tmp_path / "study.toml").write_text(PAPER.replace(old, new), "utf-8")
    with pytest.raises(InputError) as caught:
        assemble(load_study(tmp_path / "study.toml"))
    assert str(caught.value).startswith(str(tmp_path / "study.toml"))
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_however_it_was_saved(tmp_path, encoding):
    text = PAPER.replace("\n", "\r\n").replace("[loads]", "[Loads]").replace('kind = "pv"', 'KIND = "PV"')
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert study_text(load_study(tmp_path / "study.toml")) == study_text(load_study("paper"))


@pytest.mark.parametrize("name", shipped_studies())
def test_a_written_study_reads_back(tmp_path, name):
    text = study_text(load_study(name))
    (tmp_path / "study.toml").write_text(text, "utf-8")
    assert study_text(load_study(tmp_path / "study.toml")) == text


def test_paths_start_at_the_study_file(tmp_path):
    (tmp_path / "study.toml").write_text(PAPER + '[irradiance]\nfile = "data/sun.csv"', "utf-8")
    assert load_study(tmp_path / "study.toml").irradiance.file == str(tmp_path / "data" / "sun.csv")


def test_help_loads_no_numerical_package():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gridhelm_cosim", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "daqp", "osqp", "cvxpy", "pandas", "mosaik"}
