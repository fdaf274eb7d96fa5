"""Time series from users' tables."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.faults import Faults
from vppmodels.io.layouts import filter_advice, implied_dialect, in_long_form
from vppmodels.io.numbers import readings
from vppmodels.io.reading import read_table
from vppmodels.io.remedies import setting
from vppmodels.io.resampling import durations, resample, usual_step, with_lengths
from vppmodels.io.table import Table
from vppmodels.io.time_columns import TIME_NAMES
from vppmodels.io.times import AmbiguousDatesError, WallTimes, read_wall_times
from vppmodels.io.zones import to_utc

_HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class TimeTable:
    """A table whose rows have been given their times.

    Attributes:
        wall: The rows that have a time, and their times as written.
        times: The start of each row's interval in UTC, in the order of the file.
        zone: What they were read in; empty if each has its offset, and None if nothing says.
    """

    wall: WallTimes
    times: pd.DatetimeIndex
    zone: str | None

    @classmethod
    def of(
        cls,
        table: Table,
        dialect: Dialect,
        zone: str | None = None,
        periods: pd.DatetimeIndex | None = None,
    ) -> "TimeTable":
        """Find and read the table's times.

        Args:
            table: The cells.
            dialect: What the user says of this table.
            zone: The study's zone, for times of which nothing else says one.
            periods: Times that the table must cover, which may settle the order of its dates.
        """
        if not len(table):
            raise InputError(f"{table.source}: no rows below the header")
        table, dialect = in_long_form(table), dialect.over(implied_dialect(table))
        try:
            wall = read_wall_times(table, dialect)
        except AmbiguousDatesError as doubt:
            covering = []
            for order in doubt.orders if periods is not None else ():
                with Faults():
                    own = cls.of(table, dialect.model_copy(update={"date_order": order}), zone)
                    covering += [own] if own._covers(periods) else []
            if not covering or any(not covering[0]._agrees(o, periods) for o in covering[1:]):
                raise
            return covering[0]
        except InputError:
            table.refuse_unsaved(range(len(table.names)))
            raise
        return cls(wall, *to_utc(wall, dialect.timezone, zone, lambda row: _has_number(wall, row)))

    @property
    def table(self) -> Table:
        """The rows that have a time."""
        return self.wall.table

    @property
    def assumed_utc(self) -> bool:
        """Whether neither the file nor the user named a zone."""
        return self.zone is None

    @property
    def value_names(self) -> tuple[str, ...]:
        """The columns that do not hold the time."""
        return tuple(n for at, n in enumerate(self.table.names) if at not in self.wall.columns)

    def numeric_names(self) -> list[str]:
        """The columns that hold mostly numbers."""
        names = enumerate(self.table.names)
        return [n for at, n in names if n and n in self.value_names and self.table.is_numeric(at)]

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
            raise self._clash(differing.idxmax(), names)
        return repeats.first()

    def hours(self, values: pd.Series, step: pd.Timedelta) -> Floats:
        """How long each of some `values` holds. `step` is the length of a lone row."""
        stated, inferred = self._lengths(values) / 3600, durations(values.index, step) / _HOUR.value
        until_next = np.append(np.diff(values.index.asi8) / _HOUR.value, np.inf)
        return np.asarray(np.where(np.isnan(stated), inferred, np.minimum(stated, until_next)))

    def lasting(self, values: pd.Series) -> pd.Series:
        """Some `values`, in rows that can be resampled even if their stated lengths are uneven."""
        return with_lengths(values, self._lengths(values))

    def describe(self, name: str, unit: str, values: pd.Series) -> str:
        """How a column was read, with the first and last of the `values` that are used."""
        names = " and ".join(repr(self.table.names[at]) for at in self.wall.columns.stamp)
        zone = {None: "in UTC (assumed)", "": "with their own offsets"}.get(self.zone)
        distinct = self.times.dropna().unique().sort_values()
        minutes = f"{usual_step(distinct, _HOUR).total_seconds() / 60:g}-minute "
        mark = (
            "numbers"
            if self.wall.numbered == "periods"
            else "ends"
            if self.wall.marks_end
            else "starts"
        )
        times = (
            f"times from {names} {zone or f'in {self.zone}'}, as {mark} of "
            f"{minutes if len(distinct) > 1 else ''}intervals"
        )
        return describe_column(self.table, name, times, unit, values)

    def _lengths(self, values: pd.Series) -> Floats:
        stated = pd.Series(self.wall.lengths, self.times)
        return np.asarray(stated[~stated.index.duplicated()].reindex(values.index))

    def _rows_at(self, periods: pd.DatetimeIndex) -> Floats:
        rows = pd.Series(np.arange(len(self.times)), self.times, dtype=float)
        rows = rows[rows.index.notna() & ~rows.index.duplicated()].sort_index()
        return np.asarray(resample(rows.to_frame(), periods, step_of(periods)))

    def _covers(self, periods: pd.DatetimeIndex) -> bool:
        return bool(np.isfinite(self._rows_at(periods)).all())

    def _agrees(self, other: "TimeTable", periods: pd.DatetimeIndex) -> bool:
        return np.array_equal(self._rows_at(periods), other._rows_at(periods))

    def _clash(self, time: pd.Timestamp, names: Sequence[str]) -> InputError:
        rows = np.flatnonzero(self.times == time).tolist()
        ignored = [
            *(at for at in self.wall.columns if at is not None),
            *map(self.table.position, names),
        ]
        advice = filter_advice(self.table, rows, ignored) or (
            f"keep one row a time, and check {setting('timezone')}"
        )
        if self.wall.columns.stamp == (self.wall.columns.date,) and not self.wall.seconds.any():
            advice += f"; if a column gives the time of day, name it with {setting('time_column')}"
        lines = " and ".join(str(self.table.lines[row]) for row in rows[:2])
        return InputError(
            f"{self.table.source}: lines {lines} give different values for the same time, "
            f"{time:%Y-%m-%d %H:%M} UTC; {advice}"
        )


def step_of(periods: pd.DatetimeIndex) -> pd.Timedelta:
    """The length of a study's periods."""
    return usual_step(periods, pd.Timedelta(periods.freq or "1h"))


def describe_column(table: Table, name: str, times: str, unit: str, values: pd.Series) -> str:
    """One line that tells how a column was read, for the user to check against the file."""
    chosen = " and ".join(f"{column} is {value!r}" for column, value in table.chosen)
    held = values.dropna()
    ends = [
        f"{word} {held.iloc[at]:.6g}"
        + (
            f" at {held.index[at]:%Y-%m-%d %H:%M} UTC"
            if isinstance(held.index, pd.DatetimeIndex)
            else ""
        )
        for word, at in (("first", 0), ("last", -1))
        if len(held)
    ]
    column = f"column {table.names[table.position(name)]!r}" + (
        f" where {chosen}" if chosen else ""
    )
    return f"{table.source}: {column}; {times}; {unit}; {', '.join(ends) or 'no values'}"


def read_timed(path: str | PathLike[str], expect: Collection[str], dialect: Dialect) -> Table:
    """The table of a file that has times, and may have the columns ``expect``."""
    times = [dialect.time_column] if dialect.time_column else TIME_NAMES
    return read_table(path, expect=[*expect, *times, *(dialect.where or ())], dialect=dialect)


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
    dialect = dialect or Dialect()
    timed = TimeTable.of(read_timed(path, columns or (), dialect), dialect)
    return timed.values(timed.numeric_names() if columns is None else columns)


def _has_number(wall: WallTimes, row: int) -> bool:
    cells = enumerate(wall.table.columns)
    return any(readings(column[row]) for at, column in cells if at not in wall.columns)
