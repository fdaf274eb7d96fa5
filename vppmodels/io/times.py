"""Finds a table's times and reads them as the clock showed them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.names import loose
from vppmodels.io.numbers import MISSING, readings
from vppmodels.io.stamps import date_readings, parse_clock, split_stamp
from vppmodels.io.table import Table

TIME_NAMES = ("time", "datetime", "timestamp", "date", "datum", "zeit", "zeitstempel", "mtu")

_END = re.compile(r"(?<![a-z])(end|ende|ending|endtime|bis|to|until|he)(?![a-z])", re.IGNORECASE)
_START = re.compile(r"start|begin|from|von", re.IGNORECASE)
_HOUR_NAMES = ("hour", "stunde", "heure", "hora", "time", "uhrzeit")
_JOINED_RANGE = re.compile(r"(\d\d?(?::\d\d){0,2})-(\d\d?(?::\d\d)?)")
_EPOCH = date(1970, 1, 1)
_SAMPLE = 30


@dataclass(frozen=True, eq=False)
class WallTimes:
    """The rows of a table that have a time.

    Attributes:
        table: Those rows.
        columns: The column of the dates, and that of the clock times if they are apart.
        seconds: The time as written, counted from 1970.
        offsets: Seconds ahead of UTC; NaN where the cell does not say.
        marks_end: Whether the times are the ends of the intervals.
    """

    table: Table
    columns: tuple[int, ...]
    seconds: Ints
    offsets: Floats
    marks_end: bool


def read_wall_times(table: Table, dialect: Dialect) -> WallTimes:
    """Parse the table's time column, or its date and clock columns."""
    column = _date_column(table, dialect.time_column)
    stamps = _stamps(table.columns[column])
    dates_only = {stamp[1] for stamp in stamps if stamp} <= {"", "00:00", "00:00:00"}
    apart = _clock_column(table, column) if dates_only else None
    if apart is not None:
        _carry_dates_down(stamps, table.columns[column], table.columns[apart])
    if None in stamps:
        table = table.select(_dated_rows(table, column, stamps))
    dates, clocks = zip(*filter(None, stamps), strict=True)
    columns = (column,) if apart is None else (column, apart)
    clocks = tuple((c or "00:00" for c in clocks) if apart is None else table.columns[apart])
    days = _days(table, column, dates, dialect.date_order)
    seconds, offsets = _clocks(table, columns[-1], clocks)
    late = seconds.max() == 86400 and seconds.min() > 0
    late |= apart is not None and clocks[0].isdigit() and seconds.min() == 3600
    if dialect.time_marks is None and (late or _END.search(table.names[columns[-1]])):
        raise InputError(
            f"{table.source}: column {table.names[columns[-1]]!r} seems to give the end of each "
            'interval; set time_marks = "end", or "start" if it does not'
        )
    return WallTimes(table, columns, days * 86400 + seconds, offsets, dialect.time_marks == "end")


def _carry_dates_down(
    stamps: list[tuple[str, str] | None], dates: Sequence[str], clocks: Sequence[str]
) -> None:
    """Spreadsheets often give the date only in a day's first row."""
    for row in range(1, len(stamps)):
        if not dates[row] and clocks[row]:
            stamps[row] = stamps[row - 1]


def _stamps(cells: Sequence[str]) -> list[tuple[str, str] | None]:
    return [split_stamp(cell) or _counted_stamp(cell) for cell in cells]


def _counted_stamp(cell: str) -> tuple[str, str] | None:
    """A time written as Excel's days since 1900, or as Unix seconds or milliseconds."""
    count = min(readings(cell).values(), default=0.0)
    if 30_000 < count < 80_000:
        moment, zone = pd.Timestamp("1899-12-30") + pd.Timedelta(minutes=round(count * 1440)), ""
    elif 5e8 < count < 4e9 or 5e11 < count < 4e12:
        moment, zone = pd.Timestamp(round(count if count < 4e9 else count / 1000), unit="s"), "Z"
    else:
        return None
    return f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}{zone}"


def _sample(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if cell.lower() not in MISSING]


def _mostly(found: Sequence[object]) -> bool:
    return 2 * sum(map(bool, found)) >= max(len(found), 1)


def _date_column(table: Table, wanted: str | None) -> int:
    def dated(at: int) -> bool:
        cells = _sample(table.columns[at])
        named = wanted is not None or loose(table.names[at]).startswith(TIME_NAMES)
        return _mostly(_stamps(cells) if named else [split_stamp(cell) for cell in cells])

    columns = range(len(table.names)) if wanted is None else [table.position(wanted)]
    found = [at for at in columns if dated(at)]
    if not found:
        named = [at for at in columns if loose(table.names[at]) in TIME_NAMES] or columns
        raise InputError(
            f"{table.place(0, named[0])}: {table.columns[named[0]][0][:40]!r} is not a date; "
            "the table needs a column of times such as 2022-06-21T00:00:00Z"
        )
    return _choose(table, found)


def _choose(table: Table, found: list[int]) -> int:
    """The column, among several of times, that gives the start of each row's interval."""
    names = table.names
    found = [at for at in found if not _END.search(names[at])] or found
    if len(found) > 1:
        variety = {at: len(set(table.columns[at])) for at in found}
        found = [at for at in found if variety[at] >= 0.9 * max(variety.values())]
    found = [at for at in found if loose(names[at]) == "time"] or found
    found = [at for at in found if _START.search(names[at])] or found
    found = [at for at in found if re.search("utc|gmt", names[at], re.IGNORECASE)] or found
    first = _sample(table.columns[found[0]])
    for other in found[1:]:
        pairs = zip(first, _sample(table.columns[other]), strict=False)
        if not all(one.startswith(two) or two.startswith(one) for one, two in pairs):
            listed = " or ".join(repr(names[at]) for at in found)
            raise InputError(f"{table.source}: the times may be {listed}; set `time_column`")
    return found[0]


def _is_clock(cell: str, name: str) -> bool:
    named = loose(name).startswith(_HOUR_NAMES) or loose(name) in ("he", "hr")
    return (":" in cell or named) and not split_stamp(cell) and parse_clock(cell) is not None


def _clock_column(table: Table, dates: int) -> int | None:
    found = [
        at
        for at, name in enumerate(table.names)
        if at != dates and _mostly([_is_clock(cell, name) for cell in _sample(table.columns[at])])
    ]
    written = [at for at in found if ":" in table.columns[at][0]] or found
    return _choose(table, written) if written else None


def _dated_rows(table: Table, column: int, stamps: list[tuple[str, str] | None]) -> list[int]:
    """The rows with a date. Notes are passed over; data with no date is not."""
    for row, stamp in enumerate(stamps):
        if stamp is None:
            cell = table.columns[column][row]
            if cell[:1].isdigit() or any(readings(cells[row]) for cells in table.columns):
                raise InputError(f"{table.place(row, column)}: {cell[:40]!r} is not a date")
    return [row for row, stamp in enumerate(stamps) if stamp]


def _days(table: Table, column: int, dates: Sequence[str], stated: str | None) -> Ints:
    """Days since 1970, under the one order of day and month that suits every date."""
    options = {text: date_readings(text) for text in dict.fromkeys(dates)}
    orders = [stated] if stated else ["dmy", "mdy", "ymd"]
    for text, option in options.items():
        if "" not in option:
            orders = [order for order in orders if order in option and _usual(order, text, stated)]
        if not orders:
            rule = f'with date_order = "{stated}"' if stated else "in the order of those above it"
            reason = f"is not a date {rule}" if option else "is not a date from 1900 to 2199"
            raise InputError(f"{table.place(dates.index(text), column)}: {text!r} {reason}")
    days = {}
    for text, option in options.items():
        meant = {order: option.get("") or option[order] for order in orders}
        if len(set(meant.values())) > 1:
            choices = " or ".join(f'date_order = "{k}" for {v:%d %B %Y}' for k, v in meant.items())
            raise InputError(
                f"{table.place(dates.index(text), column)}: day and month of {text!r} cannot be "
                f"told apart; set {choices}"
            )
        days[text] = (meant[orders[0]] - _EPOCH).days
    return np.array([days[text] for text in dates], dtype=np.intp)


def _usual(order: str, text: str, stated: str | None) -> bool:
    """Dates with points are day-first everywhere, and a short year leads only with dashes."""
    return order in (stated, "dmy") or ("-" in text if order == "ymd" else "." not in text)


def _clocks(table: Table, column: int, texts: Sequence[str]) -> tuple[Ints, Floats]:
    distinct = list(dict.fromkeys(texts))
    # "00:00-01:00" is a range if what follows the dash keeps changing, and otherwise an offset.
    ends = {match[2] for text in distinct if (match := _JOINED_RANGE.fullmatch(text))}
    is_iso = re.match(r"\d{4}-", table.columns[column][0]) is not None
    ranges = len(ends) > 2 or (len(ends) == len(distinct) and (len(ends) > 1 or not is_iso))
    parsed = {}
    for text in distinct:
        clock = parse_clock(text.replace("-", " - ") if ranges else text)
        if clock is None:
            row = texts.index(text)
            raise InputError(
                f"{table.place(row, column)}: {table.columns[column][row][:60]!r} has no "
                "time of day such as 13:45 or 13:45:00+02:00"
            )
        parsed[text] = (clock.seconds, np.nan if clock.offset is None else clock.offset)
    seconds, offsets = np.array([parsed[text] for text in texts], dtype=float).T
    return seconds.astype(np.intp), offsets
