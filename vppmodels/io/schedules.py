"""Schedules, and other tables with a value for each period of a study."""

import logging
from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.faults import Faults
from vppmodels.io.layouts import has_dates, in_long_form
from vppmodels.io.names import loose
from vppmodels.io.resampling import resample_whole
from vppmodels.io.series import TimeTable, read_timed, step_of
from vppmodels.io.table import Table

logger = logging.getLogger(__name__)


def read_schedule(
    path: str | PathLike[str],
    periods: int | pd.DatetimeIndex,
    *,
    dialect: Dialect | None = None,
    zone: str | None = None,
) -> pd.DataFrame:
    """Read a schedule at the PCC: ``period``, ``p_mw`` and optionally ``q_mvar``.

    Args:
        path: A CSV, TSV or Excel file.
        periods: Their number, or their start times; with times, the file may have a column of
            times in place of ``period``.
        dialect: What the file leaves open.
        zone: The study's time zone, for times of which neither the file nor `dialect` says one.

    Returns:
        ``p_mw``, and ``q_mvar`` if the file gives it, indexed by period.
    """
    dialect = dialect or Dialect()
    table = read_timed(path, ("period", "p_mw", "q_mvar"), dialect)
    names = ["p_mw"]
    if table.has("q_mvar"):
        if any(table.columns[table.position("q_mvar")]):
            names.append("q_mvar")
    elif like := [name for name in table.names if _is_reactive(loose(name))]:
        raise InputError(f"{table.source}: column {like[0]!r}: name it 'q_mvar', in Mvar")
    return by_period(table, names, periods, dialect, zone, small=True)[0]


def _is_reactive(name: str) -> bool:
    return name == "q" or name.startswith(("qm", "qk", "reactive")) or name.endswith("var")


def placed_in_time(
    table: Table, dialect: Dialect, zone: str | None, periods: pd.DatetimeIndex | None
) -> TimeTable:
    """`TimeTable.of`, with a warning if it has to assume UTC."""
    timed = TimeTable.of(table, dialect, zone, periods)
    if timed.assumed_utc:
        logger.warning("%s: its times state no zone, so they are read as UTC", table.source)
    return timed


def by_period(
    table: Table,
    names: Sequence[str],
    periods: int | pd.DatetimeIndex,
    dialect: Dialect,
    zone: str | None,
    *,
    small: bool,
) -> tuple[pd.DataFrame, TimeTable | None]:
    """Some columns' values in each period, and the table's times if it was read by those."""
    if not isinstance(periods, pd.DatetimeIndex) or _counts_periods(table, len(periods), dialect):
        return _numbered(table, names, periods, small), None
    times = pd.to_datetime(periods, utc=True)
    timed = placed_in_time(table, dialect, zone, times)
    values = timed.values(names, small=small)
    series = pd.concat([timed.lasting(values[name]) for name in names], axis=1)
    frame = resample_whole(series, times, step_of(periods), table.source)
    return frame.set_axis(pd.RangeIndex(len(times), name="period")), timed


def _counts_periods(table: Table, count: int, dialect: Dialect) -> bool:
    """Whether a column `period` numbers the study's periods, and not those of each day."""
    if not table.has("period") or dialect.time_column:
        return False
    numbers = table.try_numbers(table.position("period"))[0]
    return sorted(numbers.tolist()) == list(range(count)) or not has_dates(in_long_form(table))


def _numbered(
    table: Table, names: Sequence[str], periods: int | pd.DatetimeIndex, small: bool
) -> pd.DataFrame:
    count = len(periods) if isinstance(periods, pd.DatetimeIndex) else periods
    faults, columns = Faults(), {}
    for name in ("period", *names):
        with faults:
            columns[name] = table.numbers(name, small=small)
            if (empty := np.flatnonzero(np.isnan(columns[name]))).size:
                faults.add(f"{table.place(empty[0], table.position(name))}: the value is missing")
    faults.raise_any()
    order = columns.pop("period")
    _check_periods(table, order.tolist(), count)
    return pd.DataFrame(columns, index=pd.Index(order.astype(int), name="period")).sort_index()


def _check_periods(table: Table, given: list[float], count: int) -> None:
    if sorted(given) == list(range(1, count + 1)):
        raise InputError(
            f"{table.source}: column 'period' runs from 1 to {count}, but periods count from 0"
        )
    wanted, seen = set(range(count)), set()
    faults = []
    for row, period in enumerate(given):
        place = table.place(row, table.position("period"))
        if period not in wanted:
            faults.append(f"{place}: {period:g} is not one of the case's periods 0 to {count - 1}")
        elif period in seen:
            faults.append(f"{place}: period {period:g} is given twice")
        seen.add(period)
    faults = faults[:3]
    if missing := sorted(wanted - seen):
        listed = ", ".join(map(str, missing[:8])) + (", ..." if len(missing) > 8 else "")
        faults.append(f"{table.source}: no row for period {listed}; the case has {count} periods")
    if faults:
        raise InputError(*faults)
