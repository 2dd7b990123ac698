"""Quantities with units in a study, against the numbers worked out by hand."""

import tomllib

import pytest

from gridhelm_cosim import InputError, load_study
from gridhelm_cosim.drafting.blank import blank_study
from gridhelm_cosim.studies import study_text

BLANK = tomllib.loads(blank_study())
# case9 has a base of 100 MVA, and all its buses have 345 kV.
WRITTEN = """
grid = { case = "case9", frequency = "50 Hz" }
voltage = [{ bus = 5, target = "351.9 kV", min = "95 %", max = "1.1 pu" }]
flow = [{ from = 4, to = 5, max = "30 MW" }]
reactive_flow = [{ from = 4, to = 5, min = "−500 kVAr" }]
injection = [{ bus = 7, p = "2.5e3kW" }]
noise = { frequency = "2 mHz", voltage = "345 V", flow = "100 kW", pv = "1 %" }
loads = { step_size = "20%" }
links = { voltage_5 = { resolution = "69 V", loss = "5 %" }, p_set = { resolution = "1 MW" } }
dc_link = { voltage_max = "1.5 kV" }
event = [
    { time = 5, kind = "target", output = "voltage_5", value = "345 kV" },
    { time = 5, kind = "sensor_fault", sensor = "flow_4_5", fault = "offset", value = "5 MW" },
    { time = 5, kind = "load_step", factor = "150 %" },
]
[[der]]
bus = 1
kind = "forming"
rating = "0.25 GVA"
p = "40 %"
q = "10 Mvar"
voltage = "345 kV"
frequency_droop = "1 %"
voltage_droop = "17.25 kV"
"""
PLAIN = """
grid = { case = "case9", frequency = 50 }
voltage = [{ bus = 5, target = 1.02, min = 0.95, max = 1.1 }]
flow = [{ from = 4, to = 5, max = 0.3 }]
reactive_flow = [{ from = 4, to = 5, min = -0.005 }]
injection = [{ bus = 7, p = 0.025 }]
noise = { frequency = 0.002, voltage = 0.001, flow = 0.001, pv = 0.01 }
loads = { step_size = 0.2 }
links = { voltage_5 = { resolution = 0.0002, loss = 0.05 }, p_set = { resolution = 0.01 } }
dc_link = { voltage_max = 1500 }
event = [
    { time = 5, kind = "target", output = "voltage_5", value = 1 },
    { time = 5, kind = "sensor_fault", sensor = "flow_4_5", fault = "offset", value = 0.05 },
    { time = 5, kind = "load_step", factor = 1.5 },
]
[[der]]
bus = 1
kind = "forming"
rating = 2.5
p = 1
q = 0.1
voltage = 1
frequency_droop = 0.5
voltage_droop = 0.05
"""


def test_quantities_on_a_network_are_the_same_study_as_numbers_in_pu():
    assert study_text(load_study(tomllib.loads(WRITTEN))) == study_text(load_study(tomllib.loads(PLAIN)))


def test_with_no_network_the_bases_and_the_ports_units_follow_the_quantities():
    der = {"bus": 1, "kind": "forming", "rating": "2\N{NARROW NO-BREAK SPACE}MVA"}
    voltages = [{"bus": 1, "target": "11 kV"}, {"bus": 2, "min": "360 V", "max": "440 V"}]
    study = load_study({"der": [der], "voltage": voltages})
    assert (study.units.base_mva, study.units.base_kv, study.units.power, study.units.voltage) == (
        1,
        [11, 0.4],
        "MW",
        "kV",
    )
    assert (study.der[0].rating, study.voltage[1].min) == (2, 0.9)
    again = load_study(tomllib.loads(study_text(study)), {"der[1].p": "500 kW", "voltage[2].max": "420 V"})
    assert (again.der[0].rating, again.der[0].p, again.voltage[1].max) == (2, 0.5, 1.05)


def test_bases_that_the_study_or_its_simulator_gives_are_kept():
    study = load_study(BLANK, {"units.base_mva": "50 kVA", "units.base_kv": "500 V", "der[2].p": 0.5})
    assert (study.der[0].rating, study.der[1].p, study.voltage[0].target) == (2, 0.5, 0.8)
    feeder = {"plant.opendss": "Master.dss", "units.base_kv": 0.4}
    assert load_study(BLANK, feeder).der[0].rating == 0.1
    assert load_study(BLANK, feeder | {"plant.base_kva": "0.2 MVA"}).der[0].rating == 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"der[2].rating": 100}, r"der\[2\].rating: 100 is in pu, and this study has no base.*100 kVA"),
        ({"der[2].p": -10}, r"der\[2\].p: -10 is in pu"),
        ({"voltage[1].min": 380}, r"voltage\[1\].min: 380 is in pu"),
        ({"der[1].rating": "100 kWh"}, "takes VA, W, Wp, pu, and not kWh"),
        ({"der[1].p": "10 kvar"}, "and not kvar"),
        ({"der[1].rating": "1 mw"}, "write MW"),
        ({"der[1].rating": "1,000 kVA"}, "decimal point"),
        ({"der[1].rating": "-5 kVA"}, r"der\[1\].rating: must be greater"),
        ({"der[1].rating": "1e99 GVA"}, r"der\[1\].rating: must be less"),
        ({"der[1].p": "150 kW"}, r"exceeds the rating of 1 \(powers in pu of 100 kVA\)"),
        ({"plant.fmu": "Plant.fmu"}, "needs units.base_mva"),
        ({"grid.case": "case14"}, "needs the nominal voltage there, in units.base_kv"),
        ({"grid.case": "case9", "units.base_mva": 1}, "the network's base is 100 MVA"),
        ({"links.measurements.resolution": "1 V"}, "takes pu, and not V"),
        ({"units": 3}, "units: must be a table"),
        ({"grid": {"case": 3}}, "grid.case: must be"),
    ],
)
def test_a_doubtful_quantity_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_study(BLANK, changes)
