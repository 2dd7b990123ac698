"""Files as people save them give the same result as clean ones."""

import random
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from gridhelm_cosim.support.errors import InputError

CLEAN = "time_s,ghi\n0,654.5\n1,1012.25\n2,700\n"
VALUES = [654.5, 1012.25, 700]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("ghi", "GHI [W/m²]").encode("cp1252"),
        CLEAN.upper().replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN + "# end\n",
        "Roof, west\nExported,2024-03-14\nLatitude,37.7\n,,\n" + CLEAN,
        CLEAN.replace("ghi\n", "ghi\ns,W/m2\n"),
        CLEAN.replace("2,700", "time_s,ghi\n2,700"),
        CLEAN.replace("1012.25", '"1,012.25"'),
        CLEAN.replace("654.5", "６５４．５"),
        CLEAN.removeprefix("time_s,ghi\n"),
        "Zeit;Globalstrahlung\n0;654,5\n1;1.012,25\n2;700\n",
        ",time_s,ghi\n0,0,654.5\n1,1,1012.25\n2,2,700\n",
        "site,t,ghi,note\nwest roof,0,654.5,ok\nwest roof,1,1012.25,\nwest roof,2,700,cleaned today\n",
        "Time [ms],ghi [kW/m2]\n0,0.6545\n1000,1.01225\n2000,0.7\n",
        '"TOA5","roof","CR1000","7"\n"TIMESTAMP","RECORD","Slr"\n"TS","RN","W/m^2"\n"","","Avg"\n'
        + "".join(f'"2024-03-14 12:00:0{row}",{row},{value}\n' for row, value in enumerate(VALUES)),
        "time,ghi\n0 ms,654.5 W/m²\n1000 ms,1012.25 W/m²\n2 s,0.7 kW/m²\n",
        "654.5\n1012.25\n700\n",
        "654,5\n1012,25\n700\n",
        "ghi\n654,5\n1012,25\n700,0\n",
    ],
)
def test_same_as_clean(irradiance, content):
    profile = irradiance(content)
    assert profile.time_s.tolist() == [0, 1, 2]
    assert profile.values[:, 0] == pytest.approx(VALUES)
    assert (profile.column_of, profile.warnings) == ([0, 0], ())


def test_footer_is_ignored_with_a_warning(irradiance):
    profile = irradiance(CLEAN + "Total,2366.75\n", 3)
    assert profile.values[-1, 0] == 700
    assert "line 5" in profile.warnings[0]


def test_whole_numbers_with_a_comma(irradiance):
    assert irradiance("0,600\n1,610\n2,620\n").values[:, 0].tolist() == [600, 610, 620]
    either_way = "654,25\n630,75\n640,50\n"
    with pytest.raises(InputError, match="one number or two"):
        irradiance(either_way)
    assert irradiance(either_way, decimal="comma").values[0].tolist() == [654.25]
    assert irradiance(either_way, decimal="point").values[0].tolist() == [654, 25]


def test_thousands_or_decimals(irradiance):
    text = "t;ghi\n0;990\n1;1.012\n2;995\n"
    with pytest.raises(InputError, match=r"line 3.*irradiance\.decimal"):
        irradiance(text)
    assert irradiance(text, decimal="comma").values[1, 0] == 1012
    assert irradiance(text.replace("995", "995,5")).values[1, 0] == 1012


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1012.25", "1,012.25"), "line 3: more cells"),
        (CLEAN.replace("1012.25", "high"), "line 3, column 'ghi': 'high' is not a number"),
        (CLEAN.replace("1012.25", "inf"), "'inf' is not a number"),
        (CLEAN.replace("1,1012", "one,1012"), "line 3.*'one'"),
        (CLEAN + '3,"7\n' + "4,7\n" * 20, "line 5: a quote"),
        ("time_s,ghi\n", "no rows of numbers"),
        (b"\xd0\xcf\x11\xe0 old Excel", "save it as xlsx"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_damage_is_named(irradiance, content, message):
    with pytest.raises(InputError, match=message):
        irradiance(content)


def test_damaged_first_value_of_a_bare_column_is_reported(irradiance):
    assert "column's name" in irradiance("654.5x\n600\n610\n620\n").warnings[0]


def test_empty_first_cell_of_a_bare_column(irradiance):
    assert irradiance('Roof report\n""\n600\n610\n620\n').values[:, 0].tolist() == [600, 610, 620]
    assert irradiance('ghi\n""\n600\n610\n620\n').values[:, 0].tolist() == [600, 600, 610]


def test_workbook(irradiance, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "roof.xlsx"
    book.active.append(["Notes only"])
    sheet = book.create_sheet("March")
    for row in (["Roof"], [], [None, "Date", "Time", "GHI"]):
        sheet.append(row)
    for second, value in enumerate([654.125, "1012,25", "#N/A", 700]):
        moment = datetime(2024, 3, 1, 12, 0, second)
        sheet.append([None, moment.date(), moment.time(), value])
    book.save(path)
    profile = irradiance(path, 3)
    assert profile.values[:, 0].tolist() == [654.125, 1012.25, 856.125, 700]
    assert "'March'" in profile.description and "2024-03-01 12:00:00" in profile.description

    book.copy_worksheet(sheet)["D4"] = 500
    book.save(path)
    with pytest.raises(InputError, match=r"irradiance\.sheet"):
        irradiance(path)
    assert irradiance(path, sheet="march copy").values[0, 0] == 500


def test_random_dialects_give_the_interpolated_window(irradiance):
    chance = random.Random(5)
    spellings = [None, "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S"]
    for _ in range(150):
        step, count = chance.choice([1, 5, 60]), chance.randint(12, 40)
        times = np.arange(count) * step
        values = np.array([round(chance.uniform(3, 1300), 2) for _ in times])
        delimiter, mark = chance.choice([",.", ";,", ";.", "\t,", "\t.", "|."])
        spelling, missing = chance.choice(spellings), chance.randrange(1, count - 1)
        lines = ["Station 12, roof"] * chance.randint(0, 2) + [f"Time{delimiter}GHI [W/m²]"]
        for row, (time, value) in enumerate(zip(times.tolist(), values, strict=True)):
            moment = datetime(2023, 12, 31, 23, 59, 50) + timedelta(seconds=time)
            cell = chance.choice(["", "NaN", "-7999", "-9999.9", "-99999"]) if row == missing else str(value)
            lines.append(
                f"{moment.strftime(spelling) if spelling else time}{delimiter}{cell.replace('.', mark)}"
            )
            lines += [""] * (chance.random() < 0.1)
        content = (
            chance.choice(["\n", "\r\n"]).join(lines).encode(chance.choice(["utf-8", "utf-16", "cp1252"]))
        )
        start, duration = chance.uniform(0, 3 * step), chance.uniform(step, 8 * step)

        profile = irradiance(content, duration, start=start)
        probes = np.linspace(0, duration, 50)
        expected = np.interp(start + probes, np.delete(times, missing), np.delete(values, missing))
        assert np.interp(probes, profile.time_s, profile.values[:, 0]) == pytest.approx(expected, abs=0.01)


def test_random_damage_gives_a_profile_or_one_line(irradiance, loads):
    chance = random.Random(6)
    stamped = "date,time,load_4_mw,ghi\n" + "".join(
        f"14/03/2024,12:00:0{s}Z,2{s}.5,60{s}\n" for s in range(5)
    )
    for _ in range(400):
        text = list(chance.choice([CLEAN, stamped, "1,5\n2,5\n3,1\n"]))
        for _ in range(chance.randint(1, 4)):
            text[chance.randrange(len(text))] = chance.choice([*',;:."-/\n\t #e09', "", "1e999", "9" * 25])
        for read in (irradiance, loads):
            try:
                profile = read("".join(text), 2)
            except InputError as error:
                assert "data.csv" in str(error) and "\n" not in str(error)
            else:
                assert np.isfinite(profile.values).all() and (np.diff(profile.time_s) > 0).all()
