"""No input, parameter or call order crashes the host."""

import ctypes
import gc
import itertools
import math
import random

import pytest

from gridhelm import status
from hosts import rig
from hosts.rig import COMPONENTS, DISCARD, OK, Fmu

each_fmu = pytest.mark.parametrize("name", COMPONENTS)
GARBAGE = [math.nan, math.inf, -math.inf, 1e308, -1e308, 1e30, 1e9, 5e-324, 0.0, -1.0]


def still_works(fmu):
    assert fmu.call("Reset") == OK
    assert fmu.started().step(0) == OK
    fmu.free()
    gc.collect()


@each_fmu
def test_every_parameter_out_of_bounds_is_named_with_logging_off(small, name):
    fmu = Fmu(small[name])
    for variable in (item for item in fmu.variables if item.causality == "parameter"):
        if variable.type == "Real":
            bad = [math.nan, float(variable.min) - 1, 2 * float(variable.max) + 1]
        else:
            bad = {"Integer": [-1], "String": ["unheard of", "", None], "Boolean": []}[variable.type]
        for value in bad:
            fmu.call("Reset")
            assert fmu.initialise(**{variable.name: value}) == fmu.refused, variable.name
            assert f"parameter {variable.name} is " in fmu.messages.pop()
    still_works(fmu)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("Controller", {"u_min[2]": 0.5, "u_max[2]": 0.4}, "u_min[2] is above u_max[2]"),
        ("Controller", {"u_start[1]": 0.9, "u_start[6]": 0.9}, "together exceed rating[1]"),
        ("PVFitter", {"peak_voltage": 5000.0}, "parameter peak_voltage must be"),
        ("Estimator", {"method": "%s%s%n 'é\""}, "parameter method is '%%s%%s%%n \\'é\"'"),
    ],
)
def test_a_bad_parameter_can_be_put_right(either, name, values, message):
    fmu = Fmu(either[name])
    good = {key: fmu.get(key) for key in values}
    assert fmu.initialise(**values) == fmu.refused
    assert message in fmu.log
    assert fmu.started(**good).step(0) == OK


def test_an_error_arrives_whatever_categories_the_host_chose(either):
    fmu = Fmu(either["Estimator"])
    assert fmu.call("SetDebugLogging", 1, 1, (ctypes.c_char_p * 1)(b"logStatusError")) == OK
    assert fmu.initialise(period=-1.0) == fmu.refused
    assert "parameter period is -1" in fmu.log or not rig.LINUX
    still_works(fmu)


def test_a_tunable_parameter_acts_at_the_next_sample(plain):
    fmu = Fmu(plain["Controller"]).started(y=[59.0, 1, 1, 1, 0.1])
    moves = []
    for time, limit in enumerate([0.05, 0.001]):
        before = fmu.get("u")
        fmu.set("max_step", limit)
        fmu.step(time)
        moves.append(max(abs(new - old) for new, old in zip(fmu.get("u"), before, strict=True)))
    assert moves == pytest.approx([0.05, 0.001], rel=1e-3)


def test_a_bad_or_fixed_parameter_is_ignored_in_a_run(plain):
    fmu, twin = (Fmu(plain["Controller"]).started(y=[59.0, 1, 1, 1, 0.1]) for _ in range(2))
    assert fmu.set("period", 5.0) == fmu.set("max_step[2]", -1.0) == fmu.step(0) == twin.step(0) == OK
    assert "period is fixed" in fmu.log and "parameter max_step[2] is -1" in fmu.log
    assert fmu.get("status")[0] & status.BAD_INPUT
    assert all(fmu.get(port) == twin.get(port) for port in ("u", "period", "max_step"))


def test_text_that_is_not_utf8_is_refused(either):
    fmu = Fmu(either["Controller"])
    references = (ctypes.c_uint * 2)(fmu.find("method")[1][0], fmu.find("solver")[1][0])
    for texts in (b"\xff\xfe", b"osqp"), (b"paper", b"caf\xe9"):
        assert fmu.call("SetString", references, 2, (ctypes.c_char_p * 2)(*texts)) == fmu.refused
        assert "not UTF-8" in fmu.messages.pop()
    assert fmu.get("method") == [b"robust"]
    still_works(fmu)


def test_wrong_value_references_are_refused(either):
    fmu = Fmu(either["Controller"]).started()
    for verb, (kind, c_type) in itertools.product(["Get", "Set"], rig.C_TYPES.items()):
        other_type = next(item.valueReference for item in fmu.variables if item.type != kind)
        for reference in other_type, len(fmu.variables), 2**31, 2**32 - 1:
            assert fmu.call(verb + kind, (ctypes.c_uint * 1)(reference), 1, (c_type * 1)()) == fmu.refused
            assert f"no {kind} variable has the value reference {reference}" in fmu.messages.pop()
        assert fmu.call(verb + kind, None, 0, None) == OK
    still_works(fmu)


@each_fmu
def test_every_order_of_calls_is_survived(plain, name):
    """All short sequences of calls, from a new instance and from a running one."""
    fmu = Fmu(plain[name]).started()
    state, output, an_input = fmu.state(), fmu.ports("output")[0], fmu.ports("input")[0]
    calls = [
        lambda: fmu.call("SetupExperiment", 0, 0, 5.0, 0, 0),
        lambda: fmu.call("ExitInitializationMode"),
        lambda: fmu.step(0),
        lambda: fmu.call("Terminate"),
        lambda: fmu.load(fmu.save()),
        lambda: fmu.get(output) and fmu.set(an_input, fmu.get(an_input)),
        lambda: fmu.call("EnterInitializationMode"),
    ]
    # The plumbing is the same in all, so the others get the pairs.
    length = 3 if name == "PVArray" else 2
    for running, sequence in itertools.product([False, True], itertools.product(calls, repeat=length)):
        assert fmu.call("Reset") == OK
        assert not running or fmu.call("SetFMUstate", state) == OK
        for call in sequence:
            assert call() in (OK, DISCARD), fmu.log
    still_works(fmu)


def test_a_step_at_the_wrong_moment_says_why(either):
    fmu = Fmu(either["Estimator"])
    assert fmu.step(0) == DISCARD
    assert fmu.get("message") == [b"doStep was called while the FMU is setting up"]
    assert fmu.call("SetupExperiment", 0, 0, math.nan, 0, 0) == fmu.refused
    assert fmu.started().get("status") == [0]
    for time, size in (0, -1), (math.nan, 1), (0, math.inf):
        assert fmu.step(time, size) == DISCARD
        assert "with a step of" in fmu.messages[-1]
    assert fmu.step(0, 0) == fmu.step(0) == fmu.call("Terminate") == OK
    assert fmu.step(1) == DISCARD
    assert fmu.get("status") == [status.FAILED]


@pytest.mark.parametrize("method", ["robust", "paper"])
@each_fmu
def test_garbage_inputs_never_reach_the_outputs(recordings, method, name):
    folder, tape = recordings[method][name]
    fmu, chance = Fmu(folder).started(), random.Random(4)
    inputs = [item.name for item in fmu.variables if item.causality == "input" and item.type == "Real"]
    ports = [port for port in fmu.ports("input") if fmu.find(port)[0] == "Real"]
    outputs = [port for port in fmu.ports("output") if fmu.find(port)[0] == "Real"]
    for count in range(200):
        _, size, good = tape[count % len(tape)]
        before = {port: fmu.get(port) for port in ports}
        garbage = {chance.choice(chance.choice([inputs, ports])): chance.choice(GARBAGE) for _ in range(2)}
        for port, values in [*good.items(), *garbage.items()]:
            fmu.set(port, values)
        # Only the plant may give up, as a real one would.
        assert fmu.step(count * size, size) in (OK, DISCARD if name == "Grid" else OK), (garbage, fmu.log)
        assert all(math.isfinite(value) for port in outputs for value in fmu.get(port)), garbage
        for port, values in before.items():
            fmu.set(port, values)


@each_fmu
def test_any_parameters_within_bounds_are_survived(small, name):
    fmu, chance = Fmu(small[name]), random.Random(5)
    bounded = [item for item in fmu.variables if item.causality == "parameter" and item.min]
    for _ in range(30):
        fmu.call("Reset")
        values = {
            item.name: (int if item.type == "Integer" else float)(chance.choice([item.min, item.max]))
            for item in chance.sample(bounded, 2)
        }
        if fmu.initialise(**values) == OK:
            for time in range(3):
                assert fmu.step(time) in (OK, DISCARD), values
        else:
            assert "parameter" in fmu.messages[-1] or name == "Grid", (values, fmu.messages[-1])
    still_works(fmu)


@each_fmu
def test_absurd_times_are_survived(plain, name):
    fmu = Fmu(plain[name]).started()
    for time, size in (1e300, 1), (-1e300, 1), (0, 1e300), (0, 5e-324), (1e18, 1e18), (5, 1), (2, 1):
        assert fmu.step(time, size) in (OK, DISCARD)
        assert fmu.load(fmu.save()) == OK
    still_works(fmu)
