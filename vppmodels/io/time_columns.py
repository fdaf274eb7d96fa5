"""Finds the columns that hold a table's times, and what their headings say of them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from vppmodels.errors import InputError
from vppmodels.io.layouts import has_dates
from vppmodels.io.names import loose, vocabulary, words
from vppmodels.io.numbers import MISSING
from vppmodels.io.remedies import setting
from vppmodels.io.stamps import counted_stamp, parse_clock, split_stamp
from vppmodels.io.table import Table
from vppmodels.io.units import PRICE_WORDS, stated_unit
from vppmodels.io.zone_words import header_zones, zone_word

TIME_NAMES = ("time", "datetime", "timestamp", "date", "datum", "zeit", "zeitstempel", "mtu")

_END = vocabulary(
    "end ends ended ending he ende bis to until till fin fine hasta tot eind einde slut"
)
_START = vocabulary(
    "start starts starting begin beginning hb beginn anfang from von ab début debut inicio inizio "
    "desde van fra från"
)
_HOURS = vocabulary("hour hours hr he hb stunde heure hora ora uur godzina timme")
_CLOCKS = vocabulary("time uhrzeit zeit")
_PERIODS = vocabulary(
    "period periode periodo interval intervall sp isp ptu pte mtu quarter qh slot block "
    "viertelstunde kwartier"
)
_STAMPED = vocabulary("start end begin beginning ending timestamp utc")
_OF_THE_RECORD = re.compile(r"publish|creat|updat|chang|evaluated|generated|issue|modif", re.I)
_OF_VALUES = re.compile(r"ahead|predispatch|demand|load|per.?hour|watt", re.I)
_MINUTES = ("minute", "minutes", "min")
_REPEAT_FLAGS = ("dstflag", "repeatedhourflag", "repeatedhour", "dst", "isdst")
_ZONE_HEADING = re.compile(r"timezone|zeitzone|^tz|utcoffset|gmtoffset")
_SAMPLE = 30


class TimeColumns(NamedTuple):
    """Where a table's times are. Only `date` is in every table.

    Attributes:
        date: Dates, perhaps with clock times.
        clock: Clock times, or the numbers of hours.
        period: Numbers that count the intervals of each day or, with `clock`, of each hour.
        minute: The minute within the hour of `clock`.
        end: When each interval ends, beside its start.
        zone: Each row's zone.
        repeat: A flag that tells apart the two hours of one name in autumn.
    """

    date: int
    clock: int | None = None
    period: int | None = None
    minute: int | None = None
    end: int | None = None
    zone: int | None = None
    repeat: int | None = None

    @property
    def stamp(self) -> tuple[int, ...]:
        """The columns that make up a row's time."""
        return tuple(at for at in self[:4] if at is not None)


def heading_mark(name: str) -> str | None:
    """Whether a heading calls its times the `start` or the `end` of their intervals."""
    parts = {part.lower() for part in words(name)}
    return "start" if parts & _START else "end" if parts & _END else None


def find_time_columns(table: Table, wanted: str | None) -> TimeColumns:
    """The columns of a table's times. `wanted` names that of the dates, or of the clock times."""
    named = None if wanted is None else table.position(wanted)
    dated = [at for at in range(len(table.names)) if _is_dated(table, at, at == named)]
    if not dated:
        like = [at for at, name in enumerate(table.names) if loose(name) in TIME_NAMES]
        at = named if named is not None else like[0] if like else 0
        raise InputError(
            f"{table.place(0, at)}: {table.columns[at][0][:40]!r} is not a date; "
            "the table needs a column of times such as 2022-06-21T00:00:00Z"
        )
    date = named if named in dated and named is not None else _choose(table, dated)
    others = [at for at in range(len(table.names)) if at not in dated]
    found = TimeColumns(date, zone=_zone_column(table, others), repeat=_named(table, _REPEAT_FLAGS))
    stamps = filter(None, map(_stamp, set(table.columns[date])))
    if not all(clock in ("", "00:00", "00:00:00") for _, clock in stamps):
        if named is not None and named != date:
            raise InputError(f"{table.place(0, named)}: {table.columns[named][0]!r} is not a date")
        return found._replace(end=_end_column(table, date, dated))
    clocks = [at for at in others if _holds_clocks(table, at)]
    periods = [at for at in others if at not in clocks and _holds_periods(table, at)]
    if named is not None and named != date:
        clocks, periods = (
            ([], [named]) if _is_counted(table, named) and named not in clocks else ([named], [])
        )
    if written := [at for at in clocks if ":" in table.columns[at][0]]:
        clock = _choose(table, written)
        return found._replace(clock=clock, end=_end_column(table, clock, written))
    found = found._replace(clock=_choose(table, clocks) if clocks else None)
    if clocks and (minute := _named(table, _MINUTES)) is not None and _is_counted(table, minute):
        return found._replace(minute=minute)
    periods = [at for at in periods if len(set(table.columns[at])) > 1 or not clocks]
    return found._replace(period=_choose(table, periods) if periods else None)


def whole_numbers(table: Table) -> Table:
    """The table with hours and periods such as `1.0`, which pandas writes, as `1`."""
    columns = tuple(
        [cell.removesuffix(".0") for cell in cells]
        if _says(table, at, _HOURS | _PERIODS)
        else cells
        for at, cells in enumerate(table.columns)
    )
    return replace(table, columns=columns)


def _stamp(cell: str) -> tuple[str, str] | None:
    return split_stamp(cell) or counted_stamp(cell)


def _sample(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if cell.lower() not in MISSING]


def _mostly(found: Sequence[object]) -> bool:
    return 2 * sum(map(bool, found)) >= max(len(found), 1)


def _named(table: Table, names: Sequence[str]) -> int | None:
    return next((at for at, name in enumerate(table.names) if loose(name) in names), None)


def _says(table: Table, at: int, known: frozenset[str]) -> bool:
    """Whether a heading has one of some words, and is not one such as `Real-time price`."""
    name = table.names[at]
    is_value = PRICE_WORDS.search(name.lower()) or stated_unit(name) or _OF_VALUES.search(name)
    return not is_value and any(part.lower() in known for part in words(name))


def _is_dated(table: Table, at: int, named: bool) -> bool:
    named = named or loose(table.names[at]).startswith(TIME_NAMES)
    # Beside a column of dates, a number under such a heading may be a meter's reading.
    named = named or (_says(table, at, _STAMPED) and not has_dates(table))
    return _mostly(list(map(_stamp if named else split_stamp, _sample(table.columns[at]))))


def _is_counted(table: Table, at: int) -> bool:
    return _mostly([cell.isdigit() and len(cell) <= 4 for cell in _sample(table.columns[at])])


def _holds_clocks(table: Table, at: int) -> bool:
    named = _says(table, at, _HOURS | _CLOCKS) and not _says(table, at, _PERIODS | {"half"})
    return _mostly(
        [
            (":" in cell or named) and parse_clock(cell) is not None
            for cell in _sample(table.columns[at])
        ]
    )


def _holds_periods(table: Table, at: int) -> bool:
    return _says(table, at, _PERIODS | _HOURS) and _is_counted(table, at)


def _zone_column(table: Table, among: list[int]) -> int | None:
    def holds_zones(at: int) -> bool:
        cells = set(_sample(table.columns[at]))
        if _ZONE_HEADING.search(loose(table.names[at])):
            return bool(cells)
        # Bidding zones and countries have names such as WEST, PT and EST.
        sure = any(re.fullmatch(r"[A-Z]{3,4}|\D+/.+", cell) for cell in cells - {"WEST", "NEM"})
        return loose(table.names[at]) in ("", "zone", "dst") and sure and all(map(zone_word, cells))

    found = [at for at in among if holds_zones(at)]
    return min(found, key=lambda at: heading_mark(table.names[at]) == "end", default=None)


def _is_utc(name: str) -> bool:
    return header_zones(name) in (["UTC"], ["GMT"])


def _end_column(table: Table, start: int, among: list[int]) -> int | None:
    if heading_mark(table.names[start]) == "end":
        return None
    zones = header_zones(table.names[start])
    ends = [at for at in among if heading_mark(table.names[at]) == "end"]
    return next((at for at in ends if header_zones(table.names[at]) == zones), None)


def _choose(table: Table, found: list[int]) -> int:
    """The column, among several of times, that best tells when each row's interval is."""
    names, marks = table.names, {at: heading_mark(table.names[at]) for at in found}
    found = [at for at in found if not _OF_THE_RECORD.search(names[at])] or found
    if len(found) > 1:
        variety = {at: len(set(table.columns[at])) for at in found}
        found = [at for at in found if variety[at] >= 0.45 * max(variety.values())]
        found = [at for at in found if ":" in table.columns[at][0]] or found
    if starts := [at for at in found if marks[at] == "start"]:
        found = starts
    elif ends := [at for at in found if marks[at] == "end"]:
        # An unmarked column may give the same ends again, perhaps on another clock.
        again = [
            at
            for at in ends
            if any(table.columns[at] == table.columns[other] for other in found if not marks[other])
            or (_is_utc(names[at]) and not any(_is_utc(names[o]) for o in found if not marks[o]))
        ]
        found = again or [at for at in found if not marks[at]] or ends
    found = [at for at in found if _is_utc(names[at])] or found
    found = [at for at in found if _has_offset(table.columns[at][0])] or found
    found = [at for at in found if loose(names[at]) == "time"] or found
    first = _sample(table.columns[found[0]])
    for other in found[1:]:
        pairs = zip(first, _sample(table.columns[other]), strict=False)
        if not all(_agree(one, two) for one, two in pairs):
            listed = " or ".join(repr(names[at]) for at in found)
            raise InputError(
                f"{table.source}: the times may be {listed}; set {setting('time_column')}"
            )
    return found[0]


def _has_offset(cell: str) -> bool:
    return bool(re.search(r"\d{4}-.*:\d\d(?:Z|[+-]\d\d:?\d\d)$", cell))


def _agree(one: str, two: str) -> bool:
    return one.startswith(two) or two.startswith(one)
