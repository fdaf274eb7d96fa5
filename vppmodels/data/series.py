"""A case's forecasts and history, from its files to per unit at its own resolution."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppmodels.data.case import Profiles, Uncertainty
from vppmodels.data.plausibility import profile_fault
from vppmodels.errors import InputError
from vppmodels.io import Dialect
from vppmodels.io.faults import Faults
from vppmodels.io.names import loose, matches, nearest, suggestion
from vppmodels.io.resampling import durations, resample, resample_whole, usual_step
from vppmodels.io.series import TimeTable
from vppmodels.io.units import stated_unit
from vppmodels.uncertainty.history import history_columns, utc_times

logger = logging.getLogger(__name__)


class Column(NamedTuple):
    """Where one series is."""

    file: Path
    name: str
    base_mw: float | str | None
    dialect: Dialect


@dataclass
class SeriesReader:
    """Reads the series of one case, each file once.

    Attributes:
        source: The case, as messages name it.
        times: The start of each period, in UTC.
        step: The length of a period.
        dialect: The case's defaults for every file.
        local_start: Whether the start has an offset, so that times without one are unclear.
        renewable: For each profile whose size is checked, whether a renewable follows it.
        notes: Gains what the user should know of the reading.
    """

    source: str
    times: pd.DatetimeIndex
    step: pd.Timedelta
    dialect: Dialect
    local_start: bool
    renewable: Mapping[str, bool]
    notes: list[str]
    _tables: dict[tuple[Path, Dialect], TimeTable] = field(default_factory=dict)

    def forecast(
        self, profiles: Profiles, users: Mapping[str, str], faults: Faults
    ) -> pd.DataFrame:
        """The profiles in `users`, which gives a place that names each, and those of `values`."""
        series = {}
        for name, place in (dict.fromkeys(profiles.values, self.source) | dict(users)).items():
            with faults:
                where, series[name] = self._forecast(profiles, name, place, list(users))
                self._check_size(where, name, series[name])
        for name in profiles.columns:
            if not matches(name, users):
                self.notes.append(f"[profiles.columns] maps {name!r}, which nothing follows.")
        return pd.DataFrame(series, index=self.times)

    def offered(self, profiles: Profiles) -> list[str]:
        """The names of the profiles that are given, whether or not anything follows them."""
        names = [*profiles.values, *profiles.columns]
        if profiles.file is not None:
            column = Column(profiles.file, "", None, profiles.over(self.dialect))
            names += self._table(column, []).value_names
        return names

    def history(self, uncertainty: Uncertainty, profiles: list[str]) -> pd.DataFrame:
        """The complete rows of forecast and actual values, for the profiles that have a history."""
        faults, series = Faults(), {}
        for name in uncertainty.columns:
            if not matches(name, profiles):
                faults.add(
                    f"{self.source}: [uncertainty]: columns.{name}: no renewable or load follows "
                    f"this profile; {suggestion(name, profiles)}"
                )
        for name in profiles:
            with faults:
                for key, (where, values) in self._pair(uncertainty, name, profiles).items():
                    self._check_size(where, name, values)
                    series[key] = values
        faults.raise_any()
        certain = [name for name in profiles if f"{name}_actual" not in series]
        if profiles and not series:
            wanted = ", ".join(history_columns(profiles))
            raise InputError(f"{self._history_name(uncertainty)}: none of the columns {wanted}")
        for name in certain:
            logger.warning("%s: %r has no history, so it has no error", self.source, name)
        return self._joined(series, uncertainty) if series else pd.DataFrame()

    def _forecast(
        self, profiles: Profiles, name: str, place: str, expect: list[str]
    ) -> tuple[str, pd.Series]:
        if found := matches(name, profiles.values):
            values = list(profiles.values.values())[found[0]]
            where = f"{self.source}: [profiles]: values.{name}"
            if len(values) != len(self.times):
                raise InputError(f"{where}: {len(values)} values for {len(self.times)} periods")
            return where, pd.Series(values, index=self.times, dtype=float)
        column = self._forecast_column(profiles, name, place, expect)
        where, series = self._read(column, expect)
        source = self._table(column, expect).table.source
        return where, resample_whole(series.to_frame(), self.times, self.step, source).iloc[:, 0]

    def _forecast_column(
        self, profiles: Profiles, name: str, place: str, expect: list[str]
    ) -> Column:
        if found := matches(name, profiles.columns):
            mapped = list(profiles.columns.values())[found[0]]
            file = self._required(mapped.file or profiles.file, f"[profiles]: columns.{name}")
            return Column(
                file, mapped.forecast, mapped.base_mw, mapped.over(profiles, self.dialect)
            )
        known = [*profiles.values, *profiles.columns]
        if profiles.file is None:
            hint = suggestion(name, known) if known else "the case has no [profiles] file"
            raise InputError(f"{place}: there is no profile {name!r}; {hint}")
        column = Column(profiles.file, name, None, profiles.over(self.dialect))
        timed = self._table(column, expect)
        if not timed.table.has(name):
            hint = suggestion(name, [*known, *timed.value_names])
            raise InputError(f"{place}: {timed.table.source} has no column {name!r}; {hint}")
        return column

    def _pair(
        self, uncertainty: Uncertainty, name: str, profiles: list[str]
    ) -> dict[str, tuple[str, pd.Series]]:
        """A profile's forecast and actual series with their places; nothing if it has neither."""
        keys, history = history_columns([name]), uncertainty.history
        if found := matches(name, uncertainty.columns):
            mapped = list(uncertainty.columns.values())[found[0]]
            default = history if isinstance(history, Path) else None
            file = self._required(mapped.file or default, f"[uncertainty]: columns.{name}")
            dialect = mapped.over(uncertainty, self.dialect)
            columns = (
                Column(file, mapped.forecast, mapped.base_mw, dialect),
                Column(mapped.actual_file or file, mapped.actual, mapped.base_mw, dialect),
            )
            expect = [mapped.forecast, mapped.actual]
            return {k: self._read(c, expect) for k, c in zip(keys, columns, strict=True)}
        if history is None:
            return {}
        if isinstance(history, pd.DataFrame):
            return self._frame_pair(history, keys)
        expect = history_columns(profiles)
        column = Column(history, "", None, uncertainty.over(self.dialect))
        names = self._table(column, expect).value_names
        spare = [other for other in names if loose(other) not in map(loose, expect)]
        # A column that is nearly the right one is a slip, not a profile without a history.
        if not any(matches(key, names) or _resembles(key, name, spare) for key in keys):
            return {}
        return {key: self._read(column._replace(name=key), expect) for key in keys}

    def _frame_pair(
        self, history: pd.DataFrame, keys: list[str]
    ) -> dict[str, tuple[str, pd.Series]]:
        where = f"{self.source}: [uncertainty]: history"
        if not set(keys) & set(history.columns):
            return {}
        frame = history.set_index("time") if "time" in history.columns else history
        try:
            if frame.index.dtype.kind in "iuf":
                raise ValueError("its index must be the times")
            frame = frame[keys].astype(float).set_axis(utc_times(frame)).sort_index()
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{where}: {error}") from None
        if not frame.index.is_unique:
            raise InputError(f"{where}: {frame.index[frame.index.duplicated()][0]} occurs twice")
        return {key: (f"{where}: column {key!r}", frame[key]) for key in keys}

    def _joined(self, series: dict[str, pd.Series], uncertainty: Uncertainty) -> pd.DataFrame:
        """The series on one grid: the case's, or that of the coarsest of them."""
        steps = [usual_step(values.index, self.step) for values in series.values()]
        step = max(self.step, *steps)
        origin = (
            self.times[0] if step == self.step else list(series.values())[np.argmax(steps)].index[0]
        )
        rows = pd.DatetimeIndex(pd.concat(series.values()).index.unique())
        starts = (origin + (rows - origin) // step * step).unique().sort_values()
        joined = pd.concat(
            [resample(values.to_frame(key), starts, step) for key, values in series.items()], axis=1
        )
        complete = joined[np.isfinite(joined).all(axis=1)].rename_axis("time")
        if complete.empty:
            spans = "; ".join(f"{key}: {_span(values)}" for key, values in series.items())
            raise InputError(
                f"{self._history_name(uncertainty)}: no period has all its values ({spans})"
            )
        absent = (starts[-1] - starts[0]) // step + 1 - len(starts)
        self.notes.append(
            f"The history has {len(complete):,} complete periods of {step.total_seconds() / 60:g} "
            f"minutes; {len(joined) - len(complete):,} with a missing value were dropped, and "
            f"{absent:,} between its ends have no row."
        )
        return complete

    def _table(self, column: Column, expect: list[str]) -> TimeTable:
        key = (column.file, column.dialect)
        if key not in self._tables:
            self._tables[key] = TimeTable.read(
                column.file, {*expect, column.name} - {""}, column.dialect
            )
        timed = self._tables[key]
        if timed.assumed_utc:
            if self.local_start:
                raise InputError(
                    f"{timed.table.source}: its times state no zone, and the case's start is not "
                    'in UTC; set timezone under [time], as in timezone = "Europe/Berlin"'
                )
            self.notes.append(f"{timed.table.source} states no time zone and was read as UTC.")
        return timed

    def _read(self, column: Column, expect: list[str]) -> tuple[str, pd.Series]:
        """The column's place in messages, and its values in per unit."""
        timed, base = self._table(column, expect), column.base_mw
        where = f"{timed.table.source}: column {column.name!r}"
        if base is None:
            return where, timed.values([column.name], small=True)[column.name]
        power = self._megawatts(timed, column.name)
        size = (
            self._megawatts(timed, base).where(lambda mw: mw > 0) if isinstance(base, str) else base
        )
        return f"{where} over base_mw", (power / size).rename(column.name)

    def _megawatts(self, timed: TimeTable, name: str) -> pd.Series:
        values = timed.values([name])[name]
        mega, is_energy = stated_unit(timed.table.names[timed.table.position(name)])
        hours = durations(values.index, self.step) / pd.Timedelta(hours=1).value
        return values * mega / (hours if is_energy else 1)

    def _check_size(self, where: str, profile: str, values: pd.Series) -> None:
        if profile in self.renewable:
            fault = profile_fault(values.to_numpy(float), renewable=self.renewable[profile])
            if fault:
                raise InputError(f"{where}: {fault}")

    def _required(self, file: Path | None, where: str) -> Path:
        if file is None:
            raise InputError(f"{self.source}: {where}.file: this key is required")
        return file

    def _history_name(self, uncertainty: Uncertainty) -> str:
        is_file = isinstance(uncertainty.history, Path) and not uncertainty.columns
        return str(uncertainty.history) if is_file else f"{self.source}: [uncertainty]: history"


def _resembles(key: str, profile: str, names: list[str]) -> bool:
    stems = [name.rpartition("_")[0] or name for name in names]
    return nearest(profile, stems, cutoff=0.7) is not None and nearest(key, names) is not None


def _span(values: pd.Series) -> str:
    held = values.dropna().index
    return f"{held[0]:%Y-%m-%d} to {held[-1]:%Y-%m-%d}" if len(held) else "no values"
