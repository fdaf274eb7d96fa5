"""Finds the table in a CSV, TSV or Excel file: its delimiter or sheet, its header, its rows."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from io import StringIO
from itertools import compress, islice
from os import PathLike
from pathlib import Path
from statistics import median_low

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.layouts import one_table, with_header
from vppmodels.io.names import loose, matches, suggestion
from vppmodels.io.numbers import MISSING, readings
from vppmodels.io.remedies import setting
from vppmodels.io.spreadsheet_text import unprotect
from vppmodels.io.stamps import split_stamp
from vppmodels.io.table import UNSAVED, Row, Table
from vppmodels.io.text import decode, read_bytes
from vppmodels.io.units import stated_unit
from vppmodels.io.workbooks import MAX_CELLS, is_workbook, read_sheets, unzipped

MAX_ROWS = 2_000_000

_DELIMITERS = "\t;|,"  # a comma is the likeliest to be part of a cell, so it loses ties
_HEAD_ROWS = 100
_DATA = re.compile(r"[-+.,:/\d\s]*\d[-+.,:/\d\sTZeE%]*")
_TOTAL = re.compile(r"(totals?|sum|summe|gesamt|mean|average|mittelwert|min|max):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[kmg]?(?:wh?p?|var?)|p\.?u\.?|%|-|h|utc|[$€£¥]|eur|usd|gbp|.{1,5}/[kmg]?w?²?h", re.IGNORECASE
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060")) | {0xA0: " ", 0x202F: " "}


def read_table(
    path: str | PathLike[str], *, expect: Collection[str] = (), dialect: Dialect | None = None
) -> Table:
    """Read a CSV, TSV, xlsx or xls file in any usual encoding and layout.

    Args:
        path: The file. Its content decides the format, not its suffix.
        expect: Column names that may occur. They tell the header from title rows.
        dialect: What the file leaves open.

    Raises:
        InputError: If the file holds no table, or could hold more than one.
    """
    path, dialect = Path(path), dialect or Dialect()
    content = unzipped(read_bytes(path), path)
    expected = {loose(name) for name in expect}
    if is_workbook(content):
        source, rows = _choose_sheet(read_sheets(content, path), path, expected, dialect.sheet)
        delimiter = ""
    else:
        source = str(path)
        delimiter, rows = _split_text(decode(content, path, dialect.encoding), path, expected)
    if not rows:
        raise InputError(f"{source}: the file is empty")
    table = _table(one_table(with_header(rows), expected, source), expected, source)
    return with_dialect(replace(table, delimiter=delimiter), dialect)


def with_dialect(table: Table, dialect: Dialect) -> Table:
    """The table with the user's decimal mark, and only the rows that the user chose."""
    for name, value in (dialect.where or {}).items():
        table = table.where(name, value)
    return replace(table, decimal=dialect.decimal)


def _table(rows: list[Row], expected: set[str], source: str) -> Table:
    first = _header_row(rows, expected)
    names = [" ".join(cell.split()) for cell in rows[first].cells]
    if not _labels(names):
        raise InputError(f"{source}: no header; the first row must name the columns")
    body, remarks = _body(rows[first + 1 :], rows[first].cells, source)
    units = _units(body.pop(0).cells if _is_subheader(body) else [], names, source)
    if len(body) * len(names) > MAX_CELLS:
        raise InputError(f"{source}: more than the limit of {MAX_CELLS:,} cells")
    columns = tuple(
        [row.cells[at] if at < len(row.cells) else "" for row in body] for at in range(len(names))
    )
    notes = tuple(" ".join(filter(None, row.cells)) for row in (*rows[:first], *remarks))
    return Table(source, tuple(names), units, columns, [row.line for row in body], notes=notes)


def _choose_sheet(
    sheets: dict[str, list[list[str]]], path: Path, expected: set[str], wanted: str | None
) -> tuple[str, list[Row]]:
    tables = {name: list(_tidy(enumerate(rows, 1))) for name, rows in sheets.items()}
    if wanted is not None:
        if not (found := matches(wanted, tables)):
            raise InputError(f"{path}: no sheet {wanted!r}; {suggestion(wanted, tables)}")
        best = [list(tables)[found[0]]]
    else:
        hits = {
            name: _hits(rows[_header_row(rows, expected)].cells, expected)
            for name, rows in tables.items()
            if rows
        }
        best = [name for name in hits if hits[name] == max(hits.values())]
    if not best:
        return str(path), []
    if any(tables[name] != tables[best[0]] for name in best[1:]):
        listed = ", ".join(map(repr, best))
        raise InputError(
            f"{path}: the table may be on any of the sheets {listed}; set {setting('sheet')}"
        )
    return f"{path}, sheet {best[0]!r}", tables[best[0]]


def _split_text(text: str, path: Path, expected: set[str]) -> tuple[str, list[Row]]:
    if text.lstrip()[:1] in ("<", "{"):
        raise InputError(f"{path}: this is HTML, XML or JSON; save the table as CSV or xlsx")
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows")
    candidates = _DELIMITERS
    if stated := re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE):
        candidates, text = stated[1], text[stated.end() :]
    head = text[:2_000_000]
    delimiter = max(candidates, key=lambda candidate: _fit(head, candidate, expected))
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
    try:
        rows = list(_tidy(_records(text, delimiter)))
    except csv.Error as error:
        raise InputError(f"{path}: not a table, or a quotation mark is open: {error}") from None
    if rows and text.count('"') % 2 and any("\n" in cell for cell in rows[-1].cells):
        raise InputError(f"{path}: line {rows[-1].line}: a quotation mark is never closed")
    return delimiter, rows


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _tidy(records: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    for line, raw in records:
        if not (joined := "".join(raw)).isascii():
            raw = [unicodedata.normalize("NFC", cell).translate(_INVISIBLE) for cell in raw]
        cells = list(map(str.strip, raw))
        if "'" in joined or "=" in joined:
            cells = list(map(_unwrap, cells))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _unwrap(cell: str) -> str:
    """The cell without the marks that make a spreadsheet keep it as text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else unprotect(cell)


def _fit(text: str, delimiter: str, expected: set[str]) -> tuple[int, bool, int, int]:
    """How well a delimiter explains the start of a file."""
    try:
        rows = list(islice(_tidy(_records(text, delimiter)), _HEAD_ROWS))
    except csv.Error:
        rows = []
    if not rows:
        return -1, False, 0, 0
    rows = with_header(rows)
    first = _header_row(rows, expected)
    header = rows[first].cells
    whole = [row.cells for row in rows[first:] if len(row.cells) <= len(header)]
    data = sum(len(cell) for cells in whole for cell in cells if _DATA.fullmatch(cell))
    full = sum(len(cells) == len(header) for cells in whole)
    return _hits(header, expected), len(header) > 1, data, full


def _header_row(rows: list[Row], expected: set[str]) -> int:
    """Of the rows that span the data, the first with the most expected names, and then labels."""
    head = [row.cells for row in rows[:_HEAD_ROWS]]
    has_data = [any(map(_DATA.fullmatch, cells)) for cells in head]
    width = median_low([len(cells) for cells in compress(head, has_data)] or [0])
    scores: list[tuple[bool, int, int]] = []
    for at, cells in enumerate(head):
        spans = len(cells) >= width and not has_data[at] and any(has_data[at + 1 : at + 4])
        scores.append((spans, _hits(cells, expected), len(_labels(cells))))
    best = max(scores)
    named = max(scores, key=lambda score: score[1:])
    # A title such as "Date;21.06.2022" has an expected name too, but is short.
    is_title = len(head[scores.index(named)]) < width and named[1] <= best[1] + 1
    # So has a row of data whose label the user gave as the column.
    is_data = scores.index(named) > scores.index(best) and named[1] <= best[1] + 1
    return scores.index(best if is_title or is_data else named)


def _hits(cells: list[str], expected: set[str]) -> int:
    # A cell with a delimiter in it matches loosely only because it has not been split.
    return len(expected & {loose(cell) for cell in cells if not re.search(r"[\t;|]", cell)})


def _labels(cells: list[str]) -> set[str]:
    texts = {cell for cell in cells if cell.lower() not in MISSING and not _DATA.fullmatch(cell)}
    return {cell for cell in texts if not cell.startswith(UNSAVED)}


def _body(rows: list[Row], header: list[str], source: str) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the remarks among them."""
    body: list[Row] = []
    remarks: list[Row] = []
    for row in rows:
        if row.cells != header:
            (remarks if _is_remark(row.cells, len(header)) else body).append(row)
    for row in body:
        if len(row.cells) > len(header):
            raise InputError(
                f"{source}: line {row.line} has {len(row.cells)} cells and the header "
                f"{len(header)}; a cell that holds the delimiter, as a decimal comma may, "
                "needs quotation marks"
            )
    return body, remarks


def _is_remark(cells: list[str], width: int) -> bool:
    """Whether the row is a comment, or holds the totals of the rows above."""
    if cells[0].startswith(("#", "```")) or (len(cells) > width and ": " in cells[0]):
        return not any(map(_DATA.fullmatch, cells[1:]))
    return bool(_TOTAL.fullmatch(cells[0])) and len(_labels(cells)) == 1


def _is_subheader(body: list[Row]) -> bool:
    """Whether the first row under the header continues it, with units or more words."""
    if not body or _is_units(body[0].cells):
        return bool(body)
    timed = len(body) > 1 and any(map(split_stamp, body[1].cells))
    cells = body[0].cells
    return timed and len(cells) > 1 and not any(readings(c) or split_stamp(c) for c in cells)


def _is_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell.strip("[]()")) for cell in cells if cell)


def _units(cells: list[str], names: list[str], source: str) -> tuple[str, ...]:
    units = (*cells, *[""] * (len(names) - len(cells)))
    for name, unit in zip(names, units, strict=True):
        stated = [stated_unit(text) for text in (name, f"[{unit}]")]
        if stated[0] and stated[1] and stated[0].mega != stated[1].mega:
            raise InputError(f"{source}: column {name!r} has the unit {unit!r} under it")
    return units
