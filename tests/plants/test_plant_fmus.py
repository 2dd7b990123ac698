"""Plant FMUs as other tools export them, played by mock.c."""

import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import mosaik
import pytest
from fmpy import fmi2, fmi3

import gridhelm_cosim
from gridhelm_cosim import InputError, RunError
from gridhelm_cosim.drivers.instance import Instance

SOURCE = Path(__file__).with_name("mock.c")
FAILS, FAILS_SILENTLY, FAILS_FATALLY, CHANGES_DIRECTORY, RUNS_HELPER, ENDS, COUNTS_LIVES = range(1, 8)
FMI2 = """<fmiModelDescription fmiVersion="2.0" modelName="Mock" guid="0">
<CoSimulation modelIdentifier="Mock" canBeInstantiatedOnlyOncePerProcess="{once}"/>{experiment}
<ModelVariables>
<ScalarVariable name="u[1]" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
<ScalarVariable name="u[2]" valueReference="1" causality="input"><Real start="0"/></ScalarVariable>
<ScalarVariable name="y[1]" valueReference="2" causality="output"><Real/></ScalarVariable>
<ScalarVariable name="y[2]" valueReference="3" causality="output"><Real/></ScalarVariable>
<ScalarVariable name="demand" valueReference="4" causality="parameter" variability="fixed">
<Real start="1.2"/></ScalarVariable>
<ScalarVariable name="fault" valueReference="5" causality="parameter" variability="fixed">
<Integer start="0"/></ScalarVariable>
<ScalarVariable name="tap" valueReference="6" causality="input" variability="discrete">
<Integer start="0"/></ScalarVariable>
</ModelVariables><ModelStructure/></fmiModelDescription>"""
FMI3 = """<fmiModelDescription fmiVersion="3.0" modelName="Mock" instantiationToken="0">
<CoSimulation modelIdentifier="Mock" {fixed} canBeInstantiatedOnlyOncePerProcess="{once}"/>{experiment}
<ModelVariables>
<Float64 name="u" valueReference="0" causality="input" start="0 0"><Dimension start="2"/></Float64>
<Float64 name="y" valueReference="2" causality="output"><Dimension start="2"/></Float64>
<Float64 name="demand" valueReference="4" causality="parameter" variability="fixed" start="1.2"/>
<Int32 name="fault" valueReference="5" causality="parameter" variability="fixed" start="0"/>
<Int32 name="tap" valueReference="6" causality="input" start="0"/>
<UInt64 name="side" valueReference="7" causality="structuralParameter" variability="fixed" start="1"/>
<Float64 name="extra" valueReference="8" causality="parameter" variability="fixed" start="0">
<Dimension valueReference="7"/><Dimension valueReference="7"/></Float64>
</ModelVariables><ModelStructure/></fmiModelDescription>"""
STUDY = """
der = [{ bus = 1, kind = "forming", rating = 2.0, p = 1.0, frequency_droop = 0.6, voltage_droop = 0.2 }]
voltage = [{ bus = 1, target = 1.0 }]
grid = { frequency = 50 }
"""
either_standard = pytest.mark.parametrize("version", [2, 3])
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the mock is built for Linux")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """mock.c, with the functions that it leaves out doing nothing."""
    folder = tmp_path_factory.mktemp("mock")
    names = {
        name for kind in (fmi2.FMU2Slave, fmi3.FMU3Slave) for name in dir(kind) if name.startswith("fmi")
    }
    idle = names - set(re.findall(r"(fmi[23]\w+)\(", SOURCE.read_text()))
    (folder / "idle.c").write_text("".join(f"int {name}() {{ return 0; }}\n" for name in idle))
    subprocess.run(
        ["cc", "-shared", "-fPIC", SOURCE, folder / "idle.c", "-o", folder / "Mock.so"], check=True
    )
    return folder / "Mock.so"


@pytest.fixture
def mock(library, tmp_path):
    def pack(version=2, step=0.01, once=False, fixed=None):
        experiment = f'<DefaultExperiment stepSize="{step}"/>' if step else ""
        helper = zipfile.ZipInfo("resources/helper")
        helper.external_attr = 0o755 << 16
        with zipfile.ZipFile(tmp_path / "Mock.fmu", "w") as archive:
            fixed = f'fixedInternalStepSize="{fixed}"' if fixed else ""
            template = FMI2 if version == 2 else FMI3
            text = template.format(once=str(once).lower(), experiment=experiment, fixed=fixed)
            archive.writestr("modelDescription.xml", text)
            archive.write(
                library, f"binaries/{fmpy.platform if version == 2 else fmpy.platform_tuple}/Mock.so"
            )
            archive.writestr(helper, "#!/bin/sh\n")
        return tmp_path / "Mock.fmu"

    return pack


def run(fmu, out=None, fault=0, duration=6, method="none", **plant):
    fmu.with_name("study.toml").write_text(STUDY)
    changes = {"plant": {"fmu": str(fmu), "parameters": {"fault": fault}, **plant}}
    study = fmu.with_name("study.toml")
    return gridhelm_cosim.run(study, out, method=method, duration=duration, changes=changes, report=False)


@either_standard
def test_the_loop_closes_around_a_plant_that_needs_its_default_step(mock, version):
    last = run(mock(version), duration=40, method="robust").timeseries.iloc[-1]
    assert (last["p_set_1_pu"], last["q_set_1_pu"]) == pytest.approx((1.2, 0.2), abs=0.02)


def test_the_study_sets_the_step_in_equal_parts_of_a_period(mock):
    # 1 s in steps of at most 0.3 s is four of 0.25 s, each of which multiplies Euler's error by −4.
    with pytest.raises(RunError, match=f"frequency is {49.94 + 0.06 * (-4) ** 8:.4g} Hz.*now 0.3 s"):
        run(mock(), step=0.3)
    assert run(mock(step=None), step=0.02).timeseries["frequency_hz"].iloc[-1] == pytest.approx(49.94)


def test_an_unstable_solver_ends_the_run_and_is_named(mock, tmp_path):
    with pytest.raises(RunError, match=r"at t = 3 s .* absurd.*forward Euler.*plant\.step"):
        run(mock(step=None), tmp_path / "out")
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert (metrics["complete"], metrics["rows"]) == (False, 2)


def test_a_wrong_unit_is_not_blamed_on_the_solver(mock):
    with pytest.raises(RunError, match=r"frequency is 313\.8 Hz.*its scale"):
        run(mock(), ports={"y[1]": {"name": "y[1]", "scale": 1 / 6.2832}})


def test_a_default_step_that_would_hang_the_run_is_refused(mock):
    with pytest.raises(InputError, match=r"plant\.step: steps of 1e-09 s"):
        run(mock(step=1e-9))


@either_standard
def test_an_fmu_for_one_instance_gets_a_fresh_library_each_time(mock, version):
    fmu, found = mock(version, once=True), []
    for _ in range(2):
        instance = Instance(fmu, "plant", {"fault": COUNTS_LIVES})
        instance.step(0, 0.05)
        found.append(instance.get(["y[1]"])["y[1]"])
        instance.close()
    assert found == pytest.approx([50 - 0.3 * 1.2] * 2)


@either_standard
@pytest.mark.parametrize(
    ("fault", "ending"),
    [
        (0, ["Get", "Terminate", "FreeInstance"]),
        (FAILS, ["DoStep", "FreeInstance"]),
        (FAILS_FATALLY, ["DoStep"]),
    ],
)
def test_only_the_calls_that_fmi_allows_follow_a_failure(mock, version, fault, ending, monkeypatch, tmp_path):
    monkeypatch.setenv("MOCK_TRACE", str(tmp_path / "trace"))
    try:
        run(mock(version), fault=fault)
    except RunError:
        assert fault
    assert (tmp_path / "trace").read_text().split()[-len(ending) :] == ending


def test_a_fatal_instance_stops_its_siblings_and_not_later_ones(mock):
    fmu = mock()
    sibling, fatal = Instance(fmu, "sibling"), Instance(fmu, "fatal", {"fault": FAILS_FATALLY})
    with pytest.raises(RunError):
        fatal.step(3, 0.01)
    with pytest.raises(RunError, match="takes no more calls"):
        sibling.step(0, 0.01)
    assert Instance(fmu, "later").get(["y[1]"]) == {"y[1]": 50}


@either_standard
def test_the_cause_is_all_that_the_failing_call_logged(mock, version):
    with pytest.raises(RunError) as caught:
        run(mock(version), fault=FAILS)
    assert str(caught.value).endswith("DoStep at t = 3 s failed: bus 7 fell to 0.41 pu; the step is rejected")


def test_an_old_warning_is_not_blamed(mock):
    with pytest.raises(RunError, match=r"DoStep at t = 3 s failed, and the FMU logged no cause$"):
        run(mock(), fault=FAILS_SILENTLY)


def test_an_fmi3_plant_may_end_the_run(mock):
    with pytest.raises(RunError, match="asks to end"):
        run(mock(3), fault=ENDS)


def test_a_plant_that_changes_the_working_directory_loses_no_results(mock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run(mock(), "out", fault=CHANGES_DIRECTORY).timeseries) == 6
    assert (tmp_path / "out" / "metrics.json").exists() and os.getcwd() == str(tmp_path)


def test_a_program_inside_the_fmu_stays_executable(mock):
    assert run(mock(), fault=RUNS_HELPER, duration=4, step=0.05).metrics["complete"]


@either_standard
def test_an_integer_input_is_never_truncated(mock, version):
    with pytest.raises(InputError, match=r"'tap' has the type Int.*truncate"):
        run(mock(version), ports={"u[2]": "tap"})
    instance = Instance(mock(version), "plant")
    for value in 2.7, 2**32 + 1, float("nan"):
        with pytest.raises(InputError, match="tap takes 1 value"):
            instance.set({"tap": value})
    instance.set({"tap": 2.0})
    instance.step(0, 0.01)
    assert instance.get(["y[2]"])["y[2]"] == pytest.approx(1.0)


def test_fmu_simulator_takes_an_fmi3_array_whole_or_by_entry(mock):
    with mosaik.World({"FMU": {"python": "gridhelm_cosim:FmuSimulator"}}, skip_greetings=True) as world:
        simulator = world.start("FMU", fmu=str(mock(3)), max_step=0.01)
        plant = simulator.FMU(start_values={"u": [1.0, 0.5]})
        world.run(2, print_progress=False, shutdown=False)
        assert simulator.read(plant.eid, ["y", "y[2]"])["y"] == pytest.approx([49.94, 1.03])
    instance = Instance(mock(3), "plant", {"u": [1.0, 0.5]})
    instance.set({"u[2]": 0.25})
    instance.step(0, 0.01)
    assert instance.get(["u", "u[1]"]) == {"u": [1.0, 0.25], "u[1]": 1.0}
    instance.set({"u[1]": 0.75})
    instance.set({"u[2]": 0.125})
    instance.step(0.01, 0.01)
    assert instance.get(["u"]) == {"u": [0.75, 0.125]}


@pytest.mark.parametrize("extra", [[[0.1, 0.2], [5, 7]], [0.1, 0.2, 5, 7]])
def test_a_structural_parameter_sizes_a_matrix_that_is_given_by_rows(mock, extra):
    rows = run(mock(3), parameters={"extra": extra, "side": 2}).timeseries
    assert rows["frequency_hz"].iloc[-1] == pytest.approx(50 + 0.3 * (1 - 1.2 - 0.1 - 0.2))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"extra": [[1, 2, 3], [4]], "side": 2}, "does not fit 4 variables"),
        ({"extra": [[1, 2]], "side": 2}, "does not fit 4 variables"),
        ({"extra": [[1, 2], [3, 4]]}, "does not fit a variable"),
        ({"side": -1}, "side is the size of an array"),
        ({"side": 10**6}, "more than 10,000,000 variables"),
    ],
)
def test_a_matrix_of_another_shape_is_refused(mock, parameters, message):
    with pytest.raises(InputError, match=message):
        run(mock(3), parameters=parameters)


def test_steps_are_whole_numbers_of_the_fmus_fixed_ones(mock, monkeypatch, tmp_path):
    monkeypatch.setenv("MOCK_TRACE", str(tmp_path / "trace"))
    # A period is 100 fixed steps. 0.03 s would make 34 parts of it, and the next that divides 100 is 50.
    result = run(mock(3, step=0.03, fixed=0.01), duration=1)
    assert (tmp_path / "trace").read_text().count("DoStep") == 2 * 50 and not result.metrics["warnings"]
    assert "fixed steps of 0.03 s" in run(mock(3, fixed=0.03), duration=1).metrics["warnings"][0]


@either_standard
def test_ports_take_an_offset_either_way(mock, version):
    ports = {"y[1]": {"name": "y[1]", "offset": -0.03}, "u[1]": {"name": "u[1]", "scale": 2, "offset": -1}}
    idle, rows = (
        run(mock(version), duration=duration, method=method, ports=ports).timeseries
        for method, duration in (("none", 2), ("robust", 40))
    )
    assert idle["frequency_hz"].iloc[-1] == pytest.approx(49.94 + 0.03)
    # The plant is held at 49.97 Hz, where it takes 1.1.
    assert 2 * rows["p_set_1_pu"].iloc[-1] - 1 == pytest.approx(1.1, abs=0.02)


def test_a_plant_may_lack_q_and_no_input_takes_two_setpoints(mock, tmp_path):
    with pytest.raises(InputError, match=r'takes "u\[1\]" already'):
        run(mock(), ports={"u[2]": "u[1]"})
    fmu = tmp_path / "NoQ.fmu"
    with zipfile.ZipFile(mock()) as whole, zipfile.ZipFile(fmu, "w") as renamed:
        for name in whole.namelist():
            renamed.writestr(name, whole.read(name).replace(b'"u[2]"', b'"idle"'))
    result = run(fmu, duration=40, method="robust")
    assert result.timeseries["frequency_hz"].iloc[-1] == pytest.approx(50, abs=0.005)
    assert '"u[2]" (reactive power at bus 1) is not mapped' in result.metrics["warnings"][0]


PYTHONFMU_PLANT = """
import builtins
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class Plant(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        builtins.lives = getattr(builtins, "lives", 0) + 1
        self.p, self.q, self.f, self.v = 0.0, 0.0, 49.0 + builtins.lives, 1.0
        for name in "pqfv":
            causality = Fmi2Causality.input if name in "pq" else Fmi2Causality.output
            self.register_variable(Real(name, causality=causality))

    def do_step(self, time, step):
        if time >= 3:
            raise ValueError("the fuel is 5 % short")
        return True
"""
RUNS = """
import gc, gridhelm_cosim
plant = {"fmu": "Plant.fmu", "ports": {"u[1]": "p", "u[2]": "q", "y[1]": "f", "y[2]": "v"}}
for _ in range(%d):
    try:
        gridhelm_cosim.run("study.toml", method="none", changes={"plant": plant})
    except gridhelm_cosim.RunError as error:
        print(error.result.timeseries["frequency_hz"][0], error)
    gc.collect()  # which meets the objects that PythonFMU has released twice
"""


def run_pythonfmu(folder, runs, *options):
    (folder / "raising.py").write_text(PYTHONFMU_PLANT)
    (folder / "study.toml").write_text(STUDY)
    subprocess.run(
        [sys.executable, "-m", "pythonfmu", "build", "-f", "raising.py", *options], cwd=folder, check=True
    )
    done = subprocess.run([sys.executable, "-c", RUNS % runs], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_a_pythonfmu_plant_that_raises_never_crashes_python(tmp_path):
    lines = run_pythonfmu(tmp_path, 6)
    assert len(lines) == 6 and all("ValueError('the fuel is 5 % short')" in line for line in lines)


def test_a_plant_for_one_instance_gets_a_process_for_each_run(tmp_path):
    # Its count of lives is outside its library, where a fresh copy of that would not help.
    lines = run_pythonfmu(tmp_path, 2, "--only-one-per-process")
    assert [line.split()[0] for line in lines] == ["50.0", "50.0"]
