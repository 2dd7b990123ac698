"""What a study says of a site: names, kinds of DER, the utility and its events."""

import numpy as np
import pytest

from gridhelm.fmi.axes import Axes
from gridhelm_cosim import InputError, load_study
from gridhelm_cosim.studies import study_text
from gridhelm_cosim.studies.checks import droop_warnings
from gridhelm_cosim.studies.site import composite_droops, setpoints
from gridhelm_cosim.system import assemble
from gridhelm_cosim.system.events import sensing_events
from gridhelm_cosim.system.layout import layout_config

FORMER = {"bus": 2, "kind": "forming", "rating": 3.0, "p": 2.0}
BATTERY = {"bus": 2, "name": "North Hall", "kind": "following", "rating": 1.0}
MACHINE = {
    "bus": "Gen_B",
    "kind": "machine",
    "rating": 2.0,
    "p": 1.0,
    "voltage": 1.04,
    "frequency_droop": 2.4,
}
UTILITY = {"bus": 1, "exchange": {"target": 0.5}}


def site(**changes):
    return load_study("paper", {"der": [FORMER, BATTERY], "utility": UTILITY} | changes)


def event(time, kind, **keys):
    return {"time": time, "kind": kind, **keys}


def test_names_of_buses_phases_and_ders(tmp_path):
    voltages = [{"bus": "RG60", "phase": "B"}, {"bus": " 671", "phase": 3}, {"bus": 671.0}, {"bus": "007"}]
    study = site(der=[BATTERY, MACHINE], voltage=voltages, reactive_flow=[{"from": "a.1", "to": 4}], flow=[])
    assert list(study.outputs) == [
        "frequency",
        *("voltage_rg60_b", "voltage_671_c", "voltage_671", "voltage_007"),
        *("reactive_flow_a_1_4", "exchange"),
    ]
    assert [der.label for der in study.der] == ["north_hall", "gen_b"]
    (tmp_path / "again.toml").write_text(study_text(study), "utf-8")
    assert load_study(tmp_path / "again.toml").outputs == study.outputs


def test_a_machines_second_setpoint_is_its_voltage():
    study = site(der=[BATTERY, MACHINE], utility={"bus": 1, "closed": False})
    rows = [(item.symbol, item.start, item.low, item.high) for item in setpoints(study.der)]
    assert rows == [("p", 0, -1, 1), ("p", 1, 0, 2), ("q", 0, -1, 1), ("v", 1.04, 0.99, 1.09)]
    # The only machine takes all of a change in power, and its voltage is the grid's.
    mean, _ = Axes(layout_config(study)).layout.prior(*composite_droops(study.der, 60))
    np.testing.assert_allclose(mean[:2], [[1.2, 1.2, 0, 0], [0, 0, 0.1, 1]])


def test_droops_that_are_left_out_are_named():
    given = FORMER | {"bus": 3, "frequency_droop": 0.5, "xi": 20}
    frequency, voltage = droop_warnings(site(der=[FORMER, BATTERY, MACHINE, given]))
    assert frequency.startswith("frequency_droop is left out for bus 2,")
    assert voltage.startswith("voltage_droop is left out for bus 2,")
    assert not droop_warnings(site(der=[BATTERY, MACHINE, given]))


def test_the_targets_that_breaker_events_set_give_way_to_the_schedule_again():
    events = [
        event(10, "island", planned=True),
        event(15, "target", output="exchange", value=0.8),
        event(20, "reconnect"),
        event(30, "island"),
    ]
    study = site(event=events)
    entries = [(time, list(study.outputs)[at], value) for time, _, (at,), value in sensing_events(study)]
    assert entries == [
        *((10, "exchange", 0), (15, "exchange", 0)),
        *((20, "exchange", 0.8), (20, "frequency", 59.95)),
        (30, "frequency", 60),
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"der": [FORMER, FORMER]}, "der[2]: it is at the same place as der[1]"),
        ({"der": [BATTERY, BATTERY | {"bus": 3, "name": "north hall"}]}, "or has the same name"),
        ({"der": [FORMER | {"bus": 2.5}]}, "der[1].bus: must be a bus's name, or a whole number"),
        ({"der": [FORMER | {"bus": "mill"}]}, "der[1].bus: there is no bus mill"),
        ({"der": [FORMER | {"name": "a\nb"}]}, "der[1].name: must be a text"),
        ({"der": [FORMER | {"v_max": 1.1}]}, "v_max limits a setpoint that a grid-forming inverter does not"),
        ({"der": [MACHINE | {"v_max": 1.0}]}, "voltage = 1.04 is not between v_min"),
        ({"der": [FORMER | {"inertia": 2}]}, "der[1]: a grid-forming inverter has no inertia"),
        ({"der": [FORMER | {"soc": 0.5}]}, "der[1]: soc needs energy"),
        ({"der": [FORMER | {"energy": 1, "soc": 50}]}, "der[1].soc: must be less than or equal to 1"),
        ({"der": [FORMER | {"energy": 1, "soc_min": 0.95}]}, "soc_min = 0.95 is not below soc_max = 0.9"),
        ({"der": [FORMER | {"energy": 1, "soc_target": 0}]}, "soc_target is not between soc_min = 0.1"),
        ({"der": [FORMER | {"energy": "5 kW"}]}, "der[1].energy: '5 kW': this key takes Wh"),
        ({"der": [FORMER | {"cost": [1, 2, 3]}]}, "der[1].cost: must be a number from 0 to 1e9, or two"),
        ({"voltage": [{"bus": 4, "phase": 1}]}, "voltage[1].phase: Grid is balanced"),
        ({"voltage": [{"bus": 4, "phase": 4}]}, "voltage[1].phase: must be 1, 2 or 3"),
        ({"reactive_flow": [{"from": 4, "to": 14}]}, "reactive_flow[1]: no line in service"),
        ({"injection": [{"bus": 99, "p": 1}]}, "injection[1].bus: there is no bus 99"),
        ({"utility": {"bus": 99}}, "utility.bus: there is no bus 99"),
        ({"utility.frequency": 50}, "utility.frequency: 50 Hz is more than 5 %"),
        ({"der": [BATTERY], "event": [event(5, "island")]}, "at least one DER must have kind"),
        ({"event": [event(5, "reconnect")]}, "event[1]: at 5 s the site is connected already"),
        (
            {"event": [event(9, "island"), event(5, "island")]},
            "event[1]: at 9 s the site is an island already",
        ),
        ({"utility": {"bus": 1}, "event": [event(5, "island", planned=True)]}, "needs a target in utility"),
        ({"event": [event(5, "der_trip", der="south")]}, "event[1].der: 'south' is not one of 2, north_hall"),
        ({"event": [event(5, "der_trip")]}, "event[1]: give either bus or der"),
    ],
)
def test_each_mistake_is_named(changes, message):
    with pytest.raises(InputError) as caught:
        assemble(site(**changes))
    assert message in str(caught.value)
