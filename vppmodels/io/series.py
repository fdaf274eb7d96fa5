"""Time series from users' tables."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.faults import Faults
from vppmodels.io.numbers import MISSING, readings
from vppmodels.io.reading import read_table
from vppmodels.io.resampling import usual_step
from vppmodels.io.table import Table
from vppmodels.io.times import TIME_NAMES, WallTimes, read_wall_times
from vppmodels.io.zones import to_utc, zone_of


@dataclass(frozen=True, eq=False)
class TimeTable:
    """A table whose rows have been given their times.

    Attributes:
        table: The rows that have a time.
        times: The start of each row's interval in UTC, in the order of the file.
        value_names: The columns that do not hold the time.
        assumed_utc: Whether neither the file nor the user named a zone.
    """

    table: Table
    times: pd.DatetimeIndex
    value_names: tuple[str, ...]
    assumed_utc: bool

    @classmethod
    def of(cls, table: Table, dialect: Dialect) -> "TimeTable":
        """Find and read the table's times."""
        if not len(table):
            raise InputError(f"{table.source}: no rows below the header")
        wall = read_wall_times(table, dialect)
        zone = zone_of(wall, dialect.timezone)
        names = tuple(name for at, name in enumerate(table.names) if at not in wall.columns)
        times = to_utc(wall, zone, lambda row: _has_number(wall, row))
        if wall.marks_end:
            times -= usual_step(times.dropna().unique().sort_values(), pd.Timedelta(hours=1))
        return cls(wall.table, times, names, zone is None and bool(np.isnan(wall.offsets).any()))

    @classmethod
    def read(
        cls, path: str | PathLike[str], expect: Collection[str], dialect: Dialect
    ) -> "TimeTable":
        """Read a file that may have the columns ``expect``."""
        names = [*expect, *([dialect.time_column] if dialect.time_column else TIME_NAMES)]
        return cls.of(read_table(path, expect=names, dialect=dialect), dialect)

    def numeric_names(self) -> list[str]:
        """The columns that hold mostly numbers."""
        found = []
        for name, column in zip(self.table.names, self.table.columns, strict=True):
            cells = [
                cell for cell in column[:: len(column) // 50 + 1] if cell.lower() not in MISSING
            ]
            is_numeric = 2 * sum(bool(readings(cell)) for cell in cells) >= len(cells)
            if name and name in self.value_names and is_numeric:
                found.append(name)
        return found

    def values(self, names: Sequence[str], *, small: bool = False) -> pd.DataFrame:
        """Some columns as numbers, oldest row first and with each time once."""
        faults, columns = Faults(), {}
        for name in names:
            with faults:
                columns[name] = self.table.numbers(name, small=small)
        faults.raise_any()
        frame = pd.DataFrame(columns, index=self.times.rename("time"), dtype=float)
        frame = frame[frame.index.notna()].sort_index(kind="stable")
        if frame.index.is_unique:
            return frame
        repeats = frame.groupby(level=0)
        differing = repeats.nunique().gt(1).any(axis=1)
        if differing.any():
            time = differing.idxmax()
            lines = " and ".join(
                str(self.table.lines[r]) for r in np.flatnonzero(self.times == time)[:2]
            )
            raise InputError(
                f"{self.table.source}: lines {lines} give different values for the same time, "
                f"{time:%Y-%m-%d %H:%M} UTC; keep one row a time, and check `timezone`"
            )
        return repeats.first()


def read_series(
    path: str | PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    dialect: Dialect | None = None,
) -> pd.DataFrame:
    """Read a time series from a CSV, TSV or Excel file.

    Args:
        path: The file.
        columns: Names, in any letter case; by default every column of numbers.
        dialect: What the file leaves open, such as its time zone.

    Returns:
        Numbers, NaN where missing, by the UTC start of each interval, oldest first.

    Raises:
        InputError: If the file is faulty or could be read in two ways.
    """
    timed = TimeTable.read(path, columns or (), dialect or Dialect())
    return timed.values(timed.numeric_names() if columns is None else columns)


def _has_number(wall: WallTimes, row: int) -> bool:
    cells = enumerate(wall.table.columns)
    return any(readings(column[row]) for at, column in cells if at not in wall.columns)
