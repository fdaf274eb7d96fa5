"""Columns of a case's series files, in per unit."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.resampling import durations
from vppmodels.io.series import TimeTable
from vppmodels.io.units import Unit, stated_unit


class Column(NamedTuple):
    """Where one series is. `base_mw` is 1 per unit, or the column that holds it."""

    file: Path
    name: str
    base_mw: float | str | None
    dialect: Dialect


class Found(NamedTuple):
    """A per-unit series, its place as messages name it, and whether its heading says otherwise."""

    place: str
    values: pd.Series
    headed_as_power: bool = False


@dataclass
class ColumnReader:
    """Reads columns, and each file only once.

    Attributes:
        step: The length of the case's periods.
        timezone: The case's zone, for files that have none.
        local_start: Whether the case starts in local time, so that UTC cannot be assumed.
        notes: Gains what the user should know of the reading.
    """

    step: pd.Timedelta
    timezone: str | None
    local_start: bool
    notes: list[str]
    _tables: dict[tuple[Path, Dialect], TimeTable | InputError] = field(default_factory=dict)

    def table(self, file: Path, dialect: Dialect, expect: Collection[str]) -> TimeTable:
        """A file that may have the columns `expect`."""
        key = (file, dialect.over(Dialect(timezone=self.timezone)))
        if key not in self._tables:
            try:
                self._tables[key] = self._checked(TimeTable.read(file, expect, key[1]))
            except InputError as error:
                self._tables[key] = error
        if isinstance(table := self._tables[key], InputError):
            raise table
        return table

    def read(self, column: Column, expect: Collection[str]) -> Found:
        """A column at its own resolution."""
        timed, base = self.table(column.file, column.dialect, expect), column.base_mw
        place = f"{timed.table.source}: column {column.name!r}"
        if base is None:
            values = timed.values([column.name], small=True)[column.name]
            return Found(place, values, stated_unit(timed.table.heading(column.name)) is not None)
        power = self._megawatts(timed, column.name)
        if isinstance(base, str):
            return Found(place, power / self._megawatts(timed, base).where(lambda mw: mw > 0))
        return Found(place, power / base)

    def _checked(self, timed: TimeTable) -> TimeTable:
        if timed.assumed_utc and self.local_start:
            raise InputError(
                f"{timed.table.source}: its times state no zone, and the case's start is not in "
                'UTC; set timezone under [time], as in timezone = "Europe/Berlin"'
            )
        if timed.assumed_utc:
            self.notes.append(f"{timed.table.source} states no time zone and was read as UTC.")
        return timed

    def _megawatts(self, timed: TimeTable, name: str) -> pd.Series:
        values = timed.values([name])[name]
        mega, is_energy = stated_unit(timed.table.heading(name)) or Unit()
        if is_energy:
            values /= durations(values.index, self.step) / pd.Timedelta(hours=1).value
        return values * mega
