"""Timestamps, time zones, the window and its gaps."""

from datetime import datetime, time

import pytest

from gridhelm_cosim.support.errors import InputError


def table(times, header="time"):
    """Values count up from 500, so that a value tells its row."""
    return f"{header},ghi\n" + "".join(f"{moment},{500 + row}\n" for row, moment in enumerate(times))


def minutes(pattern, header="time"):
    return table([pattern.format(minute) for minute in range(4)], header)


def seconds(values):
    return "time_s,ghi\n" + "".join(f"{row},{value}\n" for row, value in enumerate(values))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "2024-03-14T13:0{}:00.000+01:00"),
        ("time", "2024/3/14 13:0{}"),
        ("time", "14.03.24 13:0{}"),
        ("time", "3/14/2024 1:0{} PM"),
        ("time", '"Thu, March 14, 2024 13:0{}:00 GMT"'),
        ("time", "14-Mär-2024 13:0{}"),
        ("time", "20240314130{}00"),
        ("date,time", "20240314,13:0{}"),
        ("time,date", "13:0{},14/03/2024"),
        ("date,time [min]", "2024-03-14,78{}"),
        ("Year,Month,Day,Hour,Minute", "2024,3,14,13,{}"),
    ],
)
def test_date_spellings(irradiance, header, pattern):
    profile = irradiance(minutes(pattern, header), 60, start="2024-03-14 13:01")
    assert (profile.time_s.tolist(), profile.values[:, 0].tolist()) == ([0, 60], [501, 502])


@pytest.mark.parametrize(
    "times", [[1710421200, 1710421260], [1710421200000, 1710421260000], [45365.541666667, 45365.542361111]]
)
def test_timestamps_as_numbers(irradiance, times):
    assert irradiance(table(times, "timestamp"), start="2024-03-14 13:00:30").values[0, 0] == 500.5


@pytest.mark.parametrize(
    "start",
    [90, "90", "1:01:30 pm", "2024-03-14T12:01:30Z", time(13, 1, 30), datetime(2024, 3, 14, 13, 1, 30)],
)
def test_start_spellings(irradiance, start):
    profile = irradiance(minutes("2024-03-14 13:0{}+01:00"), start=start)
    assert profile.values[0, 0] == 501.5
    assert "2 s from 2024-03-14 13:01:30 UTC+01:00" in profile.description


def test_start_counts_on_the_files_own_seconds(irradiance):
    assert irradiance(table(range(100, 110)), start=103).values[0, 0] == 503


def test_ambiguous_date(irradiance):
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024' is ambiguous.*date_order"):
        irradiance(minutes("01/02/2024 13:0{}"))
    assert "2024-02-01" in irradiance(minutes("01/02/2024 13:0{}"), date_order="DMY").description
    assert "2024-01-02" in irradiance(minutes("01/02/2024 13:0{}", "Time (MM/DD/YYYY)")).description


def test_times_of_day_pass_midnight(irradiance):
    assert irradiance(table(["23:59", "00:00", "00:01"]), start="00:00:30").values[0, 0] == 501.5


def test_end_of_summer_time(irradiance):
    text = table(f"2024-10-27 {moment}" for moment in ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"])
    with pytest.raises(InputError, match=r"line 5: time runs backwards.*time_zone"):
        irradiance(text)
    with pytest.raises(InputError, match="ambiguous"):
        irradiance(text, time_zone="Europe/Berlin", start="02:30")
    assert irradiance(text, time_zone="Europe/Berlin", start="02:30+01:00").values[0, 0] == 504


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (table([0, 1, 3, 2]), {}, "line 5: time runs backwards, from 3 s to 2 s"),
        (table([0, 1, 1, 2]), {}, "line 4.*second, different value"),
        (table(range(5)), {"start": 9}, "outside the data; the data run from 0 s to 4 s"),
        (table(range(5)), {"start": -1}, "outside the data"),
        (table(range(5)), {"start": 2, "duration": 4}, "--duration 3 or less"),
        (table(range(5)), {"start": "noon"}, "neither seconds"),
        (table(range(5)), {"start": "2024-03-14 12:00"}, "the file has none"),
        (table(range(5), "x"), {}, "time_column"),
        (minutes("2024-03-14 13:0{}"), {"start": "13:01Z"}, "file states none"),
        (minutes("2024-03-14 13:0{}"), {"time_zone": "Mars/Olympus"}, "unknown"),
        (minutes("2024-03-14 13:0{} IST"), {}, "ambiguous time zone"),
        (minutes("2024-02-30 13:0{}"), {}, "line 2.*no valid date"),
        (minutes("2024-03-31 02:0{}"), {"time_zone": "Europe/Berlin"}, "does not exist"),
        (table(["2024-03-14 13:00Z", "2024-03-14 13:01"]), {}, "line 3.*only some rows"),
        (table(["2024-03-14 09:00", "2024-03-15 18:00"]), {"start": "12:00"}, "ambiguous"),
    ],
)
def test_time_errors(irradiance, content, keys, message):
    with pytest.raises(InputError, match=message):
        irradiance(content, **keys)


def test_last_sample_is_held_for_one_interval(irradiance):
    profile = irradiance("500\n600\n700\n", 1.5, interval=0.5)
    assert (profile.time_s.tolist(), profile.values[:, 0].tolist()) == (
        [0, 0.5, 1, 1.5],
        [500, 600, 700, 700],
    )
    assert profile.warnings == ()


@pytest.mark.parametrize("marker", ["-7999", "-9999.9", "-99999.0", "", "NaN", "#N/A", "9999", "-1"])
def test_short_gap_is_bridged(irradiance, marker):
    profile = irradiance(seconds([500, marker, 700, 710]), missing=[-1])
    assert profile.values[:, 0].tolist() == [500, 600, 700]
    assert profile.warnings == ("data.csv, line 3, column 'ghi': bridged a gap of 2 s, from 0 s to 2 s",)


@pytest.mark.parametrize("values", [["", 600, 600, 600], [600, 600, "", ""]])
def test_short_gap_at_an_end_holds_the_nearest_value(irradiance, values):
    profile = irradiance(seconds(values), 3)
    assert profile.values[:, 0].tolist() == [600] * 4
    assert "bridged" in profile.warnings[0]


@pytest.mark.parametrize(
    "content", [seconds([500] * 10 + [-7999] * 30 + [500] * 10), table([*range(10), *range(40, 50)])]
)
def test_long_gap_matters_only_in_the_window(irradiance, content):
    assert irradiance(content, 9).warnings == irradiance(content, 9, start=40).warnings == ()
    for start in (8, 20, 39):
        with pytest.raises(InputError, match=r"gap of 31 s, from 9 s to 40 s.*max_gap=31"):
            irradiance(content, start=start)
    assert "bridged" in irradiance(content, 45, max_gap=31).warnings[0]


def test_breakpoints_are_not_gaps(irradiance):
    profile = irradiance(table([0, 30, 30.1, 200]), 200)
    assert (profile.time_s.tolist(), profile.warnings) == ([0, 30, 30.1, 200], ())


def test_empty_line_in_a_bare_column_is_reported(irradiance):
    assert "not counted as a sample" in irradiance("500\n510\n\n520\n").warnings[0]


@pytest.mark.parametrize("first", ["", "x0"])
def test_first_row_without_a_time_is_reported(irradiance, first):
    assert "line 2" in irradiance(table([first, 1, 2, 3])).warnings[0]


def test_rising_values_are_not_taken_for_the_time(irradiance):
    text = "600.5,300\n610,200\n615,220\n"
    with pytest.raises(InputError, match="counts up"):
        irradiance(text)
    assert irradiance(text, interval=1).values[0].tolist() == [600.5, 300]


def test_too_many_rows(irradiance):
    with pytest.raises(InputError, match="3,000,000 rows"):
        irradiance("5\n" * 3_000_001)
