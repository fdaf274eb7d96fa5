"""Schedules and prices: tables with a value for each period of a study."""

import logging
import re
from collections.abc import Sequence
from os import PathLike

import numpy as np
import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect
from vppmodels.io.faults import Faults
from vppmodels.io.names import loose
from vppmodels.io.reading import read_table
from vppmodels.io.resampling import resample_whole, usual_step
from vppmodels.io.series import TimeTable
from vppmodels.io.table import Table
from vppmodels.io.times import TIME_NAMES
from vppmodels.io.units import Unit, stated_unit

_PRICE_NAMES = ("price_per_mwh", "price")
_PRICE_WORDS = ("price", "preis", "prix", "precio", "lmp")

logger = logging.getLogger(__name__)


def read_schedule(
    path: str | PathLike[str], periods: int | pd.DatetimeIndex, *, dialect: Dialect | None = None
) -> pd.DataFrame:
    """Read a schedule at the PCC: ``period``, ``p_mw`` and optionally ``q_mvar``.

    Args:
        path: A CSV, TSV or Excel file.
        periods: Their number, or their start times; with times, the file may have a column of
            times in place of ``period``.
        dialect: What the file leaves open.

    Returns:
        ``p_mw``, and ``q_mvar`` if the file gives it, indexed by period.
    """
    dialect = dialect or Dialect()
    table = read_table(path, expect=("period", "p_mw", "q_mvar", *TIME_NAMES), dialect=dialect)
    names = ["p_mw"]
    if table.has("q_mvar"):
        if any(table.columns[table.position("q_mvar")]):
            names.append("q_mvar")
    elif like := [name for name in table.names if _is_reactive(loose(name))]:
        raise InputError(f"{table.source}: column {like[0]!r}: name it 'q_mvar', in Mvar")
    return _by_period(table, names, periods, dialect, small=True)


def read_prices(
    path: str | PathLike[str],
    periods: int | pd.DatetimeIndex,
    *,
    column: str | None = None,
    dialect: Dialect | None = None,
) -> pd.Series:
    """Read the price per MWh of each period, from a table by ``period`` or by time.

    The prices are in ``column``, or else in the one column named like a price or with a unit such
    as ``EUR/MWh``. A price per kWh is converted. Other arguments are as for `read_schedule`.
    """
    dialect = dialect or Dialect()
    table, name, factor = _price_table(path, column, dialect)
    prices = _by_period(table, [name], periods, dialect, small=False)[name]
    return (prices * factor).rename("price_per_mwh")


def read_price_series(
    path: str | PathLike[str], *, column: str | None = None, dialect: Dialect | None = None
) -> pd.Series:
    """All prices per MWh of a table, by the UTC start of each interval."""
    dialect = dialect or Dialect()
    table, name, factor = _price_table(path, column, dialect)
    return (TimeTable.of(table, dialect).values([name])[name] * factor).rename("price_per_mwh")


def _price_table(
    path: str | PathLike[str], column: str | None, dialect: Dialect
) -> tuple[Table, str, float]:
    expect = ("period", *TIME_NAMES, *([column] if column else _PRICE_NAMES))
    table = read_table(path, expect=expect, dialect=dialect)
    name = table.names[table.position(column)] if column else _price_column(table)
    heading = table.heading(name).lower()
    cents = re.search(r"(?<![a-z])(c|ct|cents?|p|¢)( ?/ ?|_per_|_)[km]wh", heading)
    return table, name, 1 / (stated_unit(heading) or Unit()).mega / (100 if cents else 1)


def _is_reactive(name: str) -> bool:
    return name == "q" or name.startswith(("qm", "qk", "reactive")) or name.endswith("var")


def _price_column(table: Table) -> str:
    named = [name for name in _PRICE_NAMES if table.has(name)][:1]
    priced = [name for name in table.names if re.search(r"/ ?[km]wh", name.lower())]
    worded = [name for name in table.names if any(word in loose(name) for word in _PRICE_WORDS)]
    found = named or priced or worded
    if len(found) != 1:
        listed = ", ".join(map(repr, found or table.names))
        raise InputError(f"{table.source}: cannot tell the price among {listed}; name it 'price'")
    return found[0]


def _by_period(
    table: Table,
    names: Sequence[str],
    periods: int | pd.DatetimeIndex,
    dialect: Dialect,
    *,
    small: bool,
) -> pd.DataFrame:
    if isinstance(periods, pd.DatetimeIndex) and not table.has("period"):
        times = pd.to_datetime(periods, utc=True)
        timed = TimeTable.of(table, dialect)
        if timed.assumed_utc:
            logger.warning("%s: its times state no zone, so they are read as UTC", table.source)
        series = timed.values(names, small=small)
        step = usual_step(times, pd.Timedelta(times.freq or "1h"))
        frame = resample_whole(series, times, step, table.source)
        return frame.set_axis(pd.RangeIndex(len(times), name="period"))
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
