"""Operators' layouts that are no plain table, or whose header leaves a known rule unsaid."""

import re
from collections.abc import Collection
from itertools import groupby

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.names import loose
from vppmodels.io.remedies import setting
from vppmodels.io.stamps import dates_in, split_stamp
from vppmodels.io.table import Row, Table

_OMIE_TITLES = ("MARGINALPDBC", "MARGINALPDBCPT", "MARGINALPIBC")
_OMIE_HEADER = ["year", "month", "day", "period", "Portugal [EUR/MWh]", "Spain [EUR/MWh]"]
_HOUR_HEADING = re.compile(
    r"(?:(he|hour ending)|h|hr|hour|stunde|ora|hora)?[ _]?(\d\d?(?::\d\d)?[abx*]?)", re.IGNORECASE
)
_CALENDAR = (
    ("year", "yyyy", "jahr", "año", "anno", "année"),
    ("month", "monat", "mes", "mese", "mois"),
    ("day", "tag", "día", "dia", "giorno", "jour"),
)


def with_header(rows: list[Row]) -> list[Row]:
    """The rows of a file, with the header that OMIE's price files go without."""
    if rows[0].cells[0].upper() in _OMIE_TITLES and len(rows[0].cells) == 1:
        line = rows[0].line
        return [Row(line, ["Times are in Europe/Madrid"]), Row(line, _OMIE_HEADER), *rows[1:]]
    return rows


def one_table(rows: list[Row], expected: Collection[str], source: str) -> list[Row]:
    """Title, header and data of a file whose first column tags each row as one of those."""
    tags = {row.cells[0] for row in rows}
    if "D" not in tags or not tags & {"H", "I"} or not tags <= set("CHIDT"):
        return rows
    remarks = [Row(row.line, [" ".join(row.cells[1:])]) for row in rows if row.cells[0] == "C"]
    tables: dict[str, list[Row]] = {}
    for tag, run in groupby(rows, lambda row: row.cells[0]):
        records = list(run)
        if tag in "HI":
            # AEMO puts several tables in a file, and ISO New England a row of types or units.
            heads = records[-1:] if tag == "I" else records
            current = tables.setdefault(",".join(heads[0].cells), heads)
        elif tag == "D" and tables:
            current += records
    wanted = set(expected)
    hits = {name: len(wanted & set(map(loose, own[0].cells))) for name, own in tables.items()}
    best = [tables[name] for name in tables if hits[name] == max(hits.values())]
    if len(best) > 1:
        lines = " and ".join(str(own[0].line) for own in best[:2])
        raise InputError(
            f"{source}: tables begin in lines {lines}; name a column that only one of them has, "
            "or delete the others"
        )
    first = 4 if "I" in tags else 1  # AEMO repeats the table's name and version in every row
    return remarks + [Row(row.line, row.cells[first:] or [""]) for row in best[0]]


def implied_dialect(table: Table) -> Dialect:
    """What an operator's documentation says of a layout that is known by its columns."""
    names = set(map(loose, table.names))
    if "settlementdate" in names and names & {"region", "regionid", "duid", "rrp"}:
        return Dialect(timezone="+10:00", time_marks="end")  # AEMO's market time
    if {"timestamp", "ptid"} <= names and any(name.startswith("lbmp") for name in names):
        # NYISO stamps day-ahead hours by their start, and real-time intervals by their end.
        stamps = filter(None, map(split_stamp, set(table.columns[table.position("timestamp")])))
        real_time = any(clock[3:5].strip("0") for _, clock in stamps)
        return Dialect(date_order="mdy", time_marks="end" if real_time else None)
    if "deliveryinterval" in names and names & {"dstflag", "repeatedhourflag"}:
        return Dialect(date_order="mdy", time_marks="end")  # ERCOT
    return Dialect()


def in_long_form(table: Table) -> Table:
    """The table with a column of dates and a row for each time."""
    return _dated_by_title(hours_as_rows(_calendar_joined(table)))


def _calendar_joined(table: Table) -> Table:
    names = [loose(name) for name in table.names]
    found = [next((names.index(n) for n in own if n in names), None) for own in _CALENDAR]
    parts = [at for at in found if at is not None]
    if len(parts) < 3 or has_dates(table):
        return table
    dates = [
        "-".join(row).strip("-") for row in zip(*(table.columns[at] for at in parts), strict=True)
    ]
    return table.without(parts).with_column("date", dates)


def hours_as_rows(table: Table) -> Table:
    """A table with a column for each interval of the day, with a row for each instead."""
    hours = {
        at: hit for at, name in enumerate(table.names) if (hit := _HOUR_HEADING.fullmatch(name))
    }
    ending = any(hit[1] for hit in hours.values())
    clocks = [hit[2] for hit in hours.values()]
    # Columns named by bare numbers may as well be buses or plants.
    timed = any(":" in cell for cells in table.columns for cell in cells[:1])
    if len(hours) < (2 if ending else 23) or timed:
        return table
    name = "hour ending" if ending else "hour" if len(hours) <= 26 else "period"
    rows = [row for row in range(len(table)) for _ in hours]
    cells = [table.columns[at][row] for row in range(len(table)) for at in hours]
    long = table.without(hours).select(rows)
    long = long.with_column(
        "time" if ":" in clocks[0] and not ending else name, clocks * len(table)
    )
    return long.with_column("values" if long.has("value") else "value", cells)


def _dated_by_title(table: Table) -> Table:
    days = {day for note in table.notes for day in dates_in(note)}
    if len(days) != 1 or has_dates(table) or any(map(_is_large, table.columns)):
        return table
    return table.with_column("date", [days.pop()] * len(table))


def has_dates(table: Table) -> bool:
    """Whether some column begins with dates."""
    return any(split_stamp(cell) for cells in table.columns for cell in cells[:30])


def _is_large(cells: Collection[str]) -> bool:
    """Whether a column may count days from 1900 or seconds from 1970."""
    return bool(re.match(r"\d{5}", next(iter(cells), "")))


def filter_advice(table: Table, rows: list[int], ignored: Collection[int]) -> str | None:
    """How to choose among rows of the same time, if some column tells them apart."""
    differing = [
        at
        for at, cells in enumerate(table.columns)
        if at not in ignored and len({cells[row] for row in rows}) > 1
    ]
    labels = [at for at in differing if not table.is_numeric(at)] or [
        at for at in differing if all(cell.isdigit() for cell in table.columns[at])
    ]
    # A label comes back at every time, as a measured value does not.
    labels = [at for at in labels if len(set(table.columns[at])) <= 2 * len(rows)]
    if not labels or not table.names[labels[0]]:
        return None
    choice = dict(table.chosen)
    for at in sorted(labels, key=lambda at: -len({table.columns[at][row] for row in rows})):
        cells = table.columns[at]
        if len({cells[row] for row in rows}) > 1:
            choice[table.names[at]] = cells[rows[0]]
            rows = [row for row in rows if cells[row] == cells[rows[0]]]
    name = list(choice)[len(table.chosen)]
    values = list(dict.fromkeys(table.columns[table.position(name)]))
    listed = ", ".join(map(repr, values[:8])) + (", ..." if len(values) > 8 else "")
    return f"column {name!r} has {listed}; choose one, as in {setting('where', choice)}"
