"""Standard weather formats, on made-up files of two days. The hour that ends at h o'clock has 10 h W/m²."""

import json
from datetime import datetime, timedelta

import pytest

from gridhelm_cosim.support.errors import InputError

# The hours' starts. May and June come from different years, as in a typical year.
STARTS = [
    day + timedelta(hours=hour) for day in (datetime(1985, 5, 31), datetime(1979, 6, 1)) for hour in range(24)
]


def records(spell):
    return "".join(spell(start, start.hour + 1, 10 * start.hour + 10) + "\n" for start in STARTS)


def epw(per_hour=1):
    top = "LOCATION,Nowhere,-,XXX,made up,0,50.0,9.0,5.5,100\n" + "COMMENTS,none\n" * 6 + "DATA PERIODS,1,1\n"
    return top + records(
        lambda start, end, ghi: "\n".join(
            f"{start.year},{start.month},{start.day},{end},60,?9{',1' * 7},{ghi + part}{',2' * 21}"
            for part in range(per_hour)
        )
    )


TMY2 = " 12345 SAN NOWHERE            CA  -8 N 32 44 W 117 10     9\n" + records(
    lambda start, end, ghi: f" {start:%y%m%d}{end:02}00000000{ghi:04}".ljust(142, "0")
)
TMY3 = '1,"NOWHERE",CO,-7.0,40.0,-105.0,1600\n'
TMY3 += "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source\n"
TMY3 += records(lambda start, end, ghi: f"{start:%m/%d/%Y},{end:02}:00,999,{ghi},2")
NSRDB = "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,40,-105,0,1600,-7\n"
NSRDB += "Year,Month,Day,Hour,Minute,Clearsky GHI,GHI\n"
NSRDB += records(lambda start, end, ghi: f"{start.year},{start.month},{start.day},{start.hour},30,999,{ghi}")
SOLARANYWHERE = '0,Nowhere,NA,-5,44.4,-73.2,41,"Type: Typical Year / LatLon Resolution: 0.010"\n'
SOLARANYWHERE += "ObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,Clear Sky GHI\n"
SOLARANYWHERE += records(lambda start, end, ghi: f"{start + timedelta(hours=1):%m/%d/%Y %H:%M},{ghi},999")
PVGIS = "Latitude (decimal degrees):\t45\nLongitude (decimal degrees):\t8\nElevation (m):\t250\n"
PVGIS += "Radiation database:\tmade up\n\nSlope: 30 deg.\ntime,Gb(i),Gd(i),Gr(i),Int\n"
PVGIS += records(lambda start, end, ghi: f"{start:%Y%m%d:%H}10,{ghi - 5},4,1,0.0") + "\nGb(i): Beam (W/m2)\n"
PVGIS_JSON = json.dumps(
    {
        "inputs": {"meteo_data": {"radiation_db": "made up"}},
        "outputs": {
            "months_selected": [],
            "tmy_hourly": [{"time(UTC)": f"{at:%Y%m%d:%H%M}", "G(h)": 10 * at.hour + 10} for at in STARTS],
        },
        "meta": {"inputs": {}},
    }
)
CAMS = "# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s\n"
CAMS += "# Observation period;TOA;Clear sky GHI;GHI\n" + "".join(
    f"1985-05-31T12:{minute:02}:00.0/1985-05-31T12:{minute + 15}:00.0;300;250;{energy}\n"
    for minute, energy in [(0, 32.5), (15, 10), (30, 20)]
)
BSRN = "*U0001\n 21  5 1985  1\n*U0004\n -1 -1 -1\n 13  2\nNowhere\n" + f"{'-':21}-\n{'-':16}-\n"
BSRN += " 136.815 186.944  491 06610\n -1 -1 -1\n   0  1  -1 -1\n*U0100\n" + "".join(
    f" 31 {minute:4}   {ghi:4}   1.0  100  999    800   1.0  700  900\n"
    f"{'':11}  90   1.0   80   95    300   1.0  290  310     20.0  50.0  960\n"
    for minute, ghi in [(720, 130), (721, -999), (722, 150)]
)


@pytest.mark.parametrize(
    ("name", "text", "start"),
    [
        ("EPW", epw(), "1985-05-31T06:30Z"),
        ("TMY2", TMY2, "1985-05-31T20:00Z"),
        ("TMY3", TMY3, "1985-05-31T20:00Z"),
        ("NSRDB", NSRDB, "1985-05-31T05:30-07:00"),
        ("SolarAnywhere", SOLARANYWHERE, "1985-05-31T18:00Z"),
        ("PVGIS", PVGIS, "1985-05-31T12:10Z"),
        ("PVGIS", PVGIS_JSON, "1985-05-31T12:00Z"),
        ("CAMS", CAMS, "1985-05-31T12:00Z"),
        ("BSRN", BSRN, "1985-05-31T12:00Z"),
    ],
    ids=lambda value: value[:13],
)
def test_the_hour_after_noon_in_the_formats_zone(irradiance, name, text, start):
    profile = irradiance(text.replace("\n", "\r\n").encode("utf-8-sig"), start=start)
    assert (profile.values[0].tolist(), profile.column_of) == ([130], [0, 0])
    assert f"({name})" in profile.description


@pytest.mark.parametrize("text", [epw(), TMY2, TMY3, NSRDB, SOLARANYWHERE, PVGIS, PVGIS_JSON], ids=range(7))
def test_typical_years_play_through(irradiance, text):
    profile = irradiance(text, 47 * 3600)
    assert (profile.values[:, 0].tolist(), profile.warnings) == (list(range(10, 250, 10)) * 2, ())


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (TMY3.replace(",", ";").replace("-7.0", "-7,0"), "1985-05-31T20:00Z"),
        (TMY3.replace("NOWHERE", "HERE, THERE"), "1985-05-31T20:00Z"),
        (NSRDB.replace(",0,1600", ",5.5,1600"), "1985-05-31T07:00Z"),
        (SOLARANYWHERE.replace(",", "\t"), "1985-05-31T18:00Z"),
        (CAMS.split("\n", 1)[1], "1985-05-31T12:00Z"),
        (CAMS.upper(), "1985-05-31T12:00Z"),
        (PVGIS.replace("Elevation (m):\t250\n", ""), "1985-05-31T12:10Z"),
    ],
    ids=range(7),
)
def test_a_file_that_pvlib_refuses_is_still_a_table(irradiance, text, start):
    profile = irradiance(text, start=start)
    assert profile.values[0].tolist() == [130] and "plain table" in profile.description


def test_epw_with_several_records_an_hour(irradiance):
    profile = irradiance(epw(4), 3600, start="May 31 12:00")
    assert profile.values[:, 0].tolist() == [130, 131, 132, 133, 140]


def test_the_users_keys_are_about_the_files_own_numbers(irradiance):
    assert irradiance(CAMS, scale=4).values[0, 0] == irradiance(CAMS, unit="Wh/m2").values[0, 0] == 130
    assert irradiance(epw(), columns=["column 14"], interval=1).values[:, 0].tolist() == [10, 20, 30]
    assert irradiance(NSRDB, columns=["clearsky ghi"]).values[0, 0] == 999


def test_a_damaged_file_is_named(irradiance):
    with pytest.raises(InputError, match="looks like EPW, but pvlib cannot read it"):
        irradiance(epw().replace("1985,5,31,7,", "1985,5,77,7,"))
