"""Station formats, on made-up files; pvlib is the independent reader."""

import pytest
from pvlib import iotools

from gridhelm_cosim.support.errors import InputError


def test_oahu_window_of_the_paper(irradiance):
    lines = []
    for moment in range(11 * 3600 + 55 * 60, 12 * 3600 + 60):
        sensors = [100 + 10 * sensor + (moment - 43_000) / 1000 for sensor in range(19)]
        if moment == 43_100:
            sensors[0] = -99999
        hhmm = moment // 3600 * 100 + moment // 60 % 60
        lines.append(",".join(map(str, [moment % 60, 2011, 274, hhmm, *sensors])))
    text = "\n".join(lines)

    profile = irradiance(text, 200, start="11:56:40")
    assert profile.values[[0, 100, 200]].ravel() == pytest.approx([100, 110, 100.1, 110.1, 100.2, 110.2])
    assert "NREL Oahu" in profile.description and "2011-10-01 11:56:40 UTC-10:00" in profile.description
    assert len(profile.warnings) == 1
    # The ninth and the eleventh sensor are tilted.
    assert irradiance(text, arrays=range(10), start="11:56:40").values[0, 7:].tolist() == [170, 190, 210]
    assert irradiance(text, columns=["dh8"], start="11:56:40").values[0].tolist() == [280]


def test_midc(irradiance, saved):
    text = "DATE (MM/DD/YYYY),MST,Global PSP (Accumulated) [kWhr/m^2],Global PSP [W/m^2],Temp [deg C]\n"
    text += "".join(f"10/04/2018,06:1{minute},0.1,{minute * 3.5 - 4},-4.6\n" for minute in range(4))
    reference = iotools.read_midc(saved(text))["Global PSP [W/m^2]"]
    profile = irradiance(text, 180, start=reference.index[0].tz_convert("UTC").isoformat())
    assert profile.values[:, 0].tolist() == reference.clip(lower=0).tolist() == [0, 0, 3, 6.5]
    with pytest.raises(InputError, match="unit is not W/m²"):
        irradiance(text, columns=["Temp"])


@pytest.mark.parametrize("unnamed", ["", ",-7999,0"])
def test_midc_raw(irradiance, saved, unnamed):
    text = ",Year,DOY,CST,Direct Normal [W/m^2],Global (stdev) [W/m^2],Global Horizontal [W/m^2]\n"
    for hhmm, value in [(958, 500), (959, -7999), (1000, 520), (1001, 535)]:
        text += f"0,2019,319,{hhmm},900,0.1,{value}{unnamed}\n"
    reference = iotools.read_midc(saved(text), raw_data=True, usecols=range(7))
    profile = irradiance(text, 120, start=reference.index[1].tz_convert("UTC").isoformat())
    assert profile.values[:, 0].tolist() == [510, 520, 535]


def test_surfrad(irradiance, saved):
    text = " Nowhere\n   37.70  105.92 2317 m version 1\n"
    for minute, (value, flag) in enumerate([(500, 0), (-9999.9, 1), (520, 0), (3, 2), (540, 0)]):
        text += f" 2016  32  2  1 19 {minute:2} 19.000  60.00 {value:7.1f} {flag}" + "    12.5 0" * 19 + "\n"
    reference = iotools.read_surfrad(saved(text))[0]
    profile = irradiance(text, 240, start=reference.index[0].isoformat())
    assert profile.values[:, 0].tolist() == [500, 510, 520, 530, 540]
    assert profile.values[::2, 0].tolist() == reference["ghi"].iloc[::2].tolist()
