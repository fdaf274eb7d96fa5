"""One series, in a random mix of zone, interval mark, unit and layout, is read right or refused."""

import csv
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.prices import prices_of_periods

# Each zone with the words that a file may use for it. The last few are beyond the reader.
ZONES = {
    "UTC": ["UTC", "GMT", "Etc/UTC"],
    "Europe/Berlin": ["CET", "CET/CEST", "Europe/Berlin", "MEZ/MESZ", "Berlin time"],
    "Europe/London": ["Europe/London", "GMT/BST", "UK time"],
    "America/New_York": ["US/Eastern", "EPT", "Eastern Time", "EST/EDT"],
    "America/Chicago": ["CPT", "America/Chicago", "Central Prevailing Time", "local time"],
    "Etc/GMT+5": ["EST", "Etc/GMT+5", "UTC-05:00", "Eastern Standard Time"],
    "Etc/GMT-10": ["AEST", "UTC+10", "NEM time"],
    "Australia/Sydney": ["Australia/Sydney", "AEST/AEDT"],
    "Asia/Kolkata": ["IST", "UTC+5:30"],
    "America/Lima": ["PET", "Peru time"],
}
# Plain days, one whose day and month can be swapped, and each zone's days of clock change.
DAYS = ["01-17", "07-04", "03-12", "03-26", "04-02", "10-01", "10-29", "11-05"]
UNITS = {"EUR/MWh": 1, "$/MWHr": 1, "£ per MWh": 1, "SEK/kWh": 1e-3, "ct/kWh": 0.1}
UNITS |= {"øre/kWh": 0.1, "p/kWh": 0.1, "cents per kWh": 0.1, "USD/GWh": 1e3, "haléř/kWh": 0.1}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d-%b-%y"]
ENDS = ["Hour Ending", "IntervalEnd", "period_end", "End time", "INTERVALENDTIME"]


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def time_cells(rng, starts, step, form):
    """Headings and cells of the time columns, and any title."""
    wall, day = starts.tz_localize(None), pick(rng, DATES)
    if form == "offset":
        return ["time"], [[t.isoformat()] for t in starts], []
    if form == "start":
        return (
            [pick(rng, ["time", "Start", "HourBeginning"])],
            [[f"{t:{day} %H:%M}"] for t in wall],
            [],
        )
    if form == "range":
        pairs = zip(starts, starts + step, strict=True)
        return ["MTU"], [[f"{a:{day} %H:%M} - {b:{day} %H:%M}"] for a, b in pairs], []
    if form == "end":
        ends = pick(rng, [wall + step, starts + step])
        head, title = pick(
            rng, [(pick(rng, ENDS), []), ("time", [["Times are interval ending"]]), ("time", [])]
        )
        return [head], [[f"{t:{day} %H:%M}"] for t in ends], title
    if form == "24:00":
        minutes = [(t - t.normalize() + step).total_seconds() // 60 for t in wall]
        cells = [
            [f"{t:{day}}", f"{m // 60:02.0f}:{m % 60:02.0f}"]
            for t, m in zip(wall, minutes, strict=True)
        ]
        return ["Date", pick(rng, [*ENDS, "Time"])], cells, []
    name = pick(rng, ["Hour", "HE"] if step == pd.Timedelta("1h") else ["Period", "Interval"])
    return ["Date", name], [[f"{t:{day}}", (t - t.normalize()) // step + 1] for t in starts], []


def write(rng, path):
    """Periods, prices, the case's zone, the keys that choose the series, and the form of times."""
    zone, step = pick(rng, ZONES), pd.Timedelta(pick(rng, ["1h", "1h", "30min", "15min"]))
    first = pd.Timestamp(f"2023-{pick(rng, DAYS)}")
    last = first + pd.Timedelta(days=int(rng.integers(1, 3)))
    starts = pd.date_range(first.tz_localize(zone), last.tz_localize(zone), freq=step)[:-1]
    prices = rng.integers(-500, 3000, len(starts)) / 10
    form = pick(rng, ["offset", "start", "range", "end", "end", "24:00", "numbered"])
    head, rows, titles = time_cells(rng, starts, step, form)
    case_zone, word, place = (
        pick(rng, [None, "Asia/Tokyo", zone]),
        pick(rng, ZONES[zone]),
        int(rng.integers(4)),
    )
    if place == 0 or word == "local time":
        case_zone = zone
    if place == 1:
        head[-1] += f" ({word})"
    elif place == 2:
        titles.append([f"All times are in {word}"])
    elif place == 3:
        head.append("Time zone")
        rows = [[*row, t.tzname()] for row, t in zip(rows, starts, strict=True)]
    unit, place, decimal = pick(rng, UNITS), int(rng.integers(3)), pick(rng, ".,")
    head += [
        "Congestion ($/MWh)",
        pick(rng, ["Price", "LMP", "Spotpreis"]) + f" [{unit}]" * (place == 0),
    ]
    titles += [[f"Prices in {unit}"]] * (place == 1)
    head += ["Unit"] * (place == 2)
    for row, price in zip(rows, prices * UNITS[unit], strict=True):
        row += ["1", f"{price:.5f}".replace(".", decimal), *[unit] * (place == 2)]
    keys = {}
    if rng.random() < 0.4:
        head, keys = [*head, "Area"], {"where": {"Area": "BZN|B"}}
        at = head.index("Congestion ($/MWh)") + 1
        other = [[*row[:at], "7", *row[at + 1 :], "BZN|A"] for row in rows]
        rows = other + [[*row, "BZN|B"] for row in rows]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=pick(rng, ",;\t"))
        writer.writerows([*titles, head, *rows[:: pick(rng, [1, 1, -1])]])
    return starts, prices, case_zone, pick(rng, [keys, keys, keys, {}]), form


def test_the_series_or_a_refusal(tmp_path, seeds=range(200)):
    read, path = Counter(), tmp_path / "prices.csv"
    for seed in seeds:
        starts, prices, zone, keys, form = write(np.random.default_rng(seed), path)
        # A misread file must not be caught merely for missing the first or last period.
        inner = slice(len(starts) // 24, len(starts) // 3)
        times = starts.tz_convert("UTC")[inner]
        try:
            found = prices_of_periods(path, times, None, None, Dialect(**keys), zone).values
        except InputError as error:
            assert "no value at" not in str(error), seed
            assert "no complete period" not in str(error), seed
            continue
        assert found.tolist() == pytest.approx(prices[inner].tolist()), seed
        read[form] += 1
    assert len(read) == 6
    assert read.total() > 0.55 * len(seeds)
