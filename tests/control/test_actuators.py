"""DERs that do not follow their setpoints."""

import numpy as np
import pytest

import gridhelm_cosim
from gridhelm import status
from gridhelm.testbed.links import Links


def run(duration, method="quick", **changes):
    quick = {"quick": {"controller": "robust", "fitter": "none"}}
    usual = {"methods": quick, "grid.mode": "steady", "irradiance.cloudiness": 0, "links": {}}
    result = gridhelm_cosim.run("links", method=method, duration=duration, changes=usual | changes)
    return result.timeseries.set_index("time_s")


def flagged(table, flag):
    return table.index[table["controller_status"].astype(int) & flag > 0]


def test_an_actuator_ramps_and_ignores_small_changes():
    links = Links(np.zeros(2), [[0, "ramp", [0], 0.3], [0, "deadband", [1], 0.25]], to_plant=True)
    acted = [links.carry(np.full(2, sent)) for sent in (1.0, 1.0, 0.8, 0.7, 0.7)]
    np.testing.assert_allclose(np.transpose(acted), [[0.3, 0.6, 0.8, 0.7, 0.7], [1, 1, 1, 0.7, 0.7]])


def test_only_setpoints_have_a_ramp():
    with pytest.raises(gridhelm_cosim.InputError, match=r"links\.frequency\.ramp: only a setpoint"):
        gridhelm_cosim.load_study("links", {"links.frequency.ramp": 0.1})


def test_a_ramp_limit_is_learned_without_measured_powers():
    errors = []
    for seed in range(3):
        table = run(160, links={"setpoints": {"ramp": 0.01}}, seed=seed)
        assert table["delivered_q_set_2_pu"].diff().abs().max() == pytest.approx(0.015)
        assert (table["q_set_2_pu"] - table["delivered_q_set_2_pu"]).loc[40:].abs().max() < 0.15
        assert len(flagged(table, status.NOT_FOLLOWING)) and not len(flagged(table, status.NO_RESPONSE))
        errors.append([abs(table["voltage_4_pu"][160] - 1.02), abs(table["flow_4_9_pu"][160] - 0.15)])
    assert (np.median(errors, axis=0) < [0.003, 0.006]).all()


@pytest.mark.parametrize("bus", [3, 6])
def test_a_silent_trip_is_flagged_winds_nothing_up_and_spoils_no_sensitivity(bus):
    events = [
        {"time": 65, "kind": "der_trip", "bus": bus, "silent": True},
        {"time": 145, "kind": "der_return", "bus": bus},
    ]
    table = run(200, event=events, **{"grid.measured_powers": True})
    times = flagged(table, status.NOT_FOLLOWING)
    assert 65 < times[0] < 85 and times[-1] < 165 and not len(flagged(table, status.DER_UNAVAILABLE))
    assert table.loc[90:145, [f"p_set_{bus}_pu", f"q_set_{bus}_pu"]].abs().max(axis=None) < 0.1
    assert table[f"sensitivity_p_{bus}_hz_pu"][145] > 0.1 and abs(table["frequency_hz"][200] - 60) < 0.006


def lead_of_a_slow_der(seed, measured=True, **changes):
    changes |= {"links": {"p_set_3": {"ramp": 0.001}}, "grid.measured_powers": measured}
    table = run(100, seed=seed, **changes)
    return (table["p_set_3_pu"] - table["delivered_p_set_3_pu"]).abs(), flagged(table, status.NOT_FOLLOWING)


def test_one_slow_der_is_kept_near_its_measured_power():
    """Without the target at bus 4, for which this DER would give up its active power to reactive power."""
    voltage = [{"bus": 9, "target": 1.0}]
    lead = [
        np.median(
            [lead_of_a_slow_der(seed, measured, voltage=voltage)[0].loc[30:].mean() for seed in range(3)]
        )
        for measured in (True, False)
    ]
    assert lead[0] < 0.12 < lead[1]


@pytest.mark.parametrize("seed", range(2))
def test_a_slow_der_at_its_rating_is_flagged_and_its_setpoint_gets_no_further_away(seed):
    lead, times = lead_of_a_slow_der(seed)
    assert times[0] < 60 and lead.loc[times[0] :].max() <= lead[times[0]] + 0.01


def test_outputs_that_no_probe_shows_on_return_with_the_others():
    events = [
        {"time": time, "kind": "link", "signals": "setpoints", "delay": s} for time, s in ((60, 15), (140, 0))
    ]
    returns = [flagged(run(260, event=events, seed=seed), status.NO_RESPONSE)[-1] for seed in range(3)]
    assert 140 < np.median(returns) < 200, returns
