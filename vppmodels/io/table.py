"""A table of text cells that knows where each came from."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.errors import InputError
from vppmodels.io.names import matches, suggestion
from vppmodels.io.numbers import MISSING, is_ambiguous, plain_numbers, proven_marks, readings
from vppmodels.io.remedies import setting

#: Stands, with its cell's name, for a workbook's formula that has no saved value.
UNSAVED = "\0formula in "

_FAULTS_SHOWN = 5
_USUAL_MARK = {",": ".", ";": ","}


class Row(NamedTuple):
    """The cells of a file's line, or of a sheet's row."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    """The cells under a file's header, trimmed and without empty rows.

    Attributes:
        source: The file, as messages name it.
        names: The header.
        units: The row of units under the header; empty text where there is none.
        columns: The cells, by column and then row.
        lines: The line of the file, or row of the sheet, of each row.
        delimiter: What separates cells; empty for a workbook.
        decimal: The decimal mark, if the user stated it.
        notes: The text around the table: titles, comments and footnotes.
        chosen: The columns and values by which its rows were chosen.
    """

    source: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    columns: tuple[Sequence[str], ...]
    lines: Sequence[int]
    delimiter: str = ""
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    chosen: tuple[tuple[str, str], ...] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        """Whether a column has this name, in any letter case or punctuation."""
        return bool(matches(name, self.names))

    def position(self, name: str) -> int:
        """Where the one column of this name is."""
        found = matches(name, self.names)
        if not found:
            raise InputError(f"{self.source}: no column {name!r}; {suggestion(name, self.names)}")
        if any(self.columns[at] != self.columns[found[0]] for at in found[1:]):
            places = " and ".join(str(at + 1) for at in found)
            raise InputError(f"{self.source}: columns {places} are both named {name!r}")
        self.refuse_unsaved(found[:1])
        return found[0]

    def refuse_unsaved(self, columns: Iterable[int]) -> None:
        """Raise if one of some columns has a formula that was saved without its value."""
        for at in () if self.delimiter else columns:
            for cell in (self.names[at], *self.columns[at]):
                if cell.startswith(UNSAVED):
                    raise InputError(
                        f"{self.source}: cell {cell.removeprefix(UNSAVED)} has a formula without a "
                        "saved value; open the workbook in a spreadsheet program, recalculate and "
                        "save it, or write the value in its place"
                    )

    def is_numeric(self, column: int) -> bool:
        """Whether a column holds mostly numbers, or nothing."""
        cells = self.columns[column]
        cells = [cell for cell in cells[:: len(cells) // 50 + 1] if cell.lower() not in MISSING]
        return 2 * sum(bool(readings(c)) or c.startswith(UNSAVED) for c in cells) >= len(cells)

    def heading(self, name: str) -> str:
        """A column's header, with the unit under it."""
        column = self.position(name)
        return self.names[column] + (f" [{self.units[column]}]" if self.units[column] else "")

    def line(self, row: int) -> str:
        """A row, as messages name it."""
        return f"{self.source}: {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        """A cell, as messages name it."""
        return f"{self.line(row)}, column {self.names[column]!r}"

    def select(self, rows: Sequence[int]) -> "Table":
        """The table of some of the rows."""
        columns = tuple([cells[row] for row in rows] for cells in self.columns)
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def where(self, name: str, value: str) -> "Table":
        """The table of the rows that have a value in a column."""
        at = self.position(name)
        known = list(dict.fromkeys(self.columns[at]))
        wanted = {known[found] for found in matches(value, known)} if value else {""} & set(known)
        if not wanted:
            raise InputError(
                f"{self.source}: no row has {value!r} in column {self.names[at]!r}; "
                f"{suggestion(value, known)}"
            )
        rows = [row for row, cell in enumerate(self.columns[at]) if cell in wanted]
        return replace(self.select(rows), chosen=(*self.chosen, (self.names[at], min(wanted))))

    def without(self, columns: Collection[int]) -> "Table":
        """The table less some columns."""
        kept = [at for at in range(len(self.names)) if at not in columns]
        return replace(
            self,
            names=tuple(self.names[at] for at in kept),
            units=tuple(self.units[at] for at in kept),
            columns=tuple(self.columns[at] for at in kept),
        )

    def with_column(self, name: str, cells: Sequence[str]) -> "Table":
        """The table with one more column."""
        return replace(
            self, names=(*self.names, name), units=(*self.units, ""), columns=(*self.columns, cells)
        )

    def numbers(self, name: str, *, small: bool = False) -> Floats:
        """A column's values, NaN where one is missing.

        ``small`` says that thousands are not to be expected, which settles ``1.234`` when nothing
        in the file does.
        """
        column = self.position(name)
        values, faults = self.try_numbers(column, small=small)
        if faults:
            shown = [f"{self.place(row, column)}: {faults[row]}" for row in faults][:_FAULTS_SHOWN]
            if (more := len(faults) - len(shown)) > 0:
                shown[-1] += f" ({more} more like it)"
            raise InputError(*shown)
        return values

    def try_numbers(self, column: int, *, small: bool = False) -> tuple[Floats, dict[int, str]]:
        """A column's values, and by row what is wrong with the cells that have none."""
        cells = self.columns[column]
        if self.decimal != "," and (plain := plain_numbers(cells)) is not None:
            return plain, {}
        options = {cell: readings(cell) for cell in set(cells) if cell.lower() not in MISSING}
        mark = self.decimal
        if mark is None and any(map(is_ambiguous, options.values())):
            mark = self._decimal_mark(options, small)
        values, faults = {}, {}
        for cell, option in options.items():
            if mark in option:
                values[cell] = option[mark]
            elif is_ambiguous(option):
                faults[cell] = (
                    f"{cell!r} may be {option['.']:g} or {option[',']:g}; "
                    f"set {setting('decimal', '.')} or {setting('decimal', ',')}, or write "
                    "another decimal place"
                )
            elif option and self.decimal:
                faults[cell] = f"{cell!r} is not a number with {setting('decimal', self.decimal)}"
            elif option:
                values[cell] = next(iter(option.values()))
            else:
                faults[cell] = f"{cell[:40]!r} is not a number"
        rows = {row: faults[cell] for row, cell in enumerate(cells) if cell in faults}
        return np.array([values.get(cell, np.nan) for cell in cells], dtype=float), rows

    def _decimal_mark(self, options: dict[str, dict[str, float]], small: bool) -> str | None:
        """The mark that the column proves, else the file, else the one its delimiter implies."""
        if marks := proven_marks(options.values()) or self._file_marks:
            return next(iter(marks)) if len(marks) == 1 else None
        seen = {mark for mark in ".," for cell in options if mark in cell}
        usual = seen == {_USUAL_MARK.get(self.delimiter)}
        plausible = small and len(seen) == 1 and self.delimiter not in seen
        return seen.pop() if usual or plausible else None

    @cached_property
    def _file_marks(self) -> set[str]:
        marks: set[str] = set()
        for cells in self.columns:
            options = [readings(cell) for cell in set(cells) if cell.lower() not in MISSING]
            if all(options):
                marks |= proven_marks(options)
        return marks
