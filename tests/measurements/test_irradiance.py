"""Which column feeds which array, and in which unit."""

import subprocess
import sys

import pytest

from gridhelm_cosim.support.errors import InputError


def constant(header, row):
    return f"time_s,{header}\n" + "".join(f"{time},{row}\n" for time in range(3))


@pytest.mark.parametrize(
    ("header", "keys", "expected"),
    [
        ("ghi_1,ghi_2,temp", {}, [100, 200]),
        ("ghi_2,ghi_1,temp", {}, [200, 100]),
        ("west,east,wind [m/s]", {}, [100, 200]),
        ("p_1_mw,irradiance_1_w_m2,irradiance_8_w_m2", {"arrays": [8, 1]}, [300, 200]),
        ("dni,ghi,dhi", {}, [200, 200]),
        ("a,b,c", {"arrays": [1, 2, 3, 4]}, [100, 200, 300, 100]),
        ("a,b,C [W/m2]", {"columns": ["c", "A"]}, [300, 100]),
    ],
)
def test_columns_for_arrays(irradiance, header, keys, expected):
    profile = irradiance(constant(header, "100,200,300"), **keys)
    assert profile.values[0, profile.column_of].tolist() == expected


def test_description_says_that_columns_are_reused(irradiance):
    description = irradiance(constant("a,b", "100,200"), arrays=[1, 2, 3]).description
    assert description == "data.csv: 'a', 'b', reused in turn for the 3 arrays; 2 s from 0 s"


@pytest.mark.parametrize(
    ("header", "row", "keys", "message"),
    [
        ("a,b,c", "100,200,300", {}, "'a', 'b', 'c'.*--columns"),
        ("dni,dhi", "100,200", {}, "'dni', 'dhi'.*--columns"),
        ("ghi", "100", {"columns": ["gi"]}, "no column 'gi'.*'ghi'"),
        ("ghi", "100", {"columns": ["time_s"]}, "holds the time"),
        ("ghi", "0.65", {}, "looks like kW/m²"),
        ("ghi", "65000", {}, "line 2.*another unit"),
        ("ghi [kW/m2]", "650", {}, "another unit"),
        ("ghi", "-300", {}, "not possible"),
        ("ghi", "-7999", {}, "only missing values"),
    ],
)
def test_refusals(irradiance, header, row, keys, message):
    with pytest.raises(InputError, match=message):
        irradiance(constant(header, row), **keys)


def test_unit_and_scale(irradiance):
    assert irradiance(constant("ghi", 0.5), unit="kW/m2").values[0, 0] == 500
    assert irradiance(constant("ghi", 0.5), unit="W/m2").values[0, 0] == 0.5
    assert irradiance(constant("ghi [Wh/m2]", 10), scale=60).values[0, 0] == 600


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0\n0\n0\n", [0, 0, 0]),
        ("-2.5\n-0.4\n1.2\n", [0, 0, 1.2]),
        ("0\n0.4\n1.2\n", [0, 0.4, 1.2]),
        ("0.3\n0.4\n1.2\n600\n", [0.3, 0.4, 1.2]),
        ("time,ghi\n05:40:00,0.3\n05:40:01,0.4\n05:40:02,1.2\n", [0.3, 0.4, 1.2]),
    ],
)
def test_night_and_dawn_are_not_another_unit(irradiance, content, expected):
    assert irradiance(content).values[:, 0].tolist() == expected


def test_import_is_light():
    code = (
        "import sys, gridhelm_cosim.readers.measurements; "
        "sys.exit(bool({'pandas', 'openpyxl', 'pvlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
