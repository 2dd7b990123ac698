"""The links against their closed forms, alone and in a run."""

import numpy as np
import pytest

import gridhelm_cosim
from gridhelm.fmi import state
from gridhelm.fmi.testbed import Testbed as Bed
from gridhelm.testbed.links import Links
from gridhelm_cosim.methods.integral import dead_times
from gridhelm_cosim.studies.signals import link_changes
from gridhelm_cosim.system import assemble

QUICK = {"grid.mode": "steady", "duration": 24, "loads.step_interval": 4}


def carried(values, size=1, seed=0, to_plant=False, later=(), **properties):
    changes = [[0, name, list(range(size)), value] for name, value in properties.items()]
    links = Links(np.full(size, -1.0), [*changes, *later], seed, to_plant)
    return np.array([links.carry(np.full(size, value)) for value in values]).squeeze()


def ages(periods=400, **properties):
    """Of 50 signals that each send the time."""
    time = np.arange(float(periods))
    return (time[:, None] - carried(time, 50, **properties))[20:]


def test_delay_and_scan_give_a_late_staircase():
    assert list(carried(range(10), delay=2, scan=3)) == [-1, -1, 0, 0, 0, 3, 3, 3, 6, 6]


@pytest.mark.parametrize("to_plant", [False, True])
def test_a_lag_gives_the_exponential_step_response(to_plant):
    expected = 1 - 2 * np.exp(-np.arange(1, 9) / 2.5)
    np.testing.assert_allclose(carried(np.ones(8), lag=2.5, to_plant=to_plant), expected)


def test_the_lag_is_at_the_plants_end():
    smooth = 1 - 2 * np.exp(-np.arange(1, 5) / 2)
    np.testing.assert_allclose(carried(np.ones(4), lag=2, scan=4, to_plant=True), smooth)
    np.testing.assert_allclose(carried(np.ones(4), lag=2, scan=4), smooth[[0, 0, 0, 0]])


def test_a_lag_recovers_from_a_missing_value():
    np.testing.assert_array_equal(carried([-1, np.nan, 3, 3], lag=2), [-1, np.nan, 3, 3])


def test_values_are_rounded_to_the_resolution():
    np.testing.assert_allclose(carried([59.9949, 59.9951, 60.02], resolution=0.01), [59.99, 60.0, 60.02])


def test_under_loss_the_age_is_geometric():
    found = ages(loss=0.3)
    assert [np.mean(found == age) for age in range(4)] == pytest.approx(0.7 * 0.3 ** np.arange(4), abs=0.01)
    assert (carried(range(5), loss=1) == -1).all()


def test_under_jitter_the_newest_message_wins():
    # The age is above 1 if the newest is late (2/3), and above 2 if the one before is 2 late too (1/3).
    found = ages(delay=1, jitter=2)
    assert [np.mean(found == age) for age in (1, 2, 3)] == pytest.approx([1 / 3, 4 / 9, 2 / 9], abs=0.01)
    assert np.diff(found, axis=0).max() == 1


def test_a_change_acts_on_the_messages_sent_from_then_on():
    later = [[3, "delay", [0], 2], [7, "delay", [0], 0]]
    assert list(carried(range(10), later=later)) == [0, 1, 2, 2, 2, 3, 4, 7, 8, 9]


@pytest.mark.parametrize("seed", range(5))
def test_a_restored_state_and_a_second_sending_change_nothing(seed):
    random = np.random.default_rng(seed)
    drawn = {"delay": 3, "jitter": 3, "scan": 3, "lag": 3}
    changes = [[0, name, [0, 1], int(random.integers(1, top + 1))] for name, top in drawn.items()]
    changes = [*changes, [0, "loss", [1], 0.3], [9, "delay", [0], 0], [9, "jitter", [0], 0]]
    plain, other = (Links(np.zeros(2), changes, seed, seed % 2 == 0) for _ in range(2))
    for values in random.standard_normal((30, 2)):
        saved, other = state.encode(state.capture(other)), Links(np.ones(2), changes, 99, seed % 2 == 0)
        state.restore(other, state.decode(saved))
        other.carry(random.standard_normal(2))
        np.testing.assert_array_equal(other.send(values), plain.carry(values))


def test_a_narrower_table_wins_and_times_round_up_to_periods():
    links = {"voltage_12": {"delay": 3}, "Voltage": {"delay": 0.7}, "measurements": {"delay": 0.5, "lag": 1}}
    study = gridhelm_cosim.load_study("field", {"period": 0.5, "links": links})
    built = Links(np.zeros(7), link_changes(study)["measurements"])
    built.next_period()
    assert list(built.properties[0]) == [1, 2, 2, 6, 1, 1, 1] and set(built.properties[3]) == {2}
    assert not link_changes(study)["setpoints"]
    assert assemble(study).sources["links"].startswith("measurements: delay 0.5 s, lag 1 s; voltage: delay")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links.voltage_1.delay": 1}, "links.voltage_1: 'voltage_1' names no signal.*voltage_12"),
        ({"links.setpoints.dealy": 1}, "did you mean delay"),
        ({"links.setpoints.loss": 20}, "links.setpoints.loss: must be less than or equal to 1"),
        ({"links.setpoints.delay": 1e6}, "limit is 10,000 periods"),
        ({"links.delay": 1}, "links.delay: must be a table"),
        ({"event": [{"time": 1, "kind": "link", "signals": "setpoints"}]}, r"event\[1\]: it changes nothing"),
    ],
)
def test_a_wrong_link_is_named(changes, message):
    with pytest.raises(gridhelm_cosim.InputError, match=message):
        gridhelm_cosim.load_study("field", changes)


def test_a_run_delays_what_the_controller_reads_and_what_the_grid_gets():
    quiet = {"noise": {}, "links.measurements.delay": 2, "links.frequency.delay": 3}
    table = gridhelm_cosim.run("links", changes=QUICK | quiet).timeseries
    np.testing.assert_array_equal(table["received_frequency_hz"][3:], table["frequency_hz"][:-3])
    np.testing.assert_array_equal(table["received_voltage_4_pu"][2:], table["voltage_4_pu"][:-2])
    np.testing.assert_array_equal(table["delivered_q_set_8_pu"][1:], table["q_set_8_pu"][:-1])
    assert {"learned_delay_frequency_s", "learned_lag_flow_4_9_s"} <= set(table.dropna(axis=1))
    # A PV inverter gives just the reactive power that it is told.
    np.testing.assert_allclose(table["inverter_8_q_pu"], table["delivered_q_set_8_pu"], atol=1e-6)


@pytest.mark.parametrize("method", ["robust", "exact"])
def test_an_array_follows_the_setpoint_that_reaches_it(method):
    cut = {"links": {"setpoints": {"loss": 1}}, "irradiance.cloudiness": 0, "method": method}
    table = gridhelm_cosim.run("links", changes=QUICK | cut).timeseries[8:]
    assert (table["p_set_1_pu"] - 0.6).abs().max() > 0.04
    assert (table["pv_1_power_pu"] - 0.6).abs().mean() < 0.01


def test_perfect_links_change_nothing():
    perfect = {"links": {"measurements": {"delay": 0}, "setpoints": {"delay": 0}}}
    plain = gridhelm_cosim.run("field", changes=QUICK).timeseries
    assert gridhelm_cosim.run("field", changes=QUICK | perfect).timeseries[plain.columns].equals(plain)


def test_all_methods_meet_the_same_losses_and_delays():
    rough = {"links": {"measurements": {"loss": 0.3, "jitter": 2}}}
    held = [
        gridhelm_cosim.run("links", method=method, changes=QUICK | rough).timeseries["received_frequency_hz"]
        for method in ("none", "robust")
    ]
    assert 3 < (held[0].diff() == 0).sum() < 20
    assert list(held[0].diff() == 0) == list(held[1].diff() == 0)


def test_signals_of_one_message_are_lost_and_delayed_together_and_others_apart():
    rough = {"links": {"measurements": {"loss": 0.3, "jitter": 2}}, "grid.measured_powers": True}
    (part,) = (
        one for one in assemble(gridhelm_cosim.load_study("field", rough)).parts if one.name == "Testbed"
    )
    bed, received = Bed(part.config | {"start": part.start}), []
    bed.exit_initialization_mode()
    for period in range(40):
        sent = np.full(len(bed.measurement_links.held), period + 1.0)
        received.append(bed.measurement_links.carry(sent))
    y, pv_power, pv_voltage, powers = np.split(np.array(received), [5, 7, 9], axis=1)
    assert (pv_power == pv_voltage).all() and (powers == y[:, :1]).all()
    assert (y[:, 0] != y[:, 1]).any() and (pv_power[:, 0] != pv_power[:, 1]).any()


def test_a_setpoint_that_comes_late_in_its_period_still_passes_the_lag_once():
    system = assemble(gridhelm_cosim.load_study("field", {"links.setpoints.lag": 2}))
    part = next(part for part in system.parts if part.name == "SetpointLinks")
    bed = Bed(part.config | {"start": part.start})
    bed.exit_initialization_mode()
    for step in range(300):
        bed.ports["u_sent"][1] = 0.7 if step < 3 else 1.7
        bed.do_step(step / 100, 0.01)
    assert bed.ports["u_delivered"][1] == pytest.approx(1.7 - np.exp(-3 / 2))


def test_pi_is_told_each_outputs_dead_time():
    links = {"voltage_9": {"scan": 4}, "frequency": {"loss": 0.2}, "q_set_2": {"jitter": 2}}
    event = {"time": 10, "kind": "link", "signals": "measurements", "delay": 2}
    found = dict(dead_times(gridhelm_cosim.load_study("field", {"links": links, "event": [event]})))
    assert found == {0: [1.25, 1, 4, 1, 1], 10: [3.25, 3, 6, 3, 3]}


def test_pi_beats_no_control_behind_a_delay_only_because_it_is_detuned():
    def error(method, **more):
        changes = {"grid.mode": "steady", "duration": 100, "method": method, **more}
        return gridhelm_cosim.run("links", changes=changes).metrics["overall_error"]["frequency"]

    assert error("pi") < 0.8 * error("none") < error("pi", **{"pi.detune": False})
