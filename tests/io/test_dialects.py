"""Whatever dialect a table is written in, the same values are read."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from vppmodels.errors import InputError
from vppmodels.io import Dialect, read_series

ZONE = "Europe/Berlin"
NAMES = ["Wind Süd", "load"]
# Each window has a day above 12, and two hold a clock change.
STARTS = ["2023-03-25 20:00", "2023-10-28 20:00", "2024-02-28 17:00", "2022-12-31 12:00"]
TIME_STYLES = {
    "zulu": lambda t, end: [t.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")],
    "offset": lambda t, end: [t.isoformat()],
    "west": lambda t, end: [t.tz_convert("America/Denver").isoformat(sep=" ")],
    "iso": lambda t, end: [t.strftime("%Y-%m-%d %H:%M:%S.000")],
    "dots": lambda t, end: [t.strftime("%d.%m.%Y %H:%M")],
    "slashes": lambda t, end: [t.strftime("%d/%m/%Y %H:%M")],
    "american": lambda t, end: [f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"],
    "month": lambda t, end: [t.strftime("%a, %d %b %Y %H:%M")],
    "range": lambda t, end: [f"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"],
    "apart": lambda t, end: [t.strftime("%d.%m.%y"), t.strftime("%H:%M")],
    "apart_range": lambda t, end: [t.strftime("%Y-%m-%d"), f"{t:%H:%M}-{end:%H:%M}"],
    "unix": lambda t, end: [str(int(t.timestamp()))],
}
NUMBER_STYLES = [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'")]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_series(rng):
    step = pick(rng, ["15min", "30min", "1h"])
    times = pd.date_range(pick(rng, STARTS), periods=40, freq=step, tz="UTC", name="time")
    values = (rng.normal(size=(40, 2)) * 10.0 ** rng.integers(0, 6, (40, 2))).round(2)
    values[rng.random(values.shape) < 0.1] = np.nan
    return pd.DataFrame(values, times, NAMES)


def random_rows(rng, series):
    style = TIME_STYLES[pick(rng, list(TIME_STYLES))]
    decimal, thousands = pick(rng, NUMBER_STYLES)
    marks = str.maketrans({".": decimal, ",": thousands})
    missing, space = pick(rng, ["", "n/e", "N/A", "-"]), pick(rng, ["", " "])
    rows = []
    for time, values in series.tz_convert(ZONE).iterrows():
        numbers = [missing if np.isnan(v) else f"{v:,.2f}".translate(marks) for v in values]
        rows.append(
            [space + cell + space for cell in style(time, time + series.index.freq) + numbers]
        )
    case = pick(rng, [str, str.upper, str.lower])
    header = [case(name) for name in (["Date", "Time"][4 - len(rows[0]) :] + NAMES)]
    rows = rows[:: pick(rng, [1, -1])]
    rows.insert(rng.integers(len(rows)), pick(rng, [[], [""] * len(header)]))
    titles = pick(rng, [[], [["Export, March; all zones"], []], [["Source", "a portal"]]])
    return [*titles, header, *rows]


def write_text(rng, rows, path):
    text = io.StringIO()
    quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = pick(rng, ["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=pick(rng, ",;\t"), quoting=quoting, lineterminator=ending).writerows(
        rows
    )
    encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    path.write_bytes(text.getvalue().encode(encoding))


def write_xlsx(rng, rows, path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    book.save(path)


def write_xls(rng, rows, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    dated = xlwt.easyxf(num_format_str="DD/MM/YYYY hh:mm")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell, *([dated] if hasattr(cell, "year") else []))
    book.save(path)


def assert_same(read, series):
    assert read.index.tolist() == series.index.tolist()
    np.testing.assert_array_equal(read.to_numpy(), series.to_numpy())


@pytest.mark.parametrize(("write", "count"), [(write_text, 150), (write_xlsx, 15), (write_xls, 15)])
def test_any_dialect_reads_the_same(tmp_path, write, count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        series, path = random_series(rng), tmp_path / f"{seed}.dat"
        write(rng, random_rows(rng, series), path)
        assert_same(read_series(path, NAMES, dialect=Dialect(timezone=ZONE)), series)


@pytest.mark.parametrize("write", [write_xlsx, write_xls])
def test_typed_cells_of_a_workbook(tmp_path, write):
    times = pd.date_range("2023-02-01", periods=96, freq="15min", tz="UTC")
    series = pd.DataFrame({"a": 1.234, "b": 1e-7 * np.arange(96)}, times)
    rows = [[t.tz_localize(None).to_pydatetime(), a, b] for t, a, b in series.itertuples()]
    write(None, [["time", "a", "b"], *rows], tmp_path / "book")
    read = read_series(tmp_path / "book")
    assert read.index.tolist() == times.tolist()
    np.testing.assert_allclose(read, series, rtol=1e-14)


@pytest.mark.parametrize("write", [write_text, write_xlsx, write_xls])
def test_a_damaged_file_gives_values_or_a_message(tmp_path, write):
    outcomes = set()
    for seed in range(80 if write is write_text else 10):
        rng = np.random.default_rng(seed)
        path = tmp_path / "damaged"
        write(rng, random_rows(rng, random_series(rng)), path)
        content = bytearray(path.read_bytes())
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(content))
            content[at : at + rng.integers(3)] = pick(
                rng, [b"", b'"', b",", b";", b"\n", b"9", b"\xff"]
            )
        path.write_bytes(content[: pick(rng, [None, None, len(content) // 2])])
        try:
            outcomes.add(read_series(path, dialect=Dialect(timezone=ZONE)).index.is_unique)
        except InputError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
    assert "refused" in outcomes
    assert False not in outcomes
