"""Reads a table's times as the clock showed them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.names import loose
from vppmodels.io.numbers import readings
from vppmodels.io.remedies import setting
from vppmodels.io.stamps import Clock, counted_stamp, date_readings, parse_clock, split_stamp
from vppmodels.io.table import Table
from vppmodels.io.time_columns import TimeColumns, find_time_columns, heading_mark, whole_numbers

HOUR, DAY = 3600, 86400

_JOINED_RANGE = re.compile(r"(\d\d?(?::\d\d){0,2})-(\d\d?(?::\d\d)?)")
_EPOCH = date(1970, 1, 1)
_INTERVAL = r"(?:hour|interval|period|time ?stamp|time)s?"
_TITLE_ENDS = re.compile(
    rf"{_INTERVAL}[- _]?end(?:ing|ed)?\b(?!:? *(?:on )?(?:\w{{3,9}} )?\d)|\bend[- ]of[- ](?:the |"
    r"each )?"
    rf"(?:[\w-]+ )?{_INTERVAL}|(?:intervall|stunden|perioden)ende|\bende de[rs] (?:intervall|"
    r"(?:viertel)?stunde)",
    re.IGNORECASE,
)
_HEADING_ORDERS = {"dmy": r"(dd|tt)\W?mm\W?(yy|jj)", "mdy": r"mm\W?dd\W?yy", "ymd": r"yy\W?mm\W?dd"}
_RESOLUTION = re.compile(r"PT(\d+)([MH])")


class AmbiguousDatesError(InputError):
    """Several `orders` of day and month suit every date of a table."""

    orders: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class WallTimes:
    """The rows of a table that have a time.

    Attributes:
        table: Those rows.
        columns: Where their times are.
        days: The date as written, counted from 1970.
        seconds: The time of day as written.
        zones: The zone beside each time; empty text where there is none.
        repeats: 1 for the second of two hours of one name, 0 for the first; NaN if unsaid.
        lengths: Seconds that each interval lasts; NaN if unsaid.
        marks_end: Whether the times are the ends of the intervals.
        numbered: Whether the rows number the `"hours"` or the `"periods"` of each day.
    """

    table: Table
    columns: TimeColumns
    days: Ints
    seconds: Ints
    zones: Sequence[str]
    repeats: Floats
    lengths: Floats
    marks_end: bool = False
    numbered: str = ""

    def place(self, row: int) -> str:
        """A row's time, as messages name it."""
        return self.table.place(row, self.columns.stamp[-1])


def read_wall_times(table: Table, dialect: Dialect) -> WallTimes:
    """Parse the table's time column, or its columns of dates, clock times and periods."""
    table = whole_numbers(table)
    at = find_time_columns(table, dialect.time_column)
    table.refuse_unsaved(at.stamp)
    known = {cell: split_stamp(cell) or counted_stamp(cell) for cell in set(table.columns[at.date])}
    stamps = [known[cell] for cell in table.columns[at.date]]
    if len(at.stamp) > 1:
        _carry_dates_down(stamps, table.columns[at.date], table.columns[at.stamp[1]])
    if None in stamps:
        table = _dated_rows(table, at.date, stamps)
    dates, texts = zip(*filter(None, stamps), strict=True)
    days = _days(table, at.date, dates, dialect.date_order)
    if at.clock is None:
        clocks = _clocks(table, at.date, [text or "00:00" for text in texts])
    else:
        clocks = _clocks(table, at.clock, table.columns[at.clock])
    seconds, zones, repeats, ends = zip(*clocks, strict=True)
    starts = np.array(seconds, dtype=np.intp)
    lengths = _stated_lengths(table, at, starts, np.array(ends, dtype=float), dialect)
    wall = WallTimes(table, at, days, starts, zones, np.array(repeats, dtype=float), lengths)
    if at.clock is not None and all(
        text[:1].isdigit() and len(text) <= 3 for text in set(table.columns[at.clock])
    ):
        wall = replace(wall, numbered="hours" if not (starts % HOUR).any() else "")
    if at.minute is not None:
        wall = replace(wall, seconds=starts + 60 * _counts(table, at.minute), numbered="")
    late = np.flatnonzero(starts > DAY)
    if late.size and not wall.numbered and (len(set(seconds)) < 24 or (starts % HOUR).any()):
        raise _no_clock(table, int(late[0]), at.stamp[-1])
    if at.period is not None and at.clock is None:
        return _periods_of_days(wall, at.period, dialect)
    ranges = bool(np.isfinite(np.array(ends, dtype=float)).all())
    wall = replace(wall, marks_end=not ranges and _marks_end(wall, dialect.time_marks))
    if wall.numbered and wall.marks_end:
        wall = replace(wall, seconds=wall.seconds - HOUR)
    if wall.numbered and at.period is None and np.isnan(lengths).all() and wall.marks_end:
        wall = replace(wall, lengths=np.full(len(days), float(HOUR)))
    if not wall.numbered and wall.seconds.max() > DAY and wall.marks_end:
        wall = replace(wall, seconds=wall.seconds - HOUR, numbered="hours")
    return wall if at.period is None else _periods_of_hours(wall, at.period, dialect)


def _carry_dates_down(
    stamps: list[tuple[str, str] | None], dates: Sequence[str], clocks: Sequence[str]
) -> None:
    """Spreadsheets often give the date only in a day's first row."""
    for row in range(1, len(stamps)):
        if not dates[row] and clocks[row]:
            stamps[row] = stamps[row - 1]


def _dated_rows(table: Table, column: int, stamps: list[tuple[str, str] | None]) -> Table:
    """The rows with a date. The others join the notes, unless they hold data."""
    notes = []
    for row, stamp in enumerate(stamps):
        if stamp is None:
            cell, cells = table.columns[column][row], [cells[row] for cells in table.columns]
            if cell[:1].isdigit() or any(map(readings, cells)):
                raise InputError(f"{table.place(row, column)}: {cell[:40]!r} is not a date")
            notes.append(" ".join(filter(None, cells)))
    dated = table.select([row for row, stamp in enumerate(stamps) if stamp])
    return replace(dated, notes=(*table.notes, *notes))


def _days(table: Table, column: int, dates: Sequence[str], stated: str | None) -> Ints:
    """Days since 1970, under the one order of day and month that suits every date."""
    heading = f"{table.names[column]} {table.units[column]}".lower()
    stated = stated or next(
        (k for k, form in _HEADING_ORDERS.items() if re.search(form, heading)), None
    )
    options = {text: date_readings(text) for text in dict.fromkeys(dates)}
    orders = [stated] if stated else ["dmy", "mdy", "ymd"]
    for text, option in options.items():
        if "" not in option:
            orders = [order for order in orders if order in option and _usual(order, text, stated)]
        if not orders:
            rule = (
                f"with {setting('date_order', stated)}"
                if stated
                else "in the order of those above it"
            )
            reason = f"is not a date {rule}" if option else "is not a date from 1900 to 2199"
            raise InputError(f"{table.place(dates.index(text), column)}: {text!r} {reason}")
    days = {}
    for text, option in options.items():
        meant = {order: option.get("") or option[order] for order in orders}
        if len(set(meant.values())) > 1:
            choices = (f"{setting('date_order', k)} for {v:%d %B %Y}" for k, v in meant.items())
            doubt = AmbiguousDatesError(
                f"{table.place(dates.index(text), column)}: day and month of {text!r} cannot be "
                f"told apart; set {' or '.join(choices)}"
            )
            doubt.orders = tuple(orders)
            raise doubt
        days[text] = (meant[orders[0]] - _EPOCH).days
    return np.array([days[text] for text in dates], dtype=np.intp)


def _usual(order: str, text: str, stated: str | None) -> bool:
    """Dates with points are day-first everywhere, and a short year leads only with dashes."""
    return order in (stated, "dmy") or ("-" in text if order == "ymd" else "." not in text)


def _clocks(table: Table, column: int, texts: Sequence[str]) -> list[Clock]:
    distinct = list(dict.fromkeys(texts))
    # "00:00-01:00" is a range if what follows the dash keeps changing, and otherwise an offset.
    ends = {match[2] for text in distinct if (match := _JOINED_RANGE.fullmatch(text))}
    is_iso = re.match(r"\d{4}-", table.columns[column][0]) is not None
    ranges = len(ends) > 2 or (len(ends) == len(distinct) and (len(ends) > 1 or not is_iso))
    parsed = {}
    for text in distinct:
        if (clock := parse_clock(text.replace("-", " - ") if ranges else text)) is None:
            raise _no_clock(table, texts.index(text), column)
        parsed[text] = clock
    return [parsed[text] for text in texts]


def _no_clock(table: Table, row: int, column: int) -> InputError:
    return InputError(
        f"{table.place(row, column)}: {table.columns[column][row][:60]!r} has no "
        "time of day such as 13:45 or 13:45:00+02:00"
    )


def _stated_lengths(
    table: Table, at: TimeColumns, starts: Ints, ends: Floats, dialect: Dialect
) -> Floats:
    """From the user's key, the end of a range, a column of ends, or one of codes such as PT15M."""
    if dialect.interval_minutes is not None:
        return np.full(len(starts), 60.0 * dialect.interval_minutes)
    if at.end is not None:
        cells = table.columns[at.end]
        clocks = {cell: parse_clock((split_stamp(cell) or ("", cell))[1]) for cell in set(cells)}
        ends = np.array([c.seconds if (c := clocks[cell]) else np.nan for cell in cells])
    for cells in table.columns:
        if _RESOLUTION.fullmatch(cells[0]) and np.isnan(ends).all():
            codes = [_RESOLUTION.fullmatch(cell) for cell in cells]
            ends = starts + np.array(
                [int(c[1]) * (60 if c[2] == "M" else HOUR) if c else np.nan for c in codes]
            )
    # Some files end an hour at 00:59 or 00:59:59.
    lengths = np.ceil((ends - starts) % DAY / 60) * 60
    lengths += 60 * (lengths % 300 == 240) * (lengths > 240)
    return np.asarray(np.where(lengths > 0, lengths, np.nan))


def _marks_end(wall: WallTimes, stated: str | None) -> bool:
    table, at = wall.table, wall.columns
    column = at.date if at.clock is None else at.clock
    name = table.names[column]
    headed = heading_mark(f"{name} {table.units[column]}") or (
        "start" if at.end is not None else None
    )
    headed = headed or heading_mark(table.names[at.date])
    if stated == "end" and headed == "start":
        raise InputError(
            f"{table.source}: column {name!r} gives the start of each interval, against "
            f"{setting('time_marks', 'end')}"
        )
    if stated or headed:
        return (stated or headed) == "end"
    first, last = wall.seconds.min(), wall.seconds.max()
    if any(map(_TITLE_ENDS.search, table.notes)) or (
        wall.numbered and first == HOUR and last >= DAY
    ):
        return True
    if (last >= DAY and first > 0) or (wall.numbered and first == HOUR) or _closes_days(wall):
        raise InputError(
            f"{table.source}: column {name!r} seems to give the end of each interval; set "
            f"{setting('time_marks', 'end')}, or {setting('time_marks', 'start')} if it does not"
        )
    return False


def _closes_days(wall: WallTimes) -> bool:
    """Whether the times begin one step after midnight and stop at a midnight, as ends do."""
    times = np.unique(wall.days * DAY + wall.seconds)
    if len(times) < 3 or times[-1] % DAY:
        return False
    step = np.diff(times[:4]).min()
    # Whole days of UTC look like that too, on a clock that is an hour ahead.
    ahead = step == HOUR and wall.zones[0] in ("+01:00", "+0100", "+01", "CET", "BST", "WEST")
    return bool(times[0] % DAY == step <= HOUR and not ahead)


def _counts(table: Table, column: int) -> Ints:
    for row, cell in enumerate(table.columns[column]):
        if not (cell.isascii() and cell.isdigit() and len(cell) <= 4):
            raise InputError(f"{table.place(row, column)}: {cell[:40]!r} is not a whole number")
    return np.array(table.columns[column], dtype=np.intp)


def _periods_of_days(wall: WallTimes, column: int, dialect: Dialect) -> WallTimes:
    """Periods count the time that has passed since midnight, whatever the clock shows."""
    numbers, name = _counts(wall.table, column), wall.table.names[column]
    numbers = numbers - (numbers.min() > 0)
    count, minutes = int(numbers.max()) + 1, dialect.interval_minutes
    whole = [m for m in (60, 30, 15, 10, 5) if count * m in (23 * 60, 24 * 60, 25 * 60)]
    halves = re.search("settlementperiod|tradingperiod|halfhour|^sp$", loose(name))
    if minutes is None and halves and count <= 50 and not (whole and np.ptp(wall.days)):
        minutes = 30
    if minutes is None and not whole:
        raise InputError(
            f"{wall.table.source}: column {name!r} numbers the periods of each day, but not of a "
            "whole day, so their length is unknown; give it, as in "
            f"{setting('interval_minutes', 30)}"
        )
    length = round(60 * (minutes or whole[0]))
    lengths = np.full(len(numbers), float(length))
    return replace(wall, seconds=numbers * length, lengths=lengths, numbered="periods")


def _periods_of_hours(wall: WallTimes, column: int, dialect: Dialect) -> WallTimes:
    numbers, name = _counts(wall.table, column), wall.table.names[column]
    numbers = numbers - (numbers.min() > 0)
    count = int(numbers.max()) + 1
    if count > 12:  # they count through the day
        return _periods_of_days(wall, column, dialect)
    length = round(60 * dialect.interval_minutes) if dialect.interval_minutes else HOUR // count
    if (
        not wall.numbered
        or count * length > HOUR
        or (not dialect.interval_minutes and count not in (2, 4, 6, 12))
    ):
        raise InputError(
            f"{wall.table.source}: column {name!r} numbers the intervals of each hour, but not of "
            "a whole hour, so their length is unknown; give it, as in "
            f"{setting('interval_minutes', 15)}"
        )
    lengths = np.full(len(numbers), float(length))
    return replace(wall, seconds=wall.seconds + numbers * length, lengths=lengths)
