"""Exports of databases, dashboards and market platforms. Values count up from 500 with the time."""

import gzip
import random
from datetime import datetime, timedelta

import pytest

from gridhelm_cosim.support.errors import InputError

HOURS = [datetime(2024, 6, 14) + timedelta(hours=hour) for hour in range(72)]
NOON = "2024-06-15 12:00"  # row 36


def export(header, spell, moments=HOURS):
    """`spell` is a function of the moment, or a pattern with {0} for it and {1} for an hour later."""
    cell = spell if callable(spell) else lambda moment: spell.format(moment, moment + timedelta(hours=1))
    return f"{header},ghi\n" + "".join(f"{cell(moment)},{500 + row}\n" for row, moment in enumerate(moments))


def day_number(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def hour_ending(moment):
    before = moment - timedelta(hours=1)
    return f"{before:%Y-%m-%d},{before.hour + 1}"


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("header", "spell", "keys"),
    [
        ("period", "{0:%Y-%m-%dT%H:%M:%S}/{1:%Y-%m-%dT%H:%M:%S}", {}),
        ("MTU (CET/CEST)", "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}", {}),
        ("MTU", "{0:%d/%m/%Y %H:%M} (CEST) - {1:%d/%m/%Y %H:%M} (CEST)", {}),
        ("time", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}", {}),
        ("date,time", "{0:%Y-%m-%d},{0:%H:%M}-{1:%H:%M}", {}),
        ("date,hours", "{0:%d-%m-%Y},{0:%H} - {1:%H}", {}),
        ("Date,Hour Ending", hour_ending, {}),
        ("OPR_DT,HE", hour_ending, {}),
        ("YEAR,MO,DY,HR", "{0.year},{0.month},{0.day},{0.hour}", {}),
        ("Month,Day,Hour", "{0.month},{0.day},{0.hour}", {}),
        ("Date/Time", "{0:%m/%d  %H:%M:%S}", {}),
        ("Zeit", "{0:%d.%m. %H:%M}", {}),
        ("time", "Jun {0.day} {0:%H:%M}", {}),
        ("YYYYMMDD,HH", "{0:%Y%m%d},{0.hour}", {}),
        ("date,time", "{0:%Y-%m-%d},{0:%H%M}", {}),
        ("time", "{0:%c}", {"time_format": "%c"}),
        ("MESS_DATUM", "{0:%Y%m%d%H}", {}),
        ("time", lambda moment: f"{day_number(moment):.5f}", {}),
        ("date,time", lambda moment: f"{int(day_number(moment))},{moment.hour / 24:.6f}", {}),
        ("_start,_time", "2024-06-01T00:00:00Z,{0:%Y-%m-%dT%H:%M:%SZ}", {}),
        ("x", lambda moment: day_number(moment), {"time_column": "x", "time_unit": "d"}),
        ("a,b,c,d", "{0.year},{0.month},{0.day},{0.hour}", {"time_column": "a,b,c,d"}),
        (
            "a,b,c",
            "{0.hour}00,{0:%j},{0.year}",
            {"time_column": ["c", "b", "a"], "time_format": "%Y %j %H%M"},
        ),
        ("when", "{0:%Hh%M le %d-%m-%Y}", {"time_column": "when", "time_format": "%Hh%M le %d-%m-%Y"}),
        ("date,time", "{0:%Y-%m-%d},{0.hour}00", {"time_unit": "hhmm"}),
        ("date,period", "{0:%Y-%m-%d},x", {"interval": 3600}),
    ],
)
def test_time_spellings(irradiance, header, spell, keys, newest_first):
    first, *lines = export(header, spell).splitlines(keepends=True)
    profile = irradiance(first + "".join(lines[:: -1 if newest_first else 1]), 7200, start=NOON, **keys)
    assert (profile.time_s.tolist(), profile.values[:, 0].tolist()) == ([0, 3600, 7200], [536, 537, 538])


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("when", "{0:%Hh%M le %d-%m-%Y}"),
        ("a,b,c,d", "{0.year},{0.month},{0.day},{0.hour}"),
        ("station,uur", "7,{0.hour}"),
        (",x", lambda moment: f"{HOURS.index(moment)},{moment:%Hh %d.%m}"),
        ("date,time", "{0:%Y-%m-%d},{0.hour}"),
        ("date,period", "{0:%Y-%m-%d},x"),
    ],
)
def test_rows_are_not_counted_while_a_column_could_be_the_time(irradiance, header, spell):
    with pytest.raises(InputError, match=r"irradiance\.(interval|time_unit)"):
        irradiance(export(header, spell))
    assert irradiance(export(header, spell), start=7200, interval=3600).values[0, 0] == 502


def test_interval_overrides_times_that_lost_their_seconds(irradiance):
    text = export("time", "{0:%Y-%m-%d %H:%M}", [HOURS[0] + timedelta(seconds=row) for row in range(180)])
    with pytest.raises(InputError, match=r"second, different value.*interval"):
        irradiance(text)
    assert irradiance(text, interval=1, start="00:01:30").values[:, 0].tolist() == [590, 591, 592]


def test_seconds_of_the_day_are_not_day_numbers(irradiance):
    profile = irradiance(export("time", lambda moment: 45_000 + HOURS.index(moment) / 10), 0.2)
    assert profile.values[:, 0].tolist() == [500, 501, 502]
    assert "time_unit=d" in profile.warnings[0]


def test_a_zone_with_summer_time_in_the_header(irradiance):
    text = export("Time (CET/CEST)", "{0:%d.%m.%Y %H:%M}")
    assert irradiance(text, start="2024-06-15T10:00Z").values[0, 0] == 536
    text = "Site,Time zone\nroof,5.5\n" + export("time", "{0}")
    assert irradiance(text, start="2024-06-15T06:30Z").values[0, 0] == 536
    assert irradiance(text, start="2024-06-15T12:00Z", time_zone="UTC").values[0, 0] == 536


def test_typical_years_play_in_calendar_order(irradiance):
    chance = random.Random(3)
    days = [datetime(2001, 1, 1, 12) + timedelta(days=day) for day in range(365)]
    for _ in range(10):
        years = [chance.randint(1995, 2020) for _ in range(12)]
        moments = [day.replace(year=years[day.month - 1]) for day in days]
        text, row = export("time", "{0}", moments), chance.randrange(364)
        assert irradiance(text, 364 * 86_400).values[:, 0].tolist() == list(range(500, 865))
        for start in (moments[row], days[row], f"{days[row]:%b %d %H:%M}"):
            profile = irradiance(text, start=start)
            assert profile.values[0, 0] == 500 + row and str(moments[row]) in profile.description


@pytest.mark.parametrize("wrong", ["1970-01-01 00:00:00", "2024-06-16 20:30:00", "2024-06-1", "garbled"])
def test_disorder_matters_only_in_the_window(irradiance, wrong):
    text = export("time", "{0}").replace("2024-06-14 10:00:00", wrong)
    assert irradiance(text, 3600, start=NOON).values[:, 0].tolist() == [536, 537]
    with pytest.raises(InputError, match=r"line 1[23]"):
        irradiance(text, 4 * 3600, start="2024-06-14 08:00")


def long_rows(pattern, lag_s=0):
    return [
        pattern.format(HOURS[0] + timedelta(seconds=60 * row + lag_s * index), sensor, base + row)
        for index, (sensor, base) in enumerate([("ghi_east", 500), ("air_temp", 20), ("ghi_west", 700)])
        for row in range(6)
    ]


@pytest.mark.parametrize("arrange", [list, sorted, lambda rows: sorted(rows, reverse=True)])
@pytest.mark.parametrize(
    ("header", "pattern", "lag_s", "keys"),
    [
        ("time,sensor,value", "{},{},{}", 0, {}),
        ("time,what,value,quality", "{},{},{},good", 0, {}),
        ("last_changed,entity_id,state", "{},sensor.{},{}", 0.001, {}),
        ("time,what,x", "{},{},{}", 0.001, {"sensor_column": "what"}),
        ("time,name,x", "{},{},{}", 0, {"columns": ["ghi_east", "ghi_west"]}),
    ],
)
def test_one_row_for_each_sensor_and_time(irradiance, header, pattern, lag_s, keys, arrange):
    profile = irradiance("\n".join([header, *arrange(long_rows(pattern, lag_s))]), 120, **keys)
    ends = profile.values[[0, -1]].ravel()
    assert sorted(ends) == pytest.approx([500, 502, 700, 702], abs=1e-3)
    assert not any("gap" in warning for warning in profile.warnings)


def test_annotated_query_with_several_tables(irradiance):
    top = "#group,false,false,true,false,false,true\n#default,_result,,,,,\n"
    top += ",result,table,_start,_time,_value,_field\n"
    rows = long_rows("{0:%Y-%m-%dT%H:%M:%SZ},{2},{1}")
    text = "".join(
        top * (row % 6 == 0) + f",,{row // 6},2024-06-01T00:00:00Z,{cells}\n"
        for row, cells in enumerate(rows)
    )
    assert irradiance(text, 60).values.tolist() == [[500, 700], [501, 701]]
    assert irradiance(text[: text.index(top, 1)], 60).values.tolist() == [[500], [501]]


def test_a_column_of_units(irradiance):
    text = "time_s,sensor,value,unit\n" + "".join(f"{t},s1,0.7,kW/m2\n{t},s2,21,°C\n" for t in range(3))
    assert irradiance(text).values[0].tolist() == [700]


def test_a_status_column_is_no_sensor(irradiance):
    text = "time_s,ghi,wind from\n" + "".join(f"{t},{500 + t},{'NS'[t % 2]}\n" for t in range(8))
    assert irradiance(text).values[:, 0].tolist() == [500, 501, 502]


@pytest.mark.parametrize(
    ("word", "keys"), [("unavailable", {}), ("Unknown", {}), ("kaputt", {"missing": "kaputt"})]
)
def test_words_for_a_gap(irradiance, word, keys):
    profile = irradiance(f"state,time_s\n500,0\n{word},1\n700,2\n700,3\n", **keys)
    assert profile.values[:, 0].tolist() == [500, 600, 700]
    assert "bridged" in profile.warnings[0]


@pytest.mark.parametrize("rows", [5, 72])
@pytest.mark.parametrize("spell", ["{0}", HOURS.index])
def test_small_tables_around_the_data(irradiance, rows, spell):
    months = "month,year\n" + "".join(f"{month},2018\n" for month in range(1, 13))
    data = export("time [h]", spell, HOURS[:rows])
    text = f"Latitude: 50\n{months}\nsensor,tilt,azimuth\n1,30,180\n2,30,90\n\n{data}"
    assert irradiance(text, 3600).values[:, 0].tolist() == [500, 501]
    assert irradiance(data + "\nday,sum,peak\n1,3,4\n2,3,4\n", 3600).values[:, 0].tolist() == [500, 501]


def test_the_user_describes_the_layout(irradiance):
    text = "9|1|2\n9|1|2\n0|1|8\n" + "".join(f"{row}|{500 + row}|a;b;c\n" for row in range(3))
    keys = {"delimiter": "bar", "header_line": 3, "time_column": "0", "columns": ["1"]}
    assert irradiance(text, **keys).values[:, 0].tolist() == [500, 501, 502]
    assert irradiance("h\n500\n510\n505\n", columns=["h"], interval=1).values[1, 0] == 510


def test_gzip(irradiance):
    packed = gzip.compress(export("time", "{0}").encode())
    assert irradiance(packed, start=NOON).values[0, 0] == 536
    with pytest.raises(InputError, match="damaged gzip"):
        irradiance(packed[:-20])
