import copy
import json

import numpy as np
import pandas as pd
import pytest
from pypower.idx_bus import BUS_I, PD, VA, VM
from pypower.idx_gen import GEN_BUS, PG, PMAX

from gridhelm_cosim.readers.networks import power_flow, read_case
from gridhelm_cosim.support.errors import InputError

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def template():
    """Every kind of element that needs converting."""
    net = pp.create_empty_network(f_hz=50, sn_mva=10)
    for index, kv in {0: 110, 5: 20, 3: 20, 8: 20, 9: 20, 12: 10, 13: 20, 14: 20}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 14)
    pp.create_ext_grid(net, 0, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 0, 5, "25 MVA 110/20 kV", tap_pos=3)
    net.trafo[["pfe_kw", "i0_percent", "leakage_reactance_ratio_hv"]] = 200.0, 2.0, 0.3
    pp.create_transformer3w(net, 0, 13, 12, "63/25/38 MVA 110/20/10 kV")
    for start, end in ((3, 8), (8, 9), (3, 9), (3, 5)):
        pp.create_line(net, start, end, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    net.line["g_us_per_km"] = 5.0
    pp.create_switch(net, 5, 3, "b")
    pp.create_switch(net, 9, 2, "l", closed=False)
    pp.create_load(net, 9, 4, 1, scaling=0.5)
    pp.create_load(net, 12, 6, 2)
    pp.create_sgen(net, 9, 1, 0.2, sn_mva=1.5, scaling=0.8)
    pp.create_sgen(net, 8, 0.3, 0.1)
    pp.create_gen(net, 8, 2, vm_pu=0.98)
    pp.create_shunt(net, 13, -1, 0.01, step=2, max_step=2)
    pp.create_storage(net, 13, 0.5, 1)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "grid.json").write_text(text, encoding="utf-16")
        return read_case(tmp_path / "grid.json")

    return read


def test_power_flow_agrees_with_runpp(net, read, capfd):
    case = read(pp.to_json(net))
    assert capfd.readouterr() == ("", "")
    case.bus[:, [VM, VA]] = 1, 10  # forget the solution that pandapower left
    solved = power_flow(case)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)

    assert case.frequency_hz == 50
    assert case.bus[:, BUS_I].tolist() == [0, 3, 8, 9, 12, 13, 15, 16]
    assert "5 into 3" in " ".join(case.notes) and "buses 15, 16" in " ".join(case.notes)
    expected = net.res_bus.loc[[0, 3, 8, 9, 12, 13], ["vm_pu", "va_degree"]].to_numpy()
    assert solved.bus[:6, [VM, VA]] == pytest.approx(expected, abs=1e-7)
    assert solved.gen[:, GEN_BUS].tolist() == [0, 8, 9, 8]
    assert solved.gen[:, PG] == pytest.approx([net.res_ext_grid.p_mw[0], 2, 0.8, 0.3])
    assert (case.gen[2, PMAX], case.bus[3, PD]) == pytest.approx((1.5, 2))


def assert_voltages_of_runpp(case, net):
    case.bus[:, VM] = 1
    solved = power_flow(case).bus
    solved = solved[np.isin(solved[:, BUS_I], net.bus.index)]
    pp.runpp(net, numba=False)
    expected = net.res_bus.loc[solved[:, BUS_I], ["vm_pu", "va_degree"]].to_numpy()
    assert solved[:, [VM, VA]] == pytest.approx(expected, abs=1e-6)


def test_xward(net, read):
    pp.create_xward(net, 8, 9, 9, 9, 9, 1, 1, 1.1, in_service=False)
    pp.create_xward(net, 9, 0.5, 0.1, 0.2, -0.3, r_ohm=0.4, x_ohm=3, vm_pu=1.01)
    assert_voltages_of_runpp(read(pp.to_json(net)), net)


def test_tables_that_runpp_ignores_are_ignored(net, read):
    net["loadcases"] = pd.DataFrame({"pload": [1.0, 0.1]}, index=["high", "low"])
    net["meters"] = pd.DataFrame({"bus": [77], "in_service": [True]}, index=["m1"])
    document = json.loads(pp.to_json(net))
    document["_object"]["measurement"]["_object"] = "in_service {"
    assert len(read(json.dumps(document)).bus) == 8


def test_one_of_several_feeders(net, tmp_path):
    source, far, lone = (pp.create_bus(net, 20, index=index) for index in (20, 21, 22))
    pp.create_ext_grid(net, source)
    pp.create_line(net, source, far, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, far, 9, "b", closed=False)
    pp.create_load(net, far, 1.5)
    pp.to_json(net, path := tmp_path / "grid.json")
    with pytest.raises(InputError, match=r"--feeder BUS.* 0 \(8 buses, 8.5 MW\), 20 \(2 buses, 1.5 MW\)"):
        read_case(path)

    pp.create_load(net, lone, 1)
    pp.to_json(net, path)
    with pytest.raises(InputError, match=r"bus 22 is not among.*feeders are at buses 0 "):
        read_case(path, lone)
    for feeder, count in (far, 2), (5, 8):  # a switch merges 5 into 3
        case = read_case(path, feeder)
        assert len(case.bus) == count
        assert_voltages_of_runpp(case, net)


def set_cell(table, row, column, value):
    def change(net):
        net[table].loc[row, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_dcline(net, 8, 13, 1, 0, 0, 1, 1), "dcline 0: this kind of element"),
        (lambda net: pp.create_impedance(net, 8, 9, 0.1, 0.1, 1, xtf_pu=0.2), "buses 8, 9 differs"),
        (set_cell("line", 1, "in_service", False), r"cut off from the main network \(bus 9\)"),
        (set_cell("load", 1, "p_mw", np.nan), "load 1: p_mw is empty"),
        (set_cell("load", 1, "bus", 77), "load 1: bus 77 does not exist"),
        (set_cell("ext_grid", 0, "in_service", False), "no ext_grid"),
        (lambda net: net.line.pop("length_km"), "cannot model this network.*length_km"),
    ],
)
def test_refusals(net, read, change, message):
    change(net)
    with pytest.raises(InputError, match=f"grid.json: .*{message}"):
        read(pp.to_json(net))


def test_modules_named_in_the_file_are_not_imported(net, read, tmp_path, monkeypatch):
    (tmp_path / "site_plugin.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    plugin = {"_module": "site_plugin", "_class": "Plugin", "_object": "{}"}
    document = json.loads(pp.to_json(net))
    content = document["_object"]
    table = json.loads(content["bus"]["_object"])
    table["data"][0][0] = content["name"] = plugin
    content["bus"] |= {"_object": json.dumps(table), "_module": "site_plugin"}

    assert len(read(json.dumps(document)).bus) == 8
    assert not (tmp_path / "site_plugin.py.ran").exists()


@pytest.mark.parametrize(
    ("text", "message"), [('{"bus":\n', "line 2.*not JSON"), ("[1]", "not a network saved")]
)
def test_other_json(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_damaged_table_is_not_taken_as_empty(net, read):
    document = json.loads(pp.to_json(net))
    load = document["_object"]["load"]
    load["_object"] = load["_object"].replace('"p_mw"', "{}")
    with pytest.raises(InputError, match="p_mw"):
        read(json.dumps(document))
    load["_class"] = "Table"
    with pytest.raises(InputError, match="load is not a table"):
        read(json.dumps(document))
