"""What reaches the engine is exactly what the guard has checked, and a script has limits."""

import os
import random
import shutil
import subprocess
import sys

import psutil
import pytest

from gridhelm_cosim import InputError, RunError, init, run
from gridhelm_cosim.readers.opendss import read_feeder
from gridhelm_cosim.readers.opendss.syntax import LineError, Word, split
from gridhelm_cosim.support import limits
from support import gridhelm

opendssdirect = pytest.importorskip("opendssdirect")

WORKER = "gridhelm_cosim.readers.opendss.worker"
PIECES = [*"\"'()[]{} \t,=!/.^|~", "//", "a", "1", "b@", "\N{NO-BREAK SPACE}", "é"]


@pytest.fixture(scope="module")
def by_engine():
    """Splits a line with OpenDSS's own parser, which crashes on a variable when it is used alone."""
    parser = opendssdirect.dss.NewContext().Parser

    def words(line):
        parser.CmdString(line)
        found = []
        while (name := parser.NextParam(), value := parser.StrValue())[1]:
            found.append((name, value))
        return found

    return words


def jumble(draw, pieces=PIECES, most=6):
    return "".join(draw.choices(pieces, k=draw.randint(1, most)))


def test_words_are_split_as_by_opendss(by_engine):
    draw = random.Random(0)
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
        "{3 +}",
        "!c",
        "//d",
    ]
    for _ in range(300):
        line = "".join(draw.choice(pieces) + draw.choice([" ", ", ", "\t", " , "]) for _ in range(5)).strip()
        assert [word[:2] for word in split(line)] == by_engine(line), line


def test_the_engine_reads_back_any_words_that_are_written(by_engine):
    draw, written = random.Random(1), 0
    for _ in range(5000):
        words = [
            Word(
                draw.choice(["", "kw", jumble(draw, most=2)]),
                jumble(draw, most=9),
                draw.choice(["", *"\"'([{"]),
            )
            for _ in range(3)
        ]
        try:
            line = " ".join(map(str, words))
        except LineError:
            continue
        written += 1
        assert by_engine(line) == [word[:2] for word in words], line
    assert written > 2000


def test_no_line_sets_a_property_behind_the_guard(village, tmp_path):
    """Neither by a name nor by its place. `debugtrace` is held back like a library, and is easily seen."""
    from gridhelm_cosim.readers.opendss.script import Script

    (scratch := tmp_path / "scratch").mkdir()
    script = Script(village(sources=True), scratch, lambda place: None)
    draw, engine, accepted = random.Random(2), script.engine, 0
    pieces = [*"\"'()[]{} ,=", "@v", "@w", "@v.", "x", " debugtrace=yes ", " debugtrace=yes "]
    forms = ["var @v={}", "var @w={}", "Generator.diesel.userdata={}", "Edit Generator.diesel userdata={}"]
    forms += ["Edit {}Generator.diesel{}", "~ userdata={} shaftdata={}", "BatchEdit Generator.d{}", "{}"]
    for _ in range(4000):
        line = draw.choice(forms).format(jumble(draw, pieces), jumble(draw, pieces))
        try:
            if words := split(line):
                script._do(words)
            accepted += 1
        except (LineError, opendssdirect.DSSException):
            pass
        engine.Circuit.SetActiveElement("generator.diesel")
        assert engine.Properties.Value("debugtrace") == "No", line
    assert accepted > 1000 and not list(scratch.iterdir())


@pytest.fixture
def library(tmp_path):
    """One that only leaves a file behind when it is loaded."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs a C compiler on Linux")
    source, mark = tmp_path / "mark.c", tmp_path / "loaded"
    body = f'fclose(fopen("{mark}", "w"));'
    source.write_text(f"#include <stdio.h>\n__attribute__((constructor)) void mark(void) {{ {body} }}\n")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "mark.so", source], check=True)
    return tmp_path / "mark.so", mark


def test_no_script_loads_a_library_or_writes_to_a_folder(read, village, library, tmp_path):
    path, mark = library
    (folder := tmp_path / "folder").mkdir()
    shape = f"LoadShape.{'../' * 20}{folder}/shape npts=1 mult=1"
    meter = "New EnergyMeter.m Line.trunk\nSolve\n"
    for lines in (
        f'Generator.diesel.userdata=(x" usermodel={path} userdata="y)',
        f'Edit Generator.diesel userdata=[file=parts/Lines.dss "] usermodel={path}',
        f"var @a='x'\nEdit Generator.diesel userdata=\"@a.' usermodel={path} userdata='\"",
        f"var @a=(x)\nEdit Generator.diesel userdata=[@a.) usermodel={path} userdata=(]",
        f'(Generator.diesel" usermodel={path} userdata=".kw)=1',
        f"var @a=[1]\nNew {shape} interval='@a.] action=dblsave npts=[1'",
        f"var @a=dblsave\nNew {shape} action=@a",
        f"var @a=@b\nvar @b=dblsave\nNew {shape} action=@a",
        f"{meter}Remove Line.lane editstring=(usermodel={path})",
        f"New Line.x phases=1 bus1=Mill.1 bus2=(x usermodel={path})\n{meter}Reduce",
    ):
        try:
            read(village(lines, sources=True))
        except InputError as error:
            assert "crashed" not in str(error)
        assert not mark.exists() and not list(folder.iterdir()), lines
    # OpenDSS by itself does load it.
    commands = f"new circuit.c\nnew generator.g usermodel={path}"
    code = "import opendssdirect, sys; opendssdirect.dss(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, commands], capture_output=True, check=False, cwd=tmp_path)
    assert mark.exists()


def test_a_buss_name_stays_a_name_when_a_der_is_added(village):
    lane = 'New Line.x bus1=Green bus2=(x" debugtrace="y) length=9\nNew Load.x bus1=(x" debugtrace="y) kw=500'
    path = village(lane + "\nCalcVoltageBases")
    study = init(path, path.with_name("study.toml")).study
    battery = {"bus": 'x" debugtrace="y', "name": "x", "kind": "following", "rating": 0.2, "p": 0.1}
    row = run(study, duration=1, method="none", changes={"der": [battery]}).timeseries.iloc[-1]
    assert row["inverter_x_p_pu"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (
            "New LoadShape.s npts=(1e5 1e5 *) mult=1",
            r"line 15: npts=\(1e5 1e5 \*\) is not between 0 and the limit",
        ),
        ("New Line.x ph=5000 bus1=Mill bus2=x", "line 15: phases=5000 is not between 0 and the limit of 100"),
        ("Redirect chain0", r"chain49.dss: line 1: files include each other deeper than the limit of 50"),
        ("Redirect chain59\n" * 5001, "more often than the limit of 10,000"),
        ("New Load.x\n" * 200_001, "elements, and the limit is 200,000"),
        ("\n" * 2_000_001, "lines, and the limit is 2,000,000"),
    ],
    ids=["points", "phases", "nesting", "includes", "elements", "lines"],
)
def test_past_a_limit_a_script_is_refused(read, village, lines, message):
    path = village(lines)
    for number in range(60):
        path.with_name(f"chain{number}.dss").write_text(f"redirect chain{number + 1}.dss")
    path.with_name("chain60.dss").write_text("! the end")
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_script_that_never_ends_is_stopped_at_its_line(read, village, monkeypatch):
    read(village())  # so that the time is not spent on starting
    monkeypatch.setattr(limits, "MAX_ENGINE_SECONDS", 2)
    with pytest.raises(InputError, match=r"Master.dss: line 16: OpenDSS has not finished within .* 2 s"):
        read(village("Set miniterations=2000000000 maxiterations=2000000000\nSolve"))


def engines():
    return [child for child in psutil.Process().children() if child.cmdline()[-1:] == [WORKER]]


def test_a_crash_of_the_engine_ends_the_run_with_its_rows(village):
    path = village()
    study = init(path, path.with_name("study.toml")).study

    def crash(done, total):
        if done == 2:
            (engine,) = engines()
            engine.kill()

    with pytest.raises(RunError, match=r"at t = \d s, OpenDSS crashed") as failure:
        run(study, duration=9, method="none", progress=crash)
    assert failure.value.result.metrics["rows"] >= 2
    assert run(study, duration=2, method="none").metrics["complete"]


def test_engines_are_closed(village):
    path = village()
    feeders = [read_feeder(path) for _ in range(2)]
    assert len(engines()) == 2
    for feeder in feeders:
        feeder.close()
    study = init(path, path.with_name("study.toml")).study
    with pytest.raises(InputError) as kept_with_its_frames:
        run(study, changes={"utility.bus": "mill"})
    assert kept_with_its_frames and len(engines()) <= 1


def test_the_command_says_one_line_and_leaves_nothing(village, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    done = gridhelm(
        "init", village("New Line.x phases=5000"), cwd=tmp_path, env=os.environ | {"TMPDIR": str(scratch)}
    )
    assert (done.returncode, done.stderr.count("error: "), "Traceback" in done.stderr) == (2, 1, False)
    assert not list(scratch.iterdir()) and not (tmp_path / "study.toml").exists()
