"""OpenDSS scripts as they come: from Windows, and full of commands that are not about the circuit."""

import os
import sys

import numpy as np
import pytest

from gridhelm_cosim.support.errors import InputError

pytest.importorskip("opendssdirect")


@pytest.mark.parametrize(
    "more",
    [
        "",
        "Load.a.kW=500 kvar=10\n~ model=2\nkvar=20",
        "Ed load.mill bus1=Green 12.47, 300 ! by place\nm kva=500 mod=2 // by abbreviation",
        "var @big=700 @where=Green\nNew Load.d bus1=@where.2 phases=1 kv=7.2 kw=@big pf=(0.45 2 *)",
        "var @n=e @kv=7.2 @half=(@kv 2 /) @one=1\nNew Load.@n bus1=Farm.3 phases=1 kv=@kv kw=(@kv 9 *)\n"
        "Edit Load.e kvar=@half\nSet controlmode=off\nTransformer.reg.taps=[@one 1.05]",
        "New EnergyMeter.m Line.trunk\nSolve\nRemove Line.lane keepload=yes editstring='model=2 kw=100'\n"
        "Reconductor Line.trunk Line.street wire editstring=(length=1)",
        "New LoadShape.kw npts=2 mult=[100 700] useactual=yes\nLoad.a.yearly=kw",
        # As an admittance, OpenDSS takes a store at its full power, whatever its %discharge.
        "Disable Storage.shed\nSet loadmodel=admittance",
        "/* Load.a.kW=1\nLoad.b.kW=1 */\nBatchEdit Load..* model=2\nSet loadmult=1.3",
        "Open Line.loop 1\nDisable Load.c\nSet controlmode=off\nTransformer.reg.taps=[1 1.05]",
    ],
)
def test_a_script_gives_the_voltages_that_opendss_itself_finds(read, village, by_opendss, more):
    path = village(more, sources=True)
    assert read(path).voltages == pytest.approx(by_opendss(path).Circuit.AllBusMagPu(), abs=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", [r".\PARTS\lines.DSS", r"parts\lines", r'"C:\Users\José\parts\Lines.dss"'])
def test_files_from_windows_give_the_same_feeder(read, village, encoding, name):
    clean = read(village("New Load.lamp bus1=Mill kw=1 pf=1")).voltages
    path = village()
    (path.parent / "Empty.dss").write_bytes(b"")
    (path.parent / "Shape.csv").write_text("0.5\n1\n", encoding=encoding, newline="\r\n")
    (path.parent / "xy.csv").write_text("Mill, 3, 4\n", encoding=encoding, newline="\r\n")
    text = path.read_text().replace("parts/Lines.dss", name)
    text += "Redirect empty.dss\nNew LoadShape.day npts=2 mult=(File=shape.CSV) useactual=yes ! 20 °C\n"
    text += "New Load.lamp bus1=Mill kw=9 pf=1 yearly=day\nBusCoords XY.CSV\n"
    path.write_text(text, encoding=encoding, newline="\r\n")
    feeder = read(path)
    assert np.allclose(feeder.voltages, clean, rtol=0, atol=1e-6) and feeder.coordinates == {"mill": (3, 4)}
    assert feeder.loads[-1].kw == 1
    assert {file.name for file in feeder.files} == {
        "Master.dss",
        "Lines.dss",
        "Empty.dss",
        "Shape.csv",
        "xy.csv",
    }


def test_compile_moves_to_the_folder_and_redirect_comes_back(read, village):
    master = village()
    (master.parent / "More.dss").write_text("Load.a.kW=1")
    run = master.parent.with_name("Run.dss")
    run.write_text("Compile (feeder/Master.dss)\nRedirect More.dss")
    assert read(run).bus_loads()["green"].real == 251
    run.write_text("Redirect (feeder/Master.dss)\nRedirect More.dss")
    with pytest.raises(InputError, match=r"Run.dss: line 2: there is no file More.dss"):
        read(run)


def test_a_script_opens_no_program_and_writes_nothing(read, village, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    editor = elsewhere / "editor"
    editor.write_text(f"#!/bin/sh\ntouch {elsewhere}/opened\n")
    editor.chmod(0o755)
    clean = read(village()).voltages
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
    before = set(tmp_path.rglob("*"))
    feeder = read(path)
    assert set(tmp_path.rglob("*")) == before
    assert os.getcwd() == str(tmp_path)
    assert feeder.voltages == pytest.approx(clean, abs=1e-6)
    for skipped in "show", "export", "save", "doscmd", "set mode", "debugtrace", "action of a loadshape":
        assert skipped in feeder.notes[-1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Generator.g bus1=Mill userm=model.dll", "would load a program"),
        ("Redirect master.dss", "include each other"),
        ("New Load.d bus1=Mill power=3", "a load has no property 'power'"),
        ("New PVSystem.p bus1=Mill kvarlimit=3", "did you mean kvarMax"),
        ("New XYCurve.c npts=2 csvfile=absent.csv", "there is no file absent.csv"),
        ("New Load.d phases=@n", "@n"),
        ("New Lod.d", "no class of elements 'lod'"),
        ("New Line.x bus1=Mill bus2=Green linecode=rope", "rope"),
        ("Frobnicate", "no command 'Frobnicate'"),
    ],
)
def test_a_wrong_line_is_named(read, village, line, cause):
    with pytest.raises(InputError, match=rf"^\S*Master.dss: line 15: [^\n]*{cause}[^\n]*$"):
        read(village(line))


def test_a_stray_nul_is_a_blank(read, village):
    assert read(village("Load.a.enabled=y\0\nLoad.a.kW=1\0")).bus_loads()["green"].real == 251


def test_a_frequency_that_is_set_late_holds_for_the_whole_circuit(read, village, by_opendss):
    path = village()
    path.write_text(path.read_text().replace("Set Volt", "Set DefaultBaseFrequency=50\nSet Volt"))
    feeder = read(path)
    assert feeder.frequency == 50 and "only after `New Circuit`" in feeder.notes[-1]
    path.write_text(village().read_text().replace("Clear", "Clear\nSet DefaultBaseFrequency=50"))
    assert feeder.voltages == pytest.approx(by_opendss(path).Circuit.AllBusMagPu(), abs=1e-6)
    with pytest.raises(InputError, match="source runs at 50 Hz, and the circuit is solved at 60 Hz"):
        read(village("Vsource.source.frequency=50"))
    assert read(village()).frequency == 60


def test_a_missing_shape_matters_only_if_it_sets_a_load(read, village):
    shape = "New LoadShape.year npts=8760 mult=(file=absent.csv) action=normalize {}\nLoad.a.yearly=year"
    feeder = read(village(shape.format("")))
    assert feeder.bus_loads()["green"].real == 670 and "absent.csv" in feeder.notes[0]
    with pytest.raises(InputError, match=r"loadshape.year sets its loads' kW, and there is no file absent"):
        read(village(shape.format("useactual=yes")))


def test_a_file_without_a_circuit_is_refused(read, tmp_path):
    (path := tmp_path / "notes.dss").write_text("! nothing yet\n")
    with pytest.raises(InputError, match="defines no circuit"):
        read(path)


@pytest.mark.parametrize("left_out", ["", "Set VoltageBases=[12.47]\nCalcVoltageBases\n"])
def test_missing_voltage_bases_are_found(read, village, left_out):
    path = village("New Transformer.t phases=1 buses=[Farm.3 house.1] kvs=[7.2 0.4] kvas=[50 50]")
    path.write_text(path.read_text().replace(left_out, ""))
    feeder = read(path)
    assert feeder.kv_base["house"] == pytest.approx(0.4) and feeder.kv_base["mill"] == pytest.approx(
        7.2, 1e-3
    )


def test_controls_that_need_more_iterations_get_them(read, village):
    path = village()
    clean = read(path).taps
    path.write_text(
        path.read_text().replace("Solve", "RegControl.reg.maxtapchange=1\nSolve maxcontroliter=2")
    )
    assert abs(read(path).taps[0] - clean[0]) <= 1 < clean[0]


def test_an_element_that_is_defined_twice_is_changed(read, village):
    feeder = read(village("New Load.mill kw=10"))
    assert feeder.bus_loads()["mill"].real == 10 and "defined twice" in feeder.notes[0]


@pytest.mark.parametrize(
    ("module", "case", "extra"), [("opendssdirect", "Master.dss", "opendss"), ("andes", "grid.raw", "andes")]
)
def test_a_missing_extra_takes_one_line(module, case, extra, tmp_path, monkeypatch):
    from gridhelm_cosim import init

    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / case).write_text("0")
    with pytest.raises(InputError, match=rf"^\w+ needs the extra {extra}: pip install {module}(\.py)?$"):
        init(tmp_path / case, tmp_path / "study.toml")
