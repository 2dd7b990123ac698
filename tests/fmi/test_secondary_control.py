import math
import os

import numpy as np
import pytest
import tomli_w

from gridhelm import status
from gridhelm.fmi.controller import Controller
from gridhelm.fmi.estimator import Estimator
from gridhelm_cosim import InputError, build, load_study, run
from gridhelm_cosim.system import control_parts
from gridhelm_cosim.system.layout import targets
from hosts import rig
from hosts.loop import Loop
from hosts.rig import OK, Fmu
from hosts.tapes import measurements, secondary_control

FULL_LENGTH = bool(os.environ.get("GRIDHELM_FULL_LENGTH"))
SI = {"units": {"frequency": "rad/s", "voltage": "kV", "power": "MW", "base_kv": [132, 33, 11]}}
MIXED = {
    "method": "mix",
    "methods": {"mix": {"controller": "robust", "estimator": "paper", "fitter": "paper"}},
}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("field", {"der[5].rating": 0.8, "period": 0.5, "duration": 20, "fitter.samples": 4}),
        ("field", {"method": "dither", "duration": 15}),
        ("field", {**MIXED, "duration": 15}),
        ("paper", {"duration": 30}),
        ("microgrid", {"duration": 20, "event": [{"time": 9, "kind": "island"}]}),
        ("trip", {"duration": 30, "event": [{"time": 9, "kind": "der_trip", "bus": 8}]}),
    ],
)
def test_the_setpoints_are_those_of_the_separate_fmus_bit_for_bit(name, changes, tmp_path):
    study = load_study(name, {"grid.mode": "steady", **changes})
    loop, whole = Loop(study, tmp_path), Fmu(secondary_control(study, tmp_path))
    controller, estimator = loop.fmus["Controller"], loop.fmus["Estimator"]
    fitters = [loop.fmus[part.name] for part in loop.parts if part.role == "PVFitter"]
    whole.started(pv_voltage_start=controller.get("pv_voltage_start"))
    seen = set()
    for part, (time, step, _) in loop.in_order():
        if part == "Testbed":
            whole.take(time, step, measurements(loop))
        elif part == "Grid":
            voltages = np.array(controller.get("pv_voltage_set"))
            for port in "pv_voltage_trim", "pv_voltage_probe":
                voltages += [fitter.get(port)[0] for fitter in fitters]
            assert whole.get("u") == controller.get("u")
            assert whole.get("pv_voltage_set") == voltages.tolist()
            assert whole.get("S") == estimator.get("S")
            assert whole.get("pv_capacity") == [fitter.get("pv_capacity")[0] for fitter in fitters]
            flags = np.bitwise_or.reduce([fmu.get("status")[0] for fmu in (controller, estimator, *fitters)])
            assert whole.get("status") == [flags]
            seen.add(repr(whole.get("u")))
    assert len(seen) > study.periods / 2


def test_parameters_that_the_members_share_mean_the_same():
    *_, controller = control_parts(load_study("field"))
    ports = [
        {port.name: port for port in kind.declare(controller.config)} for kind in (Controller, Estimator)
    ]
    for name in ports[0].keys() & ports[1].keys() - {"method"}:
        ours, theirs = (found[name] for found in ports)
        assert (ours.unit, ours.shape, ours.tunable) == (theirs.unit, theirs.shape, theirs.tunable), name
        if ours.causality == theirs.causality == "parameter":
            assert np.all(np.equal(ours.start, theirs.start)), name


def test_it_has_few_inputs(plain):
    inputs = [
        item for item in rig.describe(plain["SecondaryControl"]).modelVariables if item.causality == "input"
    ]
    assert len(inputs) <= 35


def overall_errors(y, study):
    errors = np.sqrt(((y - targets(study)) ** 2).mean(axis=0))
    return np.array([errors[0], np.sqrt((errors[1:4] ** 2).mean()), errors[4]])


@pytest.mark.parametrize("drive", ["voltage", "power"])
def test_it_holds_links_under_a_master_that_delays_each_connection_by_a_period(drive, tmp_path):
    """Arrays that follow a power do not say what they can give."""
    short, shares = {"duration": 200, "grid.mode": "steady"}, []
    for seed in range(5, 10) if FULL_LENGTH else [0]:
        study, folder = (
            load_study("links", {"seed": seed} | ({} if FULL_LENGTH else short)),
            tmp_path / str(seed),
        )
        control = Fmu(secondary_control(study, folder))
        y = Loop(study, folder).around(control, drive)
        idle = run(load_study(study, {"method": "none"})).timeseries
        columns = ["frequency_hz", "voltage_4_pu", "voltage_9_pu", "voltage_12_pu", "flow_4_9_pu"]
        shares.append(overall_errors(y, study) / overall_errors(idle[columns].to_numpy(), study))
        assert control.get("delay[1]") == pytest.approx([4], abs=0.3)
        assert not control.get("status")[0] & status.SAMPLES_SKIPPED
    print(
        f"\nBy {drive}: frequency, voltages and flow over no control",
        np.round(shares, 2),
        sep="\n",
        flush=True,
    )
    assert (np.max(shares, axis=0) < [1, 0.6, 0.6]).all()


@pytest.mark.parametrize(("step", "probes"), [(0.01, True), (0.2, True), (0.25, True), (1.0, False)])
def test_the_fitters_take_as_many_samples_as_the_hosts_step_allows(plain, step, probes):
    fmu, voltages = Fmu(plain["SecondaryControl"]).started(pv_voltage=1050.0, pv_power=0.5), set()
    for count in range(round(1 / step)):
        fmu.take(count * step, step, {})
        assert not fmu.get("status")[0] & status.SAMPLES_SKIPPED
        voltages.add(fmu.get("pv_voltage_set[1]")[0])
    assert (len(voltages) > 1) == probes
    twin = Fmu(plain["SecondaryControl"])
    assert twin.load(fmu.save()) == OK
    tape = [(1 + count * step, step, {}) for count in range(5)]
    assert twin.play(tape) == fmu.play(tape)


def test_without_dc_voltages_it_is_the_controller_without_fitters(plain):
    whole, estimator, controller = (
        Fmu(plain[name]).started() for name in ("SecondaryControl", "Estimator", "Controller")
    )
    for time in range(15):
        measured = {"y": [59.9 + time / 200, 1.01, 1.0, 0.99, 0.1], "pv_power": [0.4, 0.3]}
        whole.take(time, 1, measured | {"pv_available[1]": 0.45})
        estimator.take(
            time, 1, measured | {port: controller.get(port) for port in shared(controller, estimator)}
        )
        learned = {port: estimator.get(port) for port in shared(estimator, controller)}
        controller.take(time, 1, measured | learned | {"pv_capacity[1]": 0.45})
        assert whole.get("u") == controller.get("u")
    assert whole.get("u[1]")[0] <= 0.45 and whole.get("pv_capacity") == [0.45, 1.0]


def shared(source, sink):
    return set(source.ports("output")) & set(sink.ports("input"))


def test_tunable_parameters_reach_the_members_and_bad_ones_are_undone(plain):
    fmu, twin = (Fmu(plain["SecondaryControl"]).started(y=[59.0, 1, 1, 1, 0.1]) for _ in range(2))
    for time, changes in enumerate([{"max_step": 0.001}, {"u_min[2]": 0.9, "u_max[2]": 0.1}, {}]):
        before = np.array(fmu.get("u"))
        fmu.take(time, 1, changes)
        twin.take(time, 1, {"max_step": 0.001})
        assert fmu.get("u") == twin.get("u")
        assert 0 < np.abs(fmu.get("u") - before).max() < 0.00101
    assert "u_min[2] is above u_max[2]" in fmu.log


def test_ports_in_the_users_units_give_the_same_control(recordings, tmp_path):
    folder, tape = recordings["robust"]["SecondaryControl"]
    ours, theirs = Fmu(folder).started(), Fmu(secondary_control(load_study("field", SI), tmp_path)).started()
    y_factors = np.array([math.tau, 132, 33, 11, 100])
    factors = {"y": y_factors, "y_ref": y_factors, "pv_power": 100, "pv_voltage": 1}
    for time, step, inputs in tape[:25]:
        ours.take(time, step, inputs)
        theirs.take(
            time,
            step,
            {port: np.multiply(values, factors.get(port, 100)).tolist() for port, values in inputs.items()},
        )
    for port, factor in (
        ("u", 100),
        ("u_max", 100),
        ("pv_capacity", 100),
        ("S", np.repeat(y_factors / 100, 10)),
    ):
        assert theirs.get(port) == pytest.approx(np.multiply(ours.get(port), factor), rel=1e-5, abs=1e-7)
    assert theirs.get("y_max") == [1e9] * 4 + [30.0] and theirs.get("pv_available") == [-1, -1]

    description = rig.describe(theirs.folder)
    units = {variable.name: variable.unit for variable in description.modelVariables}
    names = "y[1]", "y[2]", "y[5]", "u[1]", "u[6]", "rating[1]", "S[1,1]", "S[2,6]"
    assert [units[name] for name in names] == [
        "rad/s",
        "kV",
        "MW",
        "MW",
        "Mvar",
        "MVA",
        "(rad/s)/MW",
        "kV/Mvar",
    ]
    base = next(unit.baseUnit for unit in description.unitDefinitions if unit.name == "kV/Mvar")
    assert (base.A, base.kg, base.factor) == (-1, 0, 1e-3)


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"voltage": "kV"}, "units.base_kv: voltages in kV need it, as no network gives that of voltage_4"),
        ({"voltage": "V", "base_kv": [1, 2]}, "one for each of voltage_4, voltage_9, voltage_12"),
    ],
)
def test_a_missing_base_is_named(units, message, tmp_path):
    with pytest.raises(InputError, match=message):
        build(load_study("field", {"units": units}), tmp_path)


def test_the_bases_come_from_the_network(tmp_path):
    (tmp_path / "small.toml").write_text(rig.SMALL_STUDY + 'units = { voltage = "V", power = "W" }')
    fmu = Fmu(secondary_control(tmp_path / "small.toml", tmp_path)).started()
    assert fmu.get("y_ref") == [60, 345e3] and fmu.get("u[1]") == [100e6]


def test_a_site_without_arrays_has_no_fitter_and_a_machines_voltage_stays_in_pu(tmp_path):
    ders = [
        {"bus": 1, "kind": "machine", "rating": 2.0, "p": 1.0},
        {"bus": 2, "kind": "following", "rating": 1.0},
    ]
    (tmp_path / "site.toml").write_text(tomli_w.dumps({"der": ders, "units": {"power": "kW", "base_mva": 1}}))
    fmu = Fmu(secondary_control(tmp_path / "site.toml", tmp_path)).started()
    units = {variable.name: variable.unit for variable in fmu.variables}
    assert [units[name] for name in ("u[1]", "u[3]", "u[4]", "p[1]", "q[1]")] == [
        "kW",
        "pu",
        "kvar",
        "kW",
        "kvar",
    ]
    assert not [name for name in units if name.startswith(("pv_voltage", "fitter_"))]
    fmu.play([(time, 1, {"y": 59.9 + time / 1000}) for time in range(3)])
    assert sum(fmu.get("u")[:2]) > 1000
