import os
import zipfile

import numpy as np
import pytest
from fmpy.validation import validate_fmu

from gridhelm_cosim import build, load_study
from hosts import rig
from hosts.rig import COMPONENTS, OK, Fmu, describe
from support import gridhelm

each_fmu = pytest.mark.parametrize("name", COMPONENTS)


@each_fmu
def test_the_description_is_valid_and_complete(fmus, plain, name):
    assert validate_fmu(str(fmus[name])) == []
    description = describe(plain[name])
    abilities = description.coSimulation
    assert abilities.canGetAndSetFMUstate and abilities.canSerializeFMUstate
    assert abilities.canHandleVariableCommunicationStepSize
    assert not abilities.needsExecutionTool  # PyFMI would refuse it
    units = {unit.name for unit in description.unitDefinitions}
    for variable in description.modelVariables:
        assert variable.description
        assert variable.type != "Real" or variable.unit in units
        assert variable.causality == "output" or variable.start is not None
        if variable.causality == "parameter" and variable.type in ("Real", "Integer"):
            assert float(variable.min) <= float(variable.start) <= float(variable.max), variable.name


def test_a_bound_fmu_is_valid(bound_fmus):
    assert validate_fmu(str(bound_fmus["Estimator"])) == []


def test_units_and_descriptions_follow_the_index(plain):
    variables = {variable.name: variable for variable in describe(plain["Estimator"]).modelVariables}
    assert [variables[name].unit for name in ("y[1]", "y[2]", "S[1,7]", "S[2,7]")] == [
        "Hz",
        "pu",
        "Hz/pu",
        "pu/pu",
    ]
    assert "[voltage_4, Q of the DER at bus 2]" in variables["S[2,7]"].description


@each_fmu
def test_declared_start_values_are_the_true_ones(plain, name):
    fmu = Fmu(plain[name]).started()
    parse = {"Real": float, "Integer": int, "Boolean": "true".__eq__, "String": str.encode}
    for variable in fmu.variables:
        if variable.start is not None:
            assert fmu.get(variable.name) == [parse[variable.type](variable.start)], variable.name


def nudged(variable):
    """Another value that the variable may take."""
    if variable.type == "String":
        return {"method": "paper", "mode": "steady", "drive": "power"}.get(variable.name, variable.start)
    if variable.type == "Boolean":
        return variable.start != "true"
    value = float(variable.start)
    change = 1 if variable.type == "Integer" else 0.01 * (abs(value) or 1)
    value += change if value + change <= float(variable.max or np.inf) else -change
    return int(value) if variable.type == "Integer" else value


@each_fmu
def test_initial_outputs_depend_only_on_what_is_declared(small, name):
    description, fmu = describe(small[name]), Fmu(small[name])
    declared = {unknown.variable: unknown.dependencies for unknown in description.initialUnknowns}
    outputs = [unknown.variable for unknown in description.outputs]

    def initial(**values):
        fmu.call("Reset")
        return [fmu.get(output.name) for output in outputs] if fmu.initialise(**values) == OK else None

    usual, moved = initial(), 0
    for cause in (variable for variable in fmu.variables if variable.causality != "output"):
        values = initial(**{cause.name: nudged(cause)}) or usual
        for output, before, after in zip(outputs, usual, values, strict=True):
            if before != after:
                moved += 1
                causes = declared.get(output, [])
                assert causes is None or cause in causes, f"{output.name} depends on {cause.name}"
    assert moved


@each_fmu
def test_no_input_reaches_an_output_between_steps(plain, name):
    assert all(unknown.dependencies == [] for unknown in describe(plain[name]).outputs)
    fmu = Fmu(plain[name]).started()
    fmu.step(0)
    before = fmu.outputs()
    for variable in fmu.variables:
        if variable.causality == "input":
            assert fmu.set(variable.name, nudged(variable)) == OK
    assert fmu.outputs() == before


def test_another_process_builds_the_same_bytes(fmus, tmp_path):
    elsewhere = os.environ | {"PYTHONHASHSEED": "7", "TZ": "Asia/Tokyo"}
    assert gridhelm("build", cwd=tmp_path, env=elsewhere).returncode == 0
    for path in fmus.values():
        assert (tmp_path / "fmus" / path.name).read_bytes() == path.read_bytes()


def test_the_guid_changes_with_the_content_alone(plain, tmp_path):
    changed = [
        path.stem
        for path in build(load_study("field", {"seed": 5}), tmp_path)
        if describe(path).guid != describe(plain[path.stem]).guid
    ]
    assert changed == ["Controller", "SecondaryControl"]


@each_fmu
def test_the_page_inside_lists_every_port_and_requirement(fmus, plain, name):
    with zipfile.ZipFile(fmus[name]) as archive:
        page = archive.read("documentation/index.html").decode()
        assert archive.read("resources/requirements.txt").decode() in page
    for port in {variable.name.partition("[")[0] for variable in rig.describe(plain[name]).modelVariables}:
        assert f"<td>{port}</td>" in page or f"<td>{port}[" in page
