"""OpenDSS scripts as they come: from Windows, and full of commands that are not about the circuit."""

import os
import random
import sys

import numpy as np
import pytest

from gridhelm_cosim.readers.opendss import read_feeder
from gridhelm_cosim.readers.opendss.engine import library, new_engine
from gridhelm_cosim.readers.opendss.syntax import split
from gridhelm_cosim.support.errors import InputError

pytest.importorskip("opendssdirect")


@pytest.mark.parametrize(
    "more",
    [
        "",
        "Load.a.kW=500 kvar=10\n~ model=2\nkvar=20",
        "Ed load.mill bus1=Green 12.47, 300 ! by place\nm kva=500 mod=2 // by abbreviation",
        "var @big=700 @where=Green\nNew Load.d bus1=@where.2 phases=1 kv=7.2 kw=@big pf=(0.45 2 *)",
        "/* Load.a.kW=1\nLoad.b.kW=1 */\nBatchEdit Load..* model=2\nSet loadmult=1.3",
        "Open Line.loop 1\nDisable Load.c\nSet controlmode=off\nTransformer.reg.taps=[1 1.05]",
    ],
)
def test_a_script_gives_the_voltages_that_opendss_itself_finds(village, by_opendss, more):
    path = village(more, sources=True)
    assert read_feeder(path).voltages() == pytest.approx(by_opendss(path).Circuit.AllBusMagPu(), abs=1e-6)


def test_words_are_split_as_by_opendss():
    parser, draw = new_engine().Parser, random.Random(0)
    pieces = [
        "a",
        "b.1",
        "2/3",
        "x=1",
        "y = 2",
        "z=(1 2)",
        "w=[a, b=c]",
        "'p q'",
        '"r!s"',
        "{3 4 +}",
        "!c",
        "//d",
    ]
    for _ in range(300):
        line = "".join(draw.choice(pieces) + draw.choice([" ", ", ", "\t", " , "]) for _ in range(5)).strip()
        parser.CmdString(line)
        theirs = []
        while (name := parser.NextParam(), value := parser.StrValue())[1]:
            theirs.append((name, value))
        assert [word[:2] for word in split(line, {})] == theirs, line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", [r".\PARTS\lines.DSS", r"parts\lines", r'"C:\Users\José\parts\Lines.dss"'])
def test_files_from_windows_give_the_same_feeder(village, encoding, name):
    path = village()
    clean = read_feeder(path).voltages()
    (path.parent / "Empty.dss").write_bytes(b"")
    (path.parent / "Shape.csv").write_text("0.5\n1\n", encoding=encoding, newline="\r\n")
    (path.parent / "xy.csv").write_text("Mill, 3, 4\n", encoding=encoding, newline="\r\n")
    text = path.read_text().replace("parts/Lines.dss", name)
    text += "Redirect empty.dss\nNew LoadShape.day npts=2 mult=(File=shape.CSV) ! 20 °C\nBusCoords XY.CSV\n"
    path.write_text(text, encoding=encoding, newline="\r\n")
    feeder = read_feeder(path)
    assert np.array_equal(feeder.voltages(), clean) and feeder.coordinates == {"mill": (3, 4)}
    assert list(feeder.engine.LoadShape.PMult()) == [0.5, 1]
    assert {file.name for file in feeder.files} == {
        "Master.dss",
        "Lines.dss",
        "Empty.dss",
        "Shape.csv",
        "xy.csv",
    }


def test_compile_moves_to_the_folder_and_redirect_comes_back(village):
    master = village()
    (master.parent / "More.dss").write_text("Load.a.kW=1")
    run = master.parent.with_name("Run.dss")
    run.write_text("Compile (feeder/Master.dss)\nRedirect More.dss")
    assert read_feeder(run).bus_loads()["green"].real == 251
    run.write_text("Redirect (feeder/Master.dss)\nRedirect More.dss")
    with pytest.raises(InputError, match=r"Run.dss: line 2: there is no file More.dss"):
        read_feeder(run)


def test_a_script_opens_no_program_and_writes_nothing(village, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    editor = elsewhere / "editor"
    editor.write_text(f"#!/bin/sh\ntouch {elsewhere}/opened\n")
    editor.chmod(0o755)
    clean = read_feeder(village()).voltages()
    path = village(f"""
        Set editor={editor} showexport=yes recorder=yes tracecontrol=yes querylog=yes
        Set DataPath={elsewhere}
        Show voltages
        exp voltages {elsewhere}/voltages.csv
        var @command=Save
        @command circuit dir={elsewhere}/saved
        DOScmd touch {elsewhere}/shell
        Plot profile
        CD {elsewhere}
        Dump debug
        New LoadShape.day npts=2 mult=[1 2] act=dblsave
        New EnergyMeter.head Line.trunk 1 save
        RegControl.reg.debug=yes
        Solve mode=daily demandinterval=yes
        Solve mode=harmonics
    """)
    monkeypatch.chdir(tmp_path)
    basic = library().Basic
    before = set(tmp_path.rglob("*")), basic.AllowChangeDir(), basic.AllowEditor()
    feeder = read_feeder(path)
    assert (set(tmp_path.rglob("*")), basic.AllowChangeDir(), basic.AllowEditor()) == before
    assert os.getcwd() == str(tmp_path)
    assert feeder.voltages() == pytest.approx(clean, abs=1e-6)
    for skipped in "show", "export", "save", "doscmd", "set mode", "debugtrace", "action of a loadshape":
        assert skipped in feeder.notes[-1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Generator.g bus1=Mill userm=model.dll", "would load a program"),
        ("Redirect master.dss", "include each other"),
        ("New Load.d bus1=Mill power=3", "a load has no property 'power'"),
        ("New Lod.d", "no class of elements 'lod'"),
        ("New Line.x bus1=Mill bus2=Green linecode=rope", "rope"),
        ("Frobnicate", "no command 'Frobnicate'"),
    ],
)
def test_a_wrong_line_is_named(village, line, cause):
    with pytest.raises(InputError, match=rf"^\S*Master.dss: line 15: [^\n]*{cause}[^\n]*$"):
        read_feeder(village(line))


def test_a_file_without_a_circuit_is_refused(tmp_path):
    (path := tmp_path / "notes.dss").write_text("! nothing yet\n")
    with pytest.raises(InputError, match="defines no circuit"):
        read_feeder(path)


@pytest.mark.parametrize("left_out", ["", "Set VoltageBases=[12.47]\nCalcVoltageBases\n"])
def test_missing_voltage_bases_are_found(village, left_out):
    path = village("New Transformer.t phases=1 buses=[Farm.3 house.1] kvs=[7.2 0.4] kvas=[50 50]")
    path.write_text(path.read_text().replace(left_out, ""))
    feeder = read_feeder(path)
    assert feeder.kv_base["house"] == pytest.approx(0.4) and feeder.kv_base["mill"] == pytest.approx(
        7.2, 1e-3
    )


def test_controls_that_need_more_iterations_get_them(village):
    path = village()
    clean = read_feeder(path).taps()
    path.write_text(
        path.read_text().replace("Solve", "RegControl.reg.maxtapchange=1\nSolve maxcontroliter=2")
    )
    assert abs(read_feeder(path).taps()[0] - clean[0]) <= 1 < clean[0]


def test_an_element_that_is_defined_twice_is_changed(village):
    feeder = read_feeder(village("New Load.mill kw=10"))
    assert feeder.bus_loads()["mill"].real == 10 and "defined twice" in feeder.notes[0]


@pytest.mark.parametrize(
    ("module", "case", "extra"), [("opendssdirect", "Master.dss", "opendss"), ("andes", "grid.raw", "andes")]
)
def test_a_missing_extra_takes_one_line(module, case, extra, tmp_path, monkeypatch):
    from gridhelm_cosim import init

    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / case).write_text("0")
    with pytest.raises(InputError, match=rf'^\w+ needs an extra: pip install "gridhelm\[{extra}\]"$'):
        init(tmp_path / case, tmp_path / "study.toml")
