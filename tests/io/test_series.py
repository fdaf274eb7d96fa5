"""Hand-written tables: those that have one meaning, and those that must be refused."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from vppmodels.errors import InputError
from vppmodels.io import Dialect, read_series, read_table, reading, text
from vppmodels.io.resampling import resample, resample_whole


@pytest.fixture
def read(tmp_path):
    def read_text(content, **keys):
        path = tmp_path / "table.csv"
        path.write_text(content, encoding="utf-8")
        return read_series(path, dialect=Dialect(**keys))

    return read_text


def utc(time):
    return pd.Timestamp(time, tz="UTC")


@pytest.mark.parametrize(
    ("header", "cell", "keys", "expected"),
    [
        ("time", "2022-03-01T00:00-01:00", {}, "2022-03-01 01:00"),
        ("time", "2022-03-01 00:00:00 -0500", {}, "2022-03-01 05:00"),
        ("time", "2022-03-01T06:00+05:30", {"timezone": "Europe/Berlin"}, "2022-03-01 00:30"),
        ("time", "2022-03-01T00:00Z/2022-03-01T01:00Z", {}, "2022-03-01 00:00"),
        ("time", "20220301T0130Z", {}, "2022-03-01 01:30"),
        ("time", "01.03.2022 00:00 - 01.03.2022 01:00", {}, "2022-03-01 00:00"),
        ("time", "01.03.2022 00:00-01:00", {}, "2022-03-01 00:00"),
        ("time", "01.03.2022 00:00 - 01:00", {}, "2022-03-01 00:00"),
        ("time", "01.07.2022 02:00 - 01.07.2022 03:00 (CEST)", {}, "2022-07-01 00:00"),
        ("time", "01.07.2022 02:00 (CET/CEST)", {}, "2022-07-01 00:00"),
        ("time", "1. März 2022 13:15 Uhr", {}, "2022-03-01 13:15"),
        ("time", "Mar 1, 2022 12:00 AM", {}, "2022-03-01 00:00"),
        ("time", "03/03/2022 12:00 pm", {}, "2022-03-03 12:00"),
        ("time", "01/02/2022 00:00", {"date_order": "dmy"}, "2022-02-01"),
        ("time", "01/02/2022 00:00", {"date_order": "mdy"}, "2022-01-02"),
        ("time", "44621.25", {}, "2022-03-01 06:00"),
        ("time", "2022-07-01 00:00", {"timezone": "UTC+1"}, "2022-06-30 23:00"),
        ("time", "2022-07-01 00:00", {"timezone": "europe/berlin"}, "2022-06-30 22:00"),
        ("MTU (UTC)", "2022-07-01 00:00", {"timezone": "Europe/Berlin"}, "2022-07-01 00:00"),
        ("Time (EET/EEST)", "2022-07-01 03:00", {}, "2022-07-01 00:00"),
        ("Date;Hour", "2022-07-01;0", {}, "2022-07-01 00:00"),
        ("end;start", "2022-07-01 01:00;2022-07-01 00:00", {}, "2022-07-01 00:00"),
        ("a;b", "2022-07-01 01:00;2022-07-02 00:00", {"time_column": "b"}, "2022-07-02"),
    ],
)
def test_times(read, header, cell, keys, expected):
    assert read(f"{header};x\n{cell};1\n", **keys).index.tolist() == [utc(expected)]


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (["01/02/2022 00:00;1", "01/02/2022 01:00;1"], {}, "line 2.*told apart.*date_order"),
        (["13/02/2022 00:00;1", "02/14/2022 00:00;1"], {}, "line 3.*order of those above"),
        (["21-06-22 00:00;1"], {}, "told apart"),
        (["2022-02-30 00:00;1"], {}, "'2022-02-30' is not a date"),
        (["2022-02-03 25:00;1"], {}, "no time of day"),
        (["2022-02-03 01:00 XYZ;1"], {}, "no time of day"),
        (["2022-02-03 01:00;1", ";2", "2022-02-03 03:00;1"], {}, "line 3.*not a date"),
        (["2022-02-03 01:00;1", "2022-02-03 01:00;2"], {}, "lines 2 and 3.*same time"),
        (["2022-02-03 01:00Z;1", "2022-02-03 02:00;2"], {}, "line 3.*no offset"),
        (["2022-03-27 02:00;1"], {"timezone": "Europe/Berlin"}, "does not exist"),
        ([f"2022-10-30 0{hour}:00;0" for hour in (1, 2, 2, 3)], {}, "clocks seem.*timezone"),
        ([f"2022-03-27 0{hour}:00;0" for hour in (0, 1, 3, 4)], {}, "clocks seem.*timezone"),
        (["2022-02-03 23:00;1", "2022-02-03 24:00;1"], {}, "time_marks"),
        (["2022-02-03 01:00;1.234"], {}, "may be 1.234 or 1234.*decimal"),
        (["2022-02-03 01:00;0.5"], {"decimal": ","}, 'not a number with decimal = ","'),
        (["2022-02-03 01:00;1;5"], {}, "line 2 has 3 cells"),
        (['2022-02-03 01:00;"1', "2022-02-03 02:00;1"], {}, "never closed"),
        (["00:00;1", "01:00;1"], {}, "'00:00' is not a date"),
        ([], {}, "no rows"),
    ],
)
def test_refusals(read, rows, keys, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read("\n".join(["time;x", *rows]), **keys)


@pytest.mark.parametrize(
    ("delimiter", "cells", "keys", "expected"),
    [
        (",", ["1.234", "2.500"], {}, [1.234, 2.5]),
        (";", ["1,234", "2,500"], {}, [1.234, 2.5]),
        (";", ["1.234", "2,5"], {}, [1234, 2.5]),
        (";", ["1.234", "0.500"], {}, [1.234, 0.5]),
        (";", ["1.234", "999"], {"decimal": ","}, [1234, 999]),
        ("\t", ["1,234", "1,000,000"], {}, [1234, 1e6]),
        (";", ["\u22121,5E-3", "12,5 %"], {}, [-0.0015, 0.125]),
        (";", ["(2,5)", "3,5- €"], {}, [-2.5, -3.5]),
    ],
)
def test_numbers(read, delimiter, cells, keys, expected):
    rows = [f"2022-01-01 0{hour}:00{delimiter}{cell}" for hour, cell in enumerate(cells)]
    assert read("\n".join([f"time{delimiter}x", *rows]), **keys)["x"].tolist() == expected


def test_another_column_settles_the_decimal_mark(read):
    assert read("time;a;b\n2022-01-01;1.234;0,5\n").iloc[0].tolist() == [1234, 0.5]
    with pytest.raises(InputError, match=r"may be 1234 or 1\.234"):
        read('time,a\n2022-01-01,"1,234"\n')


def test_units_totals_and_notes_around_the_data(read):
    series = read(
        "sep=;\n# made by hand\ntime;x\n;MW\n2022-01-01;1\n2022-01-02;2\nSum;3\n"
        "Source: us; them; others"
    )
    assert series["x"].tolist() == [1, 2]


def test_a_date_holds_until_the_next(read):
    series = read("Datum;Uhrzeit;x\n21.06.2022;22:00;1\n;23:00;2\n22.06.2022;00:00;3\n")
    assert (
        series.index.tolist()
        == pd.date_range(utc("2022-06-21 22:00"), periods=3, freq="h").tolist()
    )


def test_hours_from_one_need_a_key(read):
    with pytest.raises(InputError, match="time_marks"):
        read("date,hour,x\n2022-02-03,1,1\n2022-02-03,2,2\n")


def test_times_that_mark_the_end(read):
    series = read("date,hour,x\n2022-02-03,23,1\n2022-02-03,24,2\n", time_marks="end")
    assert series.index.tolist() == [utc("2022-02-03 22:00"), utc("2022-02-03 23:00")]


def test_two_columns_of_one_name_and_two_sheets_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("time,x,x\n2022-01-01,1,2\n")
    with pytest.raises(InputError, match="columns 2 and 3 are both named 'x'"):
        read_series(tmp_path / "a.csv", ["x"])
    book = openpyxl.Workbook()
    for value, sheet in enumerate([book.active, book.create_sheet("2023")]):
        sheet.append(["time", "x"])
        sheet.append(["2022-01-01", value])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="'Sheet', '2023'; set `sheet`"):
        read_series(tmp_path / "a.xlsx")
    assert read_series(tmp_path / "a.xlsx", dialect=Dialect(sheet="2023"))["x"].tolist() == [1]


@pytest.mark.parametrize(
    ("name", "encoding", "stated"),
    [
        ("Müller Straße €", "cp1252", None),
        ("Солнечная электростанция", "cp1251", None),
        ("Łódź", "cp1250", "cp1250"),
    ],
)
def test_code_pages(tmp_path, caplog, name, encoding, stated):
    (tmp_path / "a.csv").write_bytes(f"name,x\n{name},1\n".encode(encoding))
    assert read_table(tmp_path / "a.csv", dialect=Dialect(encoding=stated)).columns[0] == [name]
    assert (f"read as {encoding}" in caplog.text) == (stated is None)


def test_a_stray_byte_does_not_spoil_utf8(tmp_path):
    (tmp_path / "a.csv").write_bytes("name\nSüd\nÖl\n".encode() + "é\n".encode("cp1252"))
    assert read_table(tmp_path / "a.csv").columns[0] == ["Süd", "Öl", "é"]


def test_limits_and_missing_files(tmp_path):
    path = tmp_path / "history.csv"
    with path.open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 100 MB"):
        read_table(path)
    path.write_bytes(b"1\n" * (reading.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 2,000,000 rows"):
        read_table(path)
    with pytest.raises(InputError, match=r"no such file; did you mean 'history\.csv'"):
        read_table(tmp_path / "histroy.csv")
    with pytest.raises(InputError, match="a folder"):
        read_table(tmp_path)


def frame(minutes, values):
    return pd.DataFrame(
        {"x": values}, utc("2022-01-01") + pd.to_timedelta(minutes, "min"), dtype=float
    )


@pytest.mark.parametrize(
    ("series", "step", "expected"),
    [
        (frame(range(0, 120, 15), range(8)), 60, [1.5, 5.5]),
        (frame([0, 60], [1, 2]), 30, [1, 1, 2, 2, np.nan]),
        (frame([0, 20, 40], [3, 6, 9]), 30, [4, 8]),
        (frame([0, 15, 45, 60, 75, 90, 105], [1] * 7), 60, [np.nan, 1]),
        (frame([0, 60, 180], [1, 2, 3]), 60, [1, 2, np.nan, 3]),
        (frame([0], [7]), 15, [7, np.nan]),
        (frame([*range(0, 720, 60), *range(720, 840, 15)], [1] * 12 + [2] * 8), 420, [1, 9 / 7]),
    ],
)
def test_resampling(series, step, expected):
    step = pd.Timedelta(minutes=step)
    starts = pd.date_range(utc("2022-01-01"), periods=len(expected), freq=step)
    np.testing.assert_allclose(resample(series, starts, step)["x"], expected)


def test_a_gap_is_named_by_its_time():
    starts = pd.date_range(utc("2022-01-01"), periods=2, freq="h")
    series = frame(range(0, 120, 15), [1] * 6 + [np.nan, 1])
    with pytest.raises(InputError, match=r"f: column 'x' .* 2022-01-01 01:30 UTC \(period 1\)"):
        resample_whole(series, starts, pd.Timedelta(hours=1), "f")
