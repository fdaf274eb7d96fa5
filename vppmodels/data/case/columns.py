"""Columns of a case's series files, in per unit."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.series import TimeTable, read_timed, step_of
from vppmodels.io.units import Unit, power_unit

_PERCENT = re.compile(r"%(?! ?(?:quantile|percentile))|\b(?:percent|prozent)\b|_pct$", re.I)


class Column(NamedTuple):
    """Where one series is. `base_mw` is 1 per unit, or the column that holds it."""

    file: Path
    name: str
    base_mw: float | str | None
    dialect: Dialect


class Found(NamedTuple):
    """A per-unit series.

    Attributes:
        place: Where it is, as messages name it.
        values: By the start of each row.
        other_unit: A unit that the file gives it, though it has no `base_mw`.
        describe: Tells how it was read, given the values that are used.
    """

    place: str
    values: pd.Series
    other_unit: str | None = None
    describe: Callable[[pd.Series], str] | None = None


@dataclass
class ColumnReader:
    """Reads columns, and each file only once.

    Attributes:
        periods: The starts of the case's periods.
        timezone: The case's zone, for files that have none.
        local_start: Whether the case starts in local time, so that UTC cannot be assumed.
        notes: Gains what the user should know of the reading.
    """

    periods: pd.DatetimeIndex
    timezone: str | None
    local_start: bool
    notes: list[str]
    _tables: dict[tuple[Path, str, bool], TimeTable | InputError] = field(default_factory=dict)

    @property
    def step(self) -> pd.Timedelta:
        """The length of the case's periods."""
        return step_of(self.periods)

    def table(
        self, file: Path, dialect: Dialect, expect: Collection[str], *, past: bool = False
    ) -> TimeTable:
        """A file that may have the columns `expect`. Unless `past`, it covers the periods."""
        key = (file, dialect.over().model_dump_json(), past)
        if key not in self._tables:
            try:
                table = read_timed(file, expect, dialect)
                timed = TimeTable.of(
                    table, dialect.over(), self.timezone, None if past else self.periods
                )
                self._tables[key] = self._checked(timed)
            except InputError as error:
                self._tables[key] = error
        if isinstance(found := self._tables[key], InputError):
            raise found
        return found

    def read(self, column: Column, expect: Collection[str], *, past: bool = False) -> Found:
        """A column at its own resolution."""
        timed, base = self.table(column.file, column.dialect, expect, past=past), column.base_mw
        table, other = timed.table, None
        unit = power_unit(table, column.name)
        if base is None:
            values, said = timed.values([column.name], small=True)[column.name], "per unit"
            cells = table.columns[table.position(column.name)]
            percent = _PERCENT.search(table.heading(column.name)) and "%" not in "".join(cells)
            other = str(unit) if unit else "percent" if percent else None
        else:
            values = self._megawatts(timed, column.name)
            said = f"{unit or 'MW (assumed)'}, in per unit of "
            said += f"column {base!r}" if isinstance(base, str) else f"{base:g} MW"
            if isinstance(base, str):
                values /= self._megawatts(timed, base).where(lambda mw: mw > 0)
            else:
                values /= base
        place = f"{table.source}: column {column.name!r}"
        return Found(
            place, timed.lasting(values), other, partial(timed.describe, column.name, said)
        )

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
        mega, is_energy = power_unit(timed.table, name) or Unit()
        if is_energy:
            values /= timed.hours(values, self.step)
        return values * mega
