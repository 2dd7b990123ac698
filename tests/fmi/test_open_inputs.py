"""Simulink feeds 0 to an input that is not wired. Each input of each control FMU is held there in turn."""

import re
import tomllib

import numpy as np
import pytest

from gridhelm import status
from gridhelm.fmi.loader import slave_class
from gridhelm_cosim import load_study
from gridhelm_cosim.export.secondary_control import GROUPS, secondary_control_part
from gridhelm_cosim.system import assemble, control_parts
from gridhelm_cosim.system.layout import targets
from hosts import rig
from hosts.loop import Direct, Loop

# The dispatch is too low for the load, so that there is something to control, and nothing else happens.
ISLAND = load_study(
    tomllib.loads(rig.SMALL_STUDY),
    {
        "duration": 30,
        "der[2].p": 1.2,
        "voltage": [{"bus": 5, "target": 1.04, "max": 1.1}],
        "flow": [{"from": 4, "to": 5, "target": 0.65}],
        "grid.mode": "steady",
        "grid.measured_powers": True,
        "loads.step_size": 0,
        "irradiance.cloudiness": 0,
        "noise": {"frequency": 0.001, "voltage": 0.001, "flow": 0.002, "pv": 0.002},
    },
)
CONNECTED = load_study(
    ISLAND,
    {
        "utility": {"bus": 4, "frequency": 59.99, "exchange": {"target": 0.0}},
        "event": [{"time": 1000, "kind": "island"}],
    },
)
NAMED = {"fmu.ports": "named", "fmu.inputs": [*set(GROUPS) - {"pv_dc"}, "enable"]}
# An idle controller's excitation adds this share to an error. One that controls may shift some PV power.
MARGIN, LEAST_PV = 0.1, 0.5


def inputs_of(part):
    declared = slave_class(part.component).declare(part.config)
    return [port.name for port in declared if port.causality == "input" and port.size]


def cases(parts):
    return [(part.role, port) for part in parts for port in inputs_of(part)]


def whole_part(study):
    return secondary_control_part(study, control_parts(study))


def study_for(port):
    return CONNECTED if port == "breaker_closed" else ISLAND


class Open(Direct):
    def __init__(self, part, port):
        super().__init__(part)
        self.port = port

    def take(self, time, size, inputs):
        super().take(time, size, inputs | {self.port: 0})


class OpenNamed(Open):
    """Has the array ports that `Loop` wires."""

    def __init__(self, study, port):
        super().__init__(whole_part(load_study(study, NAMED)), port)
        buses = [der.bus for der in study.der]
        arrays = {
            "y": list(study.outputs),
            "u": [f"{symbol}_set_{bus}" for symbol in "pq" for bus in buses],
            "pv_power": ["pv_3_power"],
            **{symbol: [f"inverter_{bus}_{symbol}" for bus in buses] for symbol in "pq"},
        }
        self.groups |= {array: [self.groups[name][0] for name in names] for array, names in arrays.items()}
        self.groups |= {"pv_voltage_set": [], "pv_voltage_start": []}

    def started(self, **values):
        return super().started()

    def take(self, time, size, inputs):
        super().take(time, size, {name: value for name, value in inputs.items() if name != "y_ref"})


def errors(study, y):
    """Over the last third, of the outputs that the DERs can hold."""
    held = [
        output.target is not None and output.KIND.is_held(bool(study.utility))
        for output in study.outputs.values()
    ]
    return np.sqrt(((y[-len(y) // 3 :] - targets(study)) ** 2).mean(axis=0))[held]


def check(study, fmu, run):
    """`run` takes a loop, and gives y. Without control, y would stay where it starts."""
    loop = Loop(study)
    idle = errors(study, np.array([loop.fmus["Grid"].get("y")]))
    named = re.compile(rf"\b{fmu.port}\b")
    try:
        y = run(loop)
    except AssertionError:
        # The grid may collapse, if the FMU has said why.
        assert named.search(fmu.log)
    if not named.search(fmu.log):
        assert (errors(study, y) <= (1 + MARGIN) * idle).all(), (errors(study, y) / idle, fmu.log)
        assert loop.fmus["PVArray_3"].get("pv_power")[0] >= LEAST_PV * study.arrays[0].p, fmu.log


@pytest.mark.parametrize(("role", "port"), cases(control_parts(CONNECTED)))
def test_an_open_input_of_a_separate_fmu_does_no_harm_or_is_named(role, port):
    study = study_for(port)
    (part,) = (part for part in assemble(study).parts if part.role == role)
    fmu = Open(part, port)

    def run(loop):
        loop.fmus[part.name] = fmu.started(**loop.inputs(part.name))
        return np.array([loop.fmus["Grid"].get("y") for name, _ in loop.in_order() if name == "Controller"])

    check(study, fmu, run)


@pytest.mark.parametrize(("role", "port"), cases([whole_part(CONNECTED)]))
def test_an_open_input_of_secondary_control_does_no_harm_or_is_named(role, port):
    fmu = Open(whole_part(study_for(port)), port)
    check(study_for(port), fmu, lambda loop: loop.around(fmu, "power"))


@pytest.mark.parametrize("port", [*inputs_of(whole_part(load_study(ISLAND, NAMED))), "breaker_closed"])
def test_an_open_named_input_does_no_harm_or_is_named(port):
    fmu = OpenNamed(study_for(port), port)
    check(study_for(port), fmu, lambda loop: loop.around(fmu, "power"))


def test_a_loop_that_is_wired_says_nothing():
    loop, whole = Loop(ISLAND), Direct(whole_part(ISLAND))
    list(loop.in_order())
    Loop(ISLAND).around(whole)
    assert [fmu.log for fmu in (whole, *loop.fmus.values()) if "wired" in fmu.log] == []


def test_an_absurd_target_is_ignored_flagged_and_named():
    fmu = Open(whole_part(ISLAND), "y_ref[1]")
    y = Loop(ISLAND).around(fmu, "power")
    assert abs(y[-1, 0] - 60) <= (1 + MARGIN) * abs(y[0, 0] - 60)
    assert int(fmu.get("status")[0]) & status.BAD_INPUT and "y_ref" in fmu.slave.variables["message"]


@pytest.mark.parametrize("port", ["enable", "available"])
def test_an_idle_fmu_says_so_once(port):
    fmu = Open(whole_part(ISLAND), port)
    Loop(ISLAND).around(fmu, "power")
    assert len([line for line in fmu.log.splitlines() if re.search(rf"\b{port}\b", line)]) == 1


def test_a_named_target_of_0_volts_leaves_the_studys_in_force():
    fmu = OpenNamed(ISLAND, "voltage_5_target")
    y = Loop(ISLAND).around(fmu, "power")
    assert y[-5:, 1] == pytest.approx(ISLAND.voltage[0].target, abs=0.01)
    assert int(fmu.get("status")[0]) & status.BAD_INPUT


def test_pv_available_of_0_cuts_no_array_that_gives_power_until_it_has_been_wired():
    fmu, setpoints = Direct(whole_part(ISLAND)).started(y=targets(ISLAND)), []
    # Sun, night and sun again with an open input; then a wired one, and its night.
    for phase, (power, available) in enumerate([(0.6, 0), (0, 0), (0.6, 0), (0.6, 0.8), (0, 0)]):
        for time in range(10 * phase, 10 * phase + 10):
            fmu.take(time, 1, {"pv_power": power and fmu.get("u[3]")[0], "pv_available": available})
        setpoints.append(fmu.get("u[3]")[0])
        assert fmu.get("pv_capacity") == [1 if phase < 3 else available]
    assert min(setpoints[0], setpoints[2]) > 0.3 and setpoints[4] == pytest.approx(0, abs=1e-9)
    assert fmu.log.count("pv_available[1] is 0 while the array gives power") == 1


def test_pv_available_of_0_is_obeyed_and_named_if_no_power_is_measured():
    fmu = Direct(whole_part(ISLAND)).started(pv_available=0, pv_power=0)
    for time in range(10):
        fmu.take(time, 1, {})
    assert fmu.get("u[3]") == pytest.approx([0], abs=1e-9) and fmu.log.count("pv_available[1] is 0") == 1
