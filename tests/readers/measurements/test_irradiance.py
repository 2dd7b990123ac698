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
        ("GHI_Max,GHI_Avg,GHI_Std", {}, [200, 200]),
        ("ghi source,ghi,ghi uncertainty", {}, [200, 200]),
        ("ghi_forecast,ghi,ghi_xyz", {}, [200, 200]),
        ("ghi_1_avg,ghi_1_max,ghi_2_avg", {}, [100, 300]),
        ("ghi_barn,ghi_school,rh", {}, [100, 200]),
        ("ghi_roof,ghi_barn,rh", {}, [100, 200]),
        ("DH3,AP1,temp", {}, [100, 200]),
        ("SW [W/m2],LWdown [W/m2],net [W/m2]", {}, [100, 100]),
        ("Ghi10,Ghi,Ghi90", {}, [200, 200]),
        ("irradiance_mill_w_m2,irradiance_h_28_w_m2,rh", {"arrays": ["h-28", "mill"]}, [200, 100]),
        ("cosmic_radiation,shortwave_radiation,rh", {}, [200, 200]),
        ("H_sun,G(i),T2m", {}, [200, 200]),
        ("a,b,c", {"arrays": [1, 2, 3, 4]}, [100, 200, 300, 100]),
        ("a,b,C [W/m2]", {"columns": ["c", "A"]}, [300, 100]),
    ],
)
def test_columns_for_arrays(irradiance, header, keys, expected):
    profile = irradiance(constant(header, "100,200,300"), **keys)
    assert profile.values[0, profile.column_of].tolist() == expected


def test_one_kind_at_places_with_any_name(irradiance):
    assert irradiance(constant("barn_irradiance,mill_irradiance", "700,640")).values[0].tolist() == [700, 640]


def test_a_unit_in_the_notes_does_not_make_other_columns_irradiance(irradiance):
    header = "Mast [m],DIF [W/m**2],SWD max [W/m**2],SWD [W/m**2]"
    profile = irradiance("Radiation in W/m**2\n" + constant(header, "10,90,660,640"))
    assert profile.values[0].tolist() == [640]


def test_description_says_that_columns_are_reused(irradiance):
    description = irradiance(constant("a,b", "100,200"), arrays=[1, 2, 3]).description
    assert description.startswith("data.csv: 'a', 'b', reused in turn for the 3 arrays")


def test_description_says_what_was_read(irradiance):
    text = "time,ghi [kW/m2]\n" + "".join(f"2024-06-15 12:0{row}+02:00,0.{row + 5}\n" for row in range(4))
    assert irradiance(text, 90, start="12:01").description == (
        "data.csv: 'ghi [kW/m2]' for all arrays, in kW/m²; rows 60 s apart, by 'time'; "
        "90 s from 2024-06-15 12:01:00 UTC+02:00; 600 to 750 W/m²"
    )


def test_a_dark_window_is_reported_with_a_bright_start(irradiance):
    text = "time,ghi\n" + "".join(f"2024-06-15 {hour}:00,{800 * (hour == 9)}\n" for hour in range(12))
    (warning,) = irradiance(text).warnings
    assert "the sun never shines" in warning
    bright = irradiance(text, start=warning.split('"')[1])
    assert (bright.values[0, 0], bright.warnings) == (800, ())


@pytest.mark.parametrize(
    ("header", "row", "keys", "message"),
    [
        ("a,b,c", "100,200,300", {}, "'a', 'b', 'c'.*--columns"),
        ("ghi_min,ghi_max", "100,200", {}, "cannot tell which"),
        ("pyr,pac", "700,900", {}, "cannot tell which"),
        ("solar_radiation,astronomical_radiation", "800,1100", {}, "cannot tell which"),
        ("G,P", "700,900", {}, "cannot tell which"),
        ("a,b", "700,2", {}, "cannot tell which"),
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


def ten_minutes(header, cells):
    return f"time,{header}\n" + "".join(f"2024-06-15 12:{row}0,{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (ten_minutes("ghi [Wh/m2]", [150, 100, 125]), {}),
        (ten_minutes("Global (kJ m-2)", [540, 360, 450]), {}),
        (ten_minutes("GS (watt-hours per square metre)", [150, 100, 125]), {}),
        (ten_minutes("GS", [54, 36, 45]), {"unit": "J/cm2"}),
        ("# Sums in J/cm²\n" + ten_minutes("GS", [54, 36, 45]), {}),
        ("SW: Wh/m^2\nT2M: C\n" + ten_minutes("T2M,SW", ["20,150", "20,100", "20,125"]), {}),
        ("Yearly sum: 1200 kWh/m2\n" + ten_minutes("ghi", [900, 600, 750]), {}),
        (ten_minutes("ghi", ["0.9 kW/m²", "600 W/m²", "750W/m2"]), {}),
    ],
)
def test_energy_and_units_outside_the_header(irradiance, text, keys):
    profile = irradiance(text, 1200, **keys)
    assert profile.values[:, 0] == pytest.approx([900, 600, 750])
    assert profile.warnings == ()


def test_doubtful_energy_is_asked_about(irradiance):
    assert "no unit is stated" in irradiance(ten_minutes("GS", [54, 36, 45])).warnings[0]
    with pytest.raises(InputError, match="never fall"):
        irradiance(ten_minutes("ghi [Wh/m2]", [0, 100, 250]))
    with pytest.raises(InputError, match=r"no steady period.*interval"):
        irradiance("ghi [Wh/m2]\n15\n10\n12\n")
    assert irradiance("ghi [Wh/m2]\n15\n10\n12\n", interval=60).values[0, 0] == 900


def test_import_is_light():
    code = (
        "import sys, gridhelm_cosim.readers.measurements; "
        "sys.exit(bool({'pandas', 'openpyxl', 'pvlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
