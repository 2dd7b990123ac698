"""Load columns become factors. The buses are 1, 7, 4 and 5, with 0, 30, 20 and 150 MW on 100 MVA."""

import pytest

from gridhelm_cosim.readers.measurements import LoadSource, read_loads
from gridhelm_cosim.support.errors import InputError


def constant(header, row):
    return f"time_s,{header}\n0,{row}\n1,{row}\n"


@pytest.mark.parametrize(
    ("header", "value", "keys"),
    [
        ("load", 1.1, {}),
        ("total [MW]", 220, {}),
        ("demand_kw", 220_000, {}),
        ("load", 2.2, {"unit": "pu"}),
        ("load (p.u.)", 2.2, {}),
        ("load (Megawatts)", 220, {}),
        ("Line MVAR,Line MW,Amps B", "40,220,900", {}),
        ("load [%]", 110, {}),
        ("load", "110%", {}),
        ("system [MW]", 22_000, {"scale": 0.01}),
    ],
)
def test_one_column_scales_all_loads(loads, header, value, keys):
    profile = loads(constant(header, value), **keys)
    assert profile.column_of == [0, 0, 0, 0]
    assert profile.values[:, 0] == pytest.approx([1.1, 1.1])


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("4,7", "1.1,0.5", {}),
        ("4,7", "22,15", {"unit": "MW"}),
        ("load_4,Load7", "1.1,0.5", {}),
        ("bus 4 [MW],p_7_kw", "22,15000", {}),
        ("load_4_mw,load_7_mw,p_1_mw,q_4_mvar", "22,15,80,3", {}),
        ("4,5,7", "1.1,1,0.5", {"columns": [4, 7]}),
    ],
)
def test_columns_drive_their_buses(loads, header, row, keys):
    profile = loads(constant(header, row), **keys)
    assert profile.column_of == [-1, 1, 0, -1]
    assert profile.values[0] == pytest.approx([1.1, 0.5])


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("load_4_kwh", ["5500", "4500", "5000"]),
        ("USAGE (kilowatt-hours),COST,REMARKS", ["55000,$9,", "45000,$8,", "50000,$9,"]),
        ("load_4", ["22 MW", "18000 kW", "20 MW"]),
        ("Load forecast [MW],Actual load [MW]", ["1,220", "1,180", "1,200"]),
    ],
)
def test_meter_and_market_exports(loads, header, cells):
    text = f"time,{header}\n" + "".join(f"12:{15 * row:02},{cell}\n" for row, cell in enumerate(cells))
    assert loads(text, 1800).values[:, 0] == pytest.approx([1.1, 0.9, 1])


def test_one_row_for_each_bus_and_time(loads):
    profile = loads("time_s,bus,p_mw,q_mvar\n0,4,22,1\n0,7,15,1\n1,4,24,1\n1,7,18,1\n")
    assert profile.column_of == [-1, 1, 0, -1]
    assert profile.values.ravel() == pytest.approx([1.1, 0.5, 1.2, 0.6])


def test_buses_with_names(saved):
    base_load_mw = {"load": 1.0, "mill": 2.0, "h-28": 0.1, 150: 1.0, "150r": 0.5}
    file = saved(constant("load_Mill_kw,h_28 [MW],load_150r_kw", "2200,0.05,450"))
    profile = read_loads(LoadSource(file=file), base_load_mw, 1.0, 1)
    assert profile.column_of == [-1, 0, 1, -1, 2]
    assert profile.values[0] == pytest.approx([1.1, 0.5, 0.9])
    assert read_loads(LoadSource(file=saved(constant("load", 1))), base_load_mw, 1.0, 1).column_of == [0] * 5


@pytest.mark.parametrize(("name", "factor"), [("Mains L2", 0.5), ("Output", 0.1), ("Genset [A]", 0.1)])
def test_a_name_may_come_from_any_row_of_the_header(loads, name, factor):
    text = "time,Meter [3],Meter [3],Genset [A]\nUTC,Mains L1,Mains L2,Output\n,MW,MW,MW\n"
    text += "12:00:00,80,100,20\n12:00:01,80,100,20\n"
    assert loads(text, columns=[name]).values[0].tolist() == [factor]


def test_bare_column(loads):
    assert loads("0,95\n1,05\n").values[:, 0].tolist() == [0.95, 1.05]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("load_9", "1", "no bus 9"),
        ("load_1_mw", "5", "bus 1 has no base load"),
        ("load", "210", r"another unit.*loads\.unit=MW"),
        ("load_4_mw", "21000", r"another unit.*loads\.unit=kW"),
        ("load_4_kw", "21", r"another unit.*loads\.unit=MW"),
        ("load_4_kwh", "21", "not one of active power"),
        ("north,south", "1,1", "'north', 'south'.*--load-columns"),
        ("pv_kw,site", "20000,1", "cannot tell which"),
        ("temp,kvar", "1,1", "cannot tell which"),
        ("load_4,bus_4", "1,1", "both name bus 4"),
    ],
)
def test_refusals(loads, header, row, message):
    with pytest.raises(InputError, match=message):
        loads(constant(header, row))


def test_unused_columns_are_reported(loads):
    assert loads(constant("load_4,q_4_mvar", "1,3")).warnings == ("data.csv: not used as loads: 'q_4_mvar'",)


@pytest.mark.parametrize(("header", "value", "warning"), [("feeder 4", 1, "all loads"), ("load", -1, "sign")])
def test_likely_mistakes_are_reported(loads, header, value, warning):
    assert warning in loads(constant(header, value)).warnings[0]
