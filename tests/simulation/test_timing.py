"""Measure at t_k⁻, actuate at t_k: the mosaik run against a loop that is written out by hand."""

import mosaik
import numpy as np
import pytest

import gridhelm_cosim
from gridhelm.fmi.loader import slave_class
from gridhelm_cosim.results.recorder import recorder_links
from gridhelm_cosim.simulation import running, world
from gridhelm_cosim.system import assemble

# Everything that a link can carry changes within this run.
CHANGES = {
    "duration": 9,
    "grid.mode": "steady",
    "loads.step_interval": 3,
    "loads.pause_control": True,
    "irradiance.cloudiness": 0.5,
    "irradiance.heating": 30,
    "controller.sweep_samples": 1,
    "event": [
        {"time": 2, "kind": "target", "output": "voltage_4", "value": 1.0},
        {"time": 4, "kind": "line_trip", "from": 4, "to": 7},
        {"time": 7, "kind": "der_trip", "bus": 1},
        {"time": 7, "kind": "der_trip", "bus": 8},
    ],
}


def study(method):
    # The trend of a capacity, which only robust's fitter gives, matters only while that capacity binds.
    dim = {"irradiance.clear_sky": 620} if method == "robust" else {}
    return gridhelm_cosim.load_study("field", CHANGES | dim | {"method": method})


def by_hand(method):
    """For each t, the outputs, the setpoints and an array's power at t⁻, and the prediction made at t."""
    system = assemble(study(method))
    slaves = {
        part.name: slave_class(part.component)(part.config | {"start": part.start}) for part in system.parts
    }
    testbed, grid, estimator, controller = (
        slaves[name] for name in ("Testbed", "Grid", "Estimator", "Controller")
    )
    arrays, fitters = ([slaves[f"{name}_{bus}"] for bus in (1, 8)] for name in ("PVArray", "PVFitter"))
    robust, tick, rows = method == "robust", 1 / system.ticks, []

    def copy(source, sink, *names):
        for name in names:
            sink.variables[name] = source.variables[name]

    def gather(sources, name):
        return [source.variables[name] for source in sources]

    def drive_plant(act):
        for a, array in enumerate(arrays):
            array.variables["available"] = testbed.ports["connected"][4 * a]
            for name in "irradiance", "temperature":
                array.variables[name] = testbed.ports[name][a]
            act(array)
        copy(testbed, grid, "load_p", "load_q", "closed")
        grid.variables["available"], grid.variables["pv_power"] = (
            testbed.variables["connected"],
            gather(arrays, "pv_power"),
        )
        act(grid)

    for slave in testbed, estimator, controller, *fitters:
        slave.exit_initialization_mode()
    drive_plant(lambda slave: slave.exit_initialization_mode())
    for count in range(9 * system.ticks + 1):
        time = count * tick
        # Measure what was true just before now.
        testbed.variables["y_true"] = grid.variables["y"]
        for name in "pv_voltage", "pv_power":
            testbed.variables[f"{name}_true"] = gather(arrays, name)
        testbed.do_step(time, tick)
        for a, fitter in enumerate(fitters):
            for name in "pv_voltage", "pv_power":
                fitter.variables[name] = testbed.ports[name][a]
            fitter.variables["pv_power_set"] = controller.ports["u"][4 * a]
            fitter.do_step(time, tick)
        if count % system.ticks == 0:
            # Learn from the setpoints that led to this measurement, then decide.
            copy(controller, estimator, "u")
            copy(testbed, estimator, "y", "pv_power", "available")
            estimator.do_step(time, 1)
            power, predicted = arrays[0].variables["pv_power"], estimator.ports["dy_predicted"][0]
            rows.append([*grid.variables["y"], *controller.variables["u"], power, predicted])
            copy(testbed, controller, "y", "y_ref", "pv_power", "pv_voltage", "available", "enable")
            copy(estimator, controller, "S", "S_std", "y_noise", "y_std", "lag")
            for name in "pv_capacity", "pv_capacity_rate", "pv_curve", "pv_curve_low", "pv_curve_high":
                controller.variables[name] = gather(fitters, name)
            controller.do_step(time, 1)
        # Actuate at once.
        for a, array in enumerate(arrays):
            array.variables["pv_voltage_set"] = controller.ports["pv_voltage_set"][a]
            copy(fitters[a], array, *["pv_voltage_trim", "pv_voltage_probe"] * robust)
        copy(controller, grid, "u")
        drive_plant(lambda slave: slave.do_step(time, tick))  # noqa: B023
    return np.array(rows[1:])


def matches(table, expected):
    return np.allclose(table[[*table.columns[1:16], "pv_1_power_pu"]], expected[:, :16], rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_mosaik_keeps_the_papers_order(method):
    table, expected = gridhelm_cosim.run(study(method)).timeseries, by_hand(method)
    assert matches(table, expected)
    predicted = table["frequency_change_predicted_hz"]
    # Control pauses at 3 and 6, so no action lies before the rows at 4 and 7.
    assert list(table["time_s"][predicted.isna()]) == [4, 7]
    np.testing.assert_allclose(predicted.dropna(), expected[predicted.notna(), 16], atol=1e-12)


def mistimings():
    """Each link a step late, and each delayed link a step early. One array stands for both."""
    seen = set()
    for method in "paper", "robust":
        for link in assemble(study(method)).links:
            about_the_second = "_8" in link.source + link.sink
            constant = method == "paper" and link.output == "pv_capacity_rate"
            # Every DER follows its setpoint here, so none is on a leash.
            constant |= link.output in ("u_reached", "u_leash")
            if link not in seen and not about_the_second and not constant:
                seen.add(link)
                for delay in [0, 2] if link.delayed else [1]:
                    yield pytest.param(
                        method, link, delay, id=f"{link.source}.{link.output}-{link.sink}-{delay}"
                    )


@pytest.mark.parametrize(("method", "link", "delay"), list(mistimings()))
def test_any_exchange_a_step_early_or_late_is_caught(method, link, delay, monkeypatch):
    system = assemble(study(method))
    recorded = recorder_links(system)
    system.links[system.links.index(link)] = link._replace(delayed=delay)
    monkeypatch.setattr(running, "assemble", lambda _: system)
    monkeypatch.setattr(world, "recorder_links", lambda _: recorded)
    # mosaik's cache holds initial data for one step only.
    usual = mosaik.World
    monkeypatch.setattr(
        mosaik, "World", lambda *given, **options: usual(*given, **options | {"cache": False})
    )
    try:
        table = gridhelm_cosim.run(system.study).timeseries
    except gridhelm_cosim.RunError as error:
        assert delay == 0 and "cycle" in str(error)
    else:
        assert not matches(table, by_hand(method))


def test_a_row_has_seen_nothing_that_happens_at_its_own_time():
    quiet = {"loads.step_size": 0, "irradiance.cloudiness": 0, "method": "none", "duration": 6}
    event = {"time": 3, "kind": "load_step", "factor": 1.2}
    frequency = gridhelm_cosim.run("paper", changes=quiet | {"event": [event]}).timeseries.set_index(
        "time_s"
    )["frequency_hz"]
    assert list(frequency.index) == [1, 2, 3, 4, 5, 6]
    assert frequency[3] == pytest.approx(frequency[1], abs=1e-6)
    assert frequency[4] < frequency[3] - 0.05
