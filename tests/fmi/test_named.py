"""SecondaryControl with named ports, and what `build` says."""

import tomllib

import numpy as np
import pytest
from fmpy.validation import validate_fmu

from gridhelm import status
from gridhelm_cosim import InputError, build, load_study
from gridhelm_cosim.drafting.blank import blank_study
from gridhelm_cosim.export import launcher
from gridhelm_cosim.export.fmu import fmu_files
from hosts import rig
from hosts.rig import OK, Fmu
from hosts.tapes import secondary_control
from support import gridhelm

BLANK = tomllib.loads(blank_study())
OUTPUTS = ["frequency", "voltage_4", "voltage_9", "voltage_12", "flow_4_9"]
SETPOINTS = [f"{symbol}_set_{bus}" for symbol in "pq" for bus in (1, 2, 3, 6, 8)]
NAMES = {
    "y": OUTPUTS,
    "y_ref": [f"{name}_target" for name in OUTPUTS],
    "pv_power": ["pv_1_power", "pv_8_power"],
    "pv_voltage": ["pv_1_dc", "pv_8_dc"],
    "u": SETPOINTS,
    "pv_voltage_set": ["pv_1_dc_set", "pv_8_dc_set"],
    "S[2]": [f"S_voltage_4_{name}" for name in SETPOINTS],
    "status": ["status"],
}


def blank(folder, **fmu):
    return secondary_control(load_study(BLANK, {f"fmu.{key}": value for key, value in fmu.items()}), folder)


def droops(fmu, time, load=80.0):
    """A step of the template's plant, in kW and V."""
    p, q = (fmu.get(f"{symbol}_set_inverter")[0] + fmu.get(f"{symbol}_set_battery")[0] for symbol in "pq")
    return time, 1.0, {"frequency": 50 + 0.005 * (p - load), "voltage_load": 400 + 0.2 * (q - 20)}


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_the_setpoints_are_those_of_the_usual_fmu_bit_for_bit(recordings, method, tmp_path):
    folder, tape = recordings[method]["SecondaryControl"]
    asked = {"ports": "named", "inputs": ["pv_dc", "targets", "dispatch"], "learned": True}
    study = load_study("field", {"method": method, "fmu": asked})
    usual, named, seen = Fmu(folder).started(), Fmu(secondary_control(study, tmp_path)).started(), set()
    for number, (time, step, inputs) in enumerate(tape):
        if number == len(tape) // 2:
            usual.set("u_max[2]", 0.5), named.set("p_set_2_max", 0.5)
            usual.set("dispatch_change[3]", 1.0 - 0.6), named.set("p_set_3_dispatch", 1.0)
            usual.set("available[4]", False), named.set("available_6", False)
        usual.take(time, step, inputs)
        scalars = (zip(NAMES[port], values, strict=True) for port, values in inputs.items())
        named.take(time, step, {name: value for pairs in scalars for name, value in pairs})
        for port in "u", "pv_voltage_set", "S[2]", "status":
            assert [named.get(name)[0] for name in NAMES[port]] == usual.get(port), port
        seen.add(repr(usual.get("u")))
    assert len(seen) > 20


def test_it_has_only_the_ports_to_wire_and_no_text(tmp_path):
    fmu = Fmu(blank(tmp_path)).started()
    assert [path.name for path in tmp_path.glob("*.fmu")] == ["SecondaryControl.fmu"]
    assert validate_fmu(str(tmp_path / "SecondaryControl.fmu")) == []
    ports = {
        kind: [(item.name, item.unit) for item in fmu.variables if item.causality == kind]
        for kind in ("input", "output")
    }
    assert ports["input"] == [("frequency", "Hz"), ("voltage_load", "V")]
    assert ports["output"] == [
        *(
            ("p_set_inverter", "kW"),
            ("p_set_battery", "kW"),
            ("q_set_inverter", "kvar"),
            ("q_set_battery", "kvar"),
        ),
        ("status", None),
    ]
    variables = {item.name: item for item in fmu.variables}
    assert not [name for name, item in variables.items() if item.type == "String" or "[" in name]
    for name in (
        "voltage_load_target",
        "voltage_load_max",
        "p_set_battery_min",
        "p_set_inverter_dispatch",
        "available_battery",
    ):
        assert variables[name].variability == "tunable"
    for item in variables.values():
        if item.start is not None:
            assert fmu.get(item.name) == [float(item.start.replace("true", "1"))], item.name
    assert fmu.get("voltage_load_target") + fmu.get("p_set_inverter_dispatch") == [400, 50]


def test_a_choice_is_an_enumeration(tmp_path):
    chosen = Fmu(blank(tmp_path / "robust"))
    (method,) = (item for item in chosen.variables if item.name == "method")
    values = {item.name: int(item.value) for item in method.declaredType.items}
    chosen.started(method=values["paper"])
    built = Fmu(secondary_control(load_study(BLANK, {"method": "paper"}), tmp_path / "paper")).started()
    for time in range(5):
        tape = [droops(built, time)]
        assert chosen.play(tape) == built.play(tape)
    wrong = Fmu(chosen.folder)
    assert wrong.initialise(method=0) == wrong.refused and "parameter method is 0" in wrong.log


def test_a_new_target_is_held_and_a_bad_limit_is_undone_under_its_own_name(tmp_path):
    fmu = Fmu(blank(tmp_path)).started(p_set_inverter_start=60.0)
    assert fmu.get("p_set_inverter") == [60]
    fmu.set("voltage_load_target", 405.0)
    for time in range(40):
        fmu.take(*droops(fmu, time))
    assert droops(fmu, 40)[2] == pytest.approx({"frequency": 50, "voltage_load": 405}, rel=5e-4)
    fmu.set("p_set_battery_min", 30.0), fmu.set("p_set_battery_max", 10.0)
    fmu.take(*droops(fmu, 40))
    assert (
        "p_set_battery_min is above p_set_battery_max" in fmu.log and fmu.get("status")[0] & status.BAD_INPUT
    )
    assert fmu.get("p_set_battery_min") + fmu.get("p_set_battery_max") == [-50, 50]


def test_a_measurement_in_another_unit_is_named_once(tmp_path):
    fmu = Fmu(blank(tmp_path)).started(voltage_load=1.0)
    fmu.play([(time, 1.0, {}) for time in range(8)])
    assert fmu.log.count("input voltage_load is 1, and is ignored; it must be in V") == 1


def test_a_saved_state_goes_on_bit_for_bit(tmp_path):
    fmu = Fmu(blank(tmp_path)).started(p_set_inverter_start=60.0)
    fmu.set("p_set_battery_dispatch", 10.0)
    for time in range(10):
        fmu.take(*droops(fmu, time))
    twin = Fmu(fmu.folder)
    assert twin.load(fmu.save()) == OK, twin.log
    for time in range(10, 20):
        tape = [droops(fmu, time, load=100.0)]
        assert twin.play(tape) == fmu.play(tape)


def test_inputs_come_on_request_and_names_stay_text(tmp_path):
    changes = {
        "der[2].name": 'Süd <"1">',
        "voltage[1].max": "440 V",
        "grid.measured_powers": True,
        "fmu.inputs": ["Targets", "voltage_load_max", "enable"],
    }
    fmu = Fmu(secondary_control(load_study(BLANK, changes), tmp_path)).started()
    assert validate_fmu(str(tmp_path / "SecondaryControl.fmu")) == []
    assert set(fmu.ports("input")) == {
        *(
            "frequency",
            "voltage_load",
            "frequency_target",
            "voltage_load_target",
            "voltage_load_max",
            "enable",
        ),
        *(f"inverter_{der}_{symbol}" for der in ("inverter", "süd___1__") for symbol in "pq"),
    }


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"fmu.inputs": ["target"]}, {}, "fmu.inputs: 'target' is no group.*did you mean targets"),
        ({"fmu.inputs": ["period"]}, {}, "no port that can be an input"),
        ({"der[2].name": "inverter_min"}, {}, "two ports would be called p_set_inverter_min"),
        ({"method": "pi"}, {}, "pi is not an FMU of ours.*dither, paper, robust"),
        ({}, {"only": "Grid"}, "this study's FMUs are Controller, Estimator, PVFitter, SecondaryControl"),
    ],
)
def test_what_cannot_be_built_is_refused(changes, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build(load_study(BLANK, changes), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_build_says_what_it_built_and_doubts_a_rating_in_pu(tmp_path):
    (tmp_path / "site.toml").write_text(
        'der = [{ bus = 1, kind = "forming", rating = 100, frequency_droop = 0.6, voltage_droop = 0.05 }]\n'
        "voltage = [{ bus = 1, target = 1.05 }]\n"
        'units = { power = "kW", voltage = "V", base_mva = 0.1, base_kv = 0.4 }'
    )
    done = gridhelm("build", "site.toml", "--only", "secondarycontrol", cwd=tmp_path)
    assert [path.name for path in (tmp_path / "fmus").iterdir()] == ["SecondaryControl.fmu"]
    for text in "10,000 kVA", "target 420 V", "y[2] voltage_1", "u[2] q_set_1":
        assert text in done.stdout
    assert 'If you meant 100 kVA, write rating = "100 kVA"' in done.stderr


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({}, None),
        ({"der[1].rating": "100 MVA"}, "battery one of only 50 kVA"),
        ({"der[1].rating": "10 MVA"}, f"{10e6 / np.sqrt(3) / 400:,.0f} A at 400 V"),
        ({"der[1].voltage_droop": 5}, 'If you meant 5 %, write "5 %"'),
        ({"voltage[1].max": "44 kV"}, "max of 44,000 V"),
    ],
)
def test_implausible_sizes_are_doubted(changes, doubt, tmp_path):
    warnings = []
    build(load_study(BLANK, changes), tmp_path, warn=warnings.extend)
    assert [doubt in warning for warning in warnings] == ([True] if doubt else []), warnings


def test_the_licence_file_leaves_gridhelm_to_its_owner(plain):
    folder = plain["SecondaryControl"] / "documentation" / "licenses"
    text = (folder / "license.txt").read_text()
    assert "None of them covers gridhelm" in text and "Permission is hereby granted" not in text
    assert "Permission is hereby granted" in (folder / "PythonFMU.txt").read_text()


@rig.linux_only
def test_an_arm_binary_lies_in_its_own_folder_too(monkeypatch):
    launch = launcher.bound()
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    assert fmu_files("PVFitter", {}, launch=launch)["binaries/aarch64-linux/PVFitter.so"] == launch.binary
