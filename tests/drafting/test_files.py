"""Paths, names, refusals and the command."""

import importlib
import sys
from dataclasses import replace

import pytest
from pypower.case9 import case9
from pypower.idx_bus import PD
from pypower.idx_gen import VG

from gridhelm_cosim import InputError, init, load_study
from gridhelm_cosim.readers.networks import read_case
from support import gridhelm

ODD_NAMES = ["~Süd #1 [a] {b} 电网", "no\N{NO-BREAK SPACE}break"]
if sys.platform != "win32":
    ODD_NAMES += ['a"\nseed = 7 \\n\x7f\t']


@pytest.mark.parametrize("name", ODD_NAMES)
def test_names_stay_text(draft, save, name):
    path = save(name=f"{name}.mat")
    study = draft(path).study
    assert study.grid.case == str(path)
    assert study.description.startswith(name)
    assert study.seed == 0


def test_notes_of_the_case_are_shown_and_stay_comments(draft, monkeypatch):
    note = "left out\r\nperiod = 2\x00"
    case = replace(read_case("case9"), notes=(note,))
    monkeypatch.setattr("gridhelm_cosim.drafting.draft.read_case", lambda spec, feeder: case)
    drafted = draft("case9")
    assert note in drafted.notes
    assert "# - left out" in drafted.path.read_text(encoding="utf-8")
    assert drafted.study.period == 1


def test_study_and_case_move_together(save, tmp_path):
    init(save(name="old/grid.mat"), tmp_path / "old/studies/a.toml")
    (tmp_path / "old").rename(tmp_path / "new")
    assert load_study(tmp_path / "new/studies/a.toml").grid.case == str(tmp_path / "new/grid.mat")


def test_neither_the_case_nor_a_folder_is_overwritten(save, tmp_path):
    path = save()
    content = path.read_bytes()
    with pytest.raises(InputError, match="the case itself"):
        init(path, path, force=True)
    with pytest.raises(InputError, match="this is a folder"):
        init(path, tmp_path, force=True)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ders": 0}, "ders = 0 is too few"),
        ({"ders": 14}, "ders = 14 is too many: there is room for 13"),
        ({"voltages": 12}, r"voltages = 12 is too many: the DERs can hold \d "),
        ({"flows": 9}, r"flows = 9 is too many: the DERs can hold \d "),
        ({"flows": -1}, "flows = -1 is too few"),
        ({"frequency": 0}, "frequency = 0 Hz is not between"),
        ({"frequency": float("nan")}, "frequency = nan Hz is not between"),
    ],
)
def test_bad_options(draft, tmp_path, options, message):
    with pytest.raises(InputError, match=f"^case14: {message}"):
        draft("case14", **options)
    assert not list(tmp_path.iterdir())


def test_case_without_load(draft, save):
    case = case9()
    case["bus"][:, PD] = 0
    with pytest.raises(InputError, match=r"grid\.mat: the network has no load"):
        draft(save(case))


def test_generator_voltage_that_no_inverter_holds(draft, save):
    case = case9()
    case["gen"] = case["gen"].astype(float)
    case["gen"][:, VG] = 1.6
    with pytest.raises(InputError, match=r"grid\.mat: bus 1: voltage = 1\.6 pu is beyond"):
        draft(save(case))


def test_command_overwrites_only_with_force(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text("mine")
    refused = gridhelm("init", "case14", cwd=tmp_path)
    assert (refused.returncode, path.read_text()) == (2, "mine")
    assert refused.stderr == "error: study.toml: the file exists; --force overwrites it\n"

    options = "--force --frequency 50 --ders 7 --voltages 2 --flows 0"
    done = gridhelm("init", "case14", "--out", path, *options.split())
    assert done.returncode == 0 and "note: PV is added" in done.stdout
    study = load_study(path)
    assert (study.grid.frequency, len(study.der), len(study.voltage), len(study.flow)) == (50, 7, 2, 0)


def test_the_command_shows_its_stage_while_it_works(tmp_path, monkeypatch, capsys):
    command = importlib.import_module("gridhelm_cosim.cli.init")
    monkeypatch.setattr(command, "PROGRESS_SECONDS", 0.01)
    command.init("case9", tmp_path / "study.toml")
    assert " s: Trying draft 1 for 6 s\n" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]
