"""Storage, costs and days in whole runs: on Grid and on other plants, with their results."""

import numpy as np
import pytest

from gridhelm.fmi.named import NamedControl
from gridhelm_cosim import InputError, load_study, run
from gridhelm_cosim.export.secondary_control import secondary_control_part
from gridhelm_cosim.system import assemble, control_parts

EVENING = {
    "duration": 1200,
    "der[2].soc": 0.13,
    "loads.curve": [0.8],
    "loads.step_size": 0,
    "loads.flicker": 0,
    "irradiance.clear_sky": 0,
    "utility.closed": False,
    "event": [
        {"time": 600, "kind": "sensor_fault", "sensor": "soc_battery", "fault": "missing", "duration": 50}
    ],
}


class Droop:
    def __init__(self, site):
        pass

    def step(self, time, size, inputs):
        return [60 + 0.3 * (inputs.p.sum() - 1.0)]


class OwnAccount(Droop):
    outputs = ("soc",)

    def step(self, time, size, inputs):
        return {"y": super().step(time, size, inputs), "soc": [0, 0.7]}


@pytest.fixture(scope="module")
def evening(tmp_path_factory):
    return run("site", tmp_path_factory.mktemp("site"), changes=EVENING)


def test_the_gensets_take_over_from_an_empty_battery_in_the_order_of_cost(evening):
    table = evening.timeseries.set_index("time_s")
    assert table["inverter_battery_p_pu"].max() > 0.4 and 0.095 < table["soc_battery"].min() < 0.102
    assert (table["frequency_hz"].loc[150:] - 50).abs().max() < 0.02
    assert table["inverter_gas_p_pu"].iloc[-1] == pytest.approx(1.0, abs=0.02)
    assert table.index[table["controller_status"] % 2 == 1].tolist() == list(range(600, 650, 5))


def test_the_account_adds_up(evening):
    table, account = evening.timeseries, evening.metrics["account"]
    megawatts = {name: 0.1 * table[f"inverter_{name}_p_pu"] for name in ("gas", "diesel", "battery")}
    gas, diesel, battery = (power.clip(lower=0).to_numpy() for power in megawatts.values())
    fuel = (160 * gas + 200 * gas**2 + 290 * diesel + 100 * diesel**2).sum() / 720
    drawn = 0.4 * 0.95 * (0.13 - table["soc_battery"].iloc[-1])
    assert account["cost"] == pytest.approx(
        fuel + 30 * battery.sum() / 720 + drawn * fuel / (gas + diesel).sum() * 720
    )
    source = account["sources"]["battery"]
    assert source["given"] - 0.95**2 * source["taken"] == pytest.approx(1e3 * drawn)
    report = (evening.folder / "report.html").read_text("utf-8")
    assert all(text in report for text in ("Power by source", "Energy and cost", "battery stayed between"))


def own_plant(kind, **changes):
    ders = [
        {"bus": 1, "kind": "forming", "rating": 2.0, "p": 0.5, "frequency_droop": 0.6, "voltage_droop": 0.1},
        {"bus": 2, "kind": "following", "rating": 1.0, "p": 0.5, "energy": 0.002, "efficiency": 0.9},
    ]
    study = {"der": ders, "plant": {"python": kind}, "duration": 12, "method": "none"}
    return run(study, changes=changes).timeseries


def test_a_battery_on_a_users_plant_stops_by_itself():
    table = own_plant(Droop)
    given = 0.5 + (table["frequency_hz"] - 60) / 0.3
    assert given.sum() == pytest.approx(0.5 * 0.002 * 3600 * 0.9) and table["soc_2"].iloc[
        -1
    ] == pytest.approx(0)


def test_a_users_plant_may_keep_its_own_account():
    table = own_plant(OwnAccount)
    assert (table["soc_2"] == 0.7).all() and (table["frequency_hz"] == 60).all()


def test_a_day_has_its_sun_and_its_load_curve():
    changes = {"period": 3600, "loads.step_interval": 3600, "loads.step_size": 0, "loads.flicker": 0}
    changes |= {"loads.curve": [0.4, 0.8], "irradiance.cloudiness": 0, "event": [], "method": "none"}
    result = run("site", changes=changes)
    table = result.timeseries.set_index(np.arange(1, 25))
    supplied = table["exchange_pu"] + table.filter(regex="inverter_.*_p_pu").sum(axis=1)
    # A row holds the load of its period's start. The cables lose a little.
    assert supplied[[1, 7, 19]].tolist() == pytest.approx(2.3 * np.array([0.4, 0.6, 0.6]), rel=0.03)
    sun = 950 * np.sin(np.pi * np.clip((table.index - 6) / 13, 0, 1))
    assert table["irradiance_solar_w_m2"].tolist() == pytest.approx(sun, abs=2)
    assert "PVFitter" not in result.timing


def test_named_ports_are_in_the_sites_units_and_only_for_its_stores():
    study = load_study("site", {"fmu": {"ports": "named", "inputs": ["costs", "soc_target"]}})
    ports = {
        port.name: port
        for port in NamedControl.declare(secondary_control_part(study, control_parts(study)).config)
    }
    assert {ports[name].causality for name in ("soc_battery", "soc_target_battery", "cost_gas")} == {"input"}
    assert (ports["energy_battery"].unit, ports["energy_battery"].start) == ("kWh", 400)
    assert not {"soc_gas", "energy_solar"} & set(ports)


def test_a_study_without_these_keys_has_none_of_their_ports():
    names = {
        port
        for part in assemble(load_study("microgrid")).parts
        for kind in ("input", "output", "parameter")
        for port in part.ports(kind)
    }
    assert not [
        name for name in names if name.startswith(("soc", "cost", "energy", "inertia", "current_limit"))
    ]


def test_grids_keys_are_refused_on_another_plant():
    with pytest.raises(InputError, match=r"der\[1\].current_limit: only our Grid"):
        own_plant(Droop, **{"der[1].current_limit": 1.2})
