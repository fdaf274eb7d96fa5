"""A word about zone or interval is understood, or the file is refused by it."""

from datetime import datetime, time
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest

from vppmodels.errors import InputError
from vppmodels.io import Dialect, read_series
from vppmodels.io.series import TimeTable, read_timed

CHICAGO = "America/Chicago"


@pytest.fixture
def read(tmp_path):
    def read_text(text, zone=None, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        dialect = Dialect(**keys)
        return TimeTable.of(read_timed(tmp_path / "t.csv", ["x"], dialect), dialect, zone).values(
            ["x"]
        )["x"]

    return read_text


def hours_behind(series):
    return (series.index[0] - pd.Timestamp("2023-07-14 12:00Z")) / pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("head", "hours"),
    [
        ("Time (US/Pacific)", 7),
        ("Time (Etc/GMT+3)", 3),
        ("Time [America/Indiana/Indianapolis]", 4),
        ("Time (America/Port-au-Prince)", 4),
        ("Time (CEST)", -2),
        ("Time (CET)", -2),
        ("Zeit (MEZ/MESZ)", -2),
        ("Time (EST)", 5),
        ("Time (EST/EDT)", 4),
        ("Time (GMT/BST)", -1),
        ("Time (AEST)", -10),
        ("time_pdt", 7),
        ("Time (PT)", 7),
        ("Time (Eastern)", 4),
        ("Pacific Standard Time", 8),
        ("Central European Time", -2),
        ("Time (UTC\u221203:30)", 3.5),
        ("Time (+05:30)", -5.5),
        ("time_utc_plus_1", -1),
        ("Time (Amsterdam)", -2),
        ("Time (New York)", 4),
        ("HourUTC", 0),
        ("DATETIMEUTC", 0),
        ("HourDK", -2),
        ("Local time", -9),
        ("Date et heure", -9),
        ("START_DT", -9),
        ("Time (yyyy-mm-dd hh:mm)", -9),
        ("All times in UTC\ntime", 0),
        ("# Time zone: Europe/Athens\ntime", -3),
        ("Times are Eastern Prevailing Time\ntime", 4),
        ("Load of the WEST zone, Central region\ntime", -9),
        ("Exported 2023-08-01 09:30 UTC\ntime", -9),
        ("HourEnding", -10),
        ("IntervalEnd", -10),
        ("PERIODEND", -10),
        ("Intervallende", -10),
        ("end_time_utc", -1),
        ("Times mark the end of each interval\ntime", -10),
        ("Period ending 31 July 2023\ntime", -9),
        ("Calendar time", -9),
    ],
)
def test_words_of_header_and_title_come_before_the_cases_zone(read, head, hours):
    series = read(f"{head};x\n2023-07-14 12:00;1\n2023-07-14 13:00;2\n", "Asia/Tokyo")
    assert hours_behind(series) == hours


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        ("12:00 CDT", 5),
        ("12:00 - 13:00 EST", 5),
        ("12:00 - 2023-07-14 13:00 (UTC+1)", -1),
        ("12:00 ET", 4),
        ("12:00 Europe/Paris", -2),
        ("12:00[Europe/Paris]", -2),
    ],
)
def test_zones_in_cells(read, cell, hours):
    assert hours_behind(read(f"time;x\n2023-07-14 {cell};1\n")) == hours


@pytest.mark.parametrize(
    ("head", "word"),
    [
        ("Time (CST)", "CST"),
        ("Time (IST)", "IST"),
        ("Time (NPT)", "NPT"),
        ("Time (CET+1)", r"CET\+1"),
        ("Time (Europe/Atlantis)", "Europe/Atlantis"),
        ("Time (local)", "local"),
        ("Local standard time", "standard time"),
        ("Time (Alberta time)", "Alberta time"),
        ("Times in UTC or CET\ntime", "UTC' and 'CET"),
    ],
)
def test_words_that_tell_no_zone_are_refused_until_one_is_given(read, head, word):
    text = f"{head};x\n2023-07-14 12:00;1\n"
    with pytest.raises(InputError, match=f"'{word}'.*timezone = "):
        read(text)
    assert hours_behind(read(text, timezone="+08:00")) == -8


def test_the_cases_zone_chooses_among_an_abbreviations_meanings(read):
    text = "Time (CST);x\n2023-07-14 12:00;1\n"
    assert [hours_behind(read(text, zone)) for zone in (CHICAGO, "Asia/Shanghai")] == [6, -8]


AUTUMN, SPRING = "2023-11-05", "2023-03-12"


@pytest.mark.parametrize(
    ("day", "head", "labels"),
    [
        (SPRING, "HourEnding", ["01:00", "02:00", "04:00", "05:00"]),
        (SPRING, "HourEnding", ["01:00", "03:00", "04:00", "05:00"]),
        (SPRING, "HE", [1, 2, *range(4, 25)]),
        (SPRING, "HE", range(1, 24)),
        (SPRING, "Hour", range(23)),
        (AUTUMN, "HourEnding", ["01:00", "02:00", "02:00", "03:00"]),
        (AUTUMN, "HourEnding", ["01:00", "01:00", "02:00", "03:00"]),
        (AUTUMN, "HourEnding", ["01:00", "02:00", "02:00 DST", "03:00"]),
        (AUTUMN, "Hour Ending", ["01", "02", "02X", "03"]),
        (AUTUMN, "Hour Ending", ["01", "02", "02*", "03"]),
        (AUTUMN, "Hour Ending", range(1, 26)),
        (AUTUMN, "Hour Ending", [f"{hour}:00" for hour in range(1, 26)]),
        (AUTUMN, "Hour", range(1, 26)),
        (AUTUMN, "Hour", [1, 2, 25, *range(3, 25)]),
        (AUTUMN, "Time", ["00:00", "1A:00", "1B:00", "02:00"]),
        (AUTUMN, "Time (CST)", ["00:00", "01:00", "01:00", "02:00"]),
        (SPRING, "Hour Ending", [1, *range(3, 25)]),
    ],
)
def test_hours_of_the_days_on_which_clocks_change(read, day, head, labels):
    rows = "".join(f"{day},{label},{at}\n" for at, label in enumerate(labels))
    series = read(f"Date,{head},x\n{rows}", CHICAGO)
    assert series.tolist() == list(range(len(labels)))
    assert list(series.index) == list(pd.date_range(day, periods=len(labels), freq="h", tz=CHICAGO))


@pytest.mark.parametrize(
    ("day", "count"), [("2023-03-26", 46), ("2023-10-29", 50), ("2023-07-14", 7)]
)
def test_settlement_periods(read, day, count):
    text = "SETTLEMENT_DATE,SETTLEMENT_PERIOD,x\n" + "".join(
        f"{day},{n + 1},{n}\n" for n in range(count)
    )
    times = pd.date_range(day, periods=count, freq="30min", tz="Europe/London").tz_convert("UTC")
    assert read(text, "Europe/London").to_dict() == dict(zip(times, range(count), strict=True))
    with pytest.raises(InputError, match="'SETTLEMENT_PERIOD'"):
        read(text)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,ISP,x\n2023-07-14,1,1\n2023-07-14,2,2", {}, "'ISP'.*interval_minutes"),
        ("date,HE,x\n2023-07-14,24,1\n2023-07-14,25,2", {}, "25 does not exist"),
        ("HourEnding,x\n2023-07-14 02:00 DST,1", {}, "does not repeat that hour"),
        ("Start,x\n2023-07-14 02:00,1", {"time_marks": "end"}, "'Start' gives the start"),
        ("time,x\n2023-07-14 02:00 - 03:00 XYZ,1", {}, "XYZ"),
        ("time,x\nUTC 2023-07-14 02:00,1", {}, "UTC 2023"),
        ("date,slot no,x\n2023-07-14,a,1\n2023-07-14,b,2", {}, "'slot no' has 'a', 'b'"),
    ],
)
def test_refusals(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, CHICAGO, **keys)


def test_whole_days_that_begin_a_step_late_may_be_ends(read):
    times = pd.date_range("2023-07-14 00:30", "2023-07-16", freq="30min")
    text = "stamp,x\n" + "".join(f"{moment},1\n" for moment in times)
    with pytest.raises(InputError, match=r"'stamp' seems to give the end.*time_marks"):
        read(text)
    assert hours_behind(read(text, time_marks="end")) == -12
    assert hours_behind(read(text, time_marks="start")) == -11.5


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return book


def test_24_00_in_a_workbook(tmp_path):
    day, path = datetime(2023, 7, 14), tmp_path / "a.xlsx"
    book = workbook(path, [["Date", "Hour ending", "x"], [day, time(23), 1], [day, 1.0, 2]])
    book.active["B3"].number_format = "hh:mm"
    book.save(path)
    assert read_series(path).index.hour.tolist() == [22, 23]


@pytest.mark.parametrize("saved", [b"<v></v>", b"<v>0</v>", b"<v>6</v>"])
def test_a_formula_is_its_saved_value_or_is_named(tmp_path, saved):
    workbook(tmp_path / "a.xlsx", [["time", "x", "y"], [datetime(2023, 7, 14), 1, "=2*3"]])
    with ZipFile(tmp_path / "a.xlsx") as old, ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"<v />", b"<v></v>")
                .replace(b"<v/>", b"<v></v>")
                .replace(b"<v></v>", saved),
            )
    assert read_series(tmp_path / "b.xlsx", ["x"])["x"].tolist() == [1]
    if b"6" in saved:
        assert read_series(tmp_path / "b.xlsx")["y"].tolist() == [6]
    else:
        with pytest.raises(InputError, match="cell C2 has a formula without a saved value"):
            read_series(tmp_path / "b.xlsx")
