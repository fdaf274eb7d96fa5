"""A case's prices, from `[market]`: those of the study, and those of the days before it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import field_validator

from vppmodels.arrays import Floats
from vppmodels.data.horizon import Horizon
from vppmodels.data.model import InputModel
from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect, zone_named
from vppmodels.io.faults import Faults
from vppmodels.io.prices import Prices, PriceTable, prices_before, prices_of_periods
from vppmodels.io.remedies import keys_given
from vppmodels.io.resampling import resample
from vppmodels.io.units import given_price_unit

PriceSource: TypeAlias = PriceTable | ArrayLike

logger = logging.getLogger(__name__)


class Market(InputModel, Dialect):
    """Prices at the PCC, and how to read them.

    Attributes:
        history: Past prices: a file, or a pandas object indexed by time.
        prices: The study's own prices: the same, or one number a period.
        column: The column of the prices, or the zone or node of their rows in a long table.
        unit: Their unit, such as `"ct/kWh"`, where the table does not state it.
    """

    history: Path | pd.Series | pd.DataFrame | None = None
    prices: Path | pd.Series | pd.DataFrame | tuple[float, ...] | None = None
    column: str | None = None
    unit: str | None = None

    @field_validator("prices", mode="before")
    @classmethod
    def _from_array(cls, prices: Any) -> Any:
        return prices.tolist() if isinstance(prices, np.ndarray) else prices

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None:
            given_price_unit(unit)
        return unit

    def read(self, source: PriceSource | None, horizon: Horizon) -> Prices:
        """The price per MWh of each period, from a source that is read with these keys."""
        if not isinstance(source, str | PathLike | pd.Series | pd.DataFrame):
            values = np.asarray(source, dtype=float)
            if values.shape != (len(horizon),) or not np.isfinite(values).all():
                raise InputError(
                    f"prices: give one finite price for each of {len(horizon)} periods"
                )
            source = pd.Series(values)
        dialect = Dialect(timezone=self.timezone) if isinstance(source, pd.Series) else self.over()
        return prices_of_periods(
            source, horizon.times, self.column, self.unit, dialect, horizon.timezone
        )

    def by_period(self, source: PriceSource, horizon: Horizon) -> Floats:
        """The values of `read`."""
        return np.asarray(self.read(source, horizon).values)

    def before(self, source: PriceTable, end: pd.Timestamp | None, zone: str | None) -> Prices:
        """A source's prices per MWh that start before `end`. `zone` is the case's."""
        dialect = Dialect(timezone=self.timezone) if isinstance(source, pd.Series) else self.over()
        return prices_before(source, end, self.column, self.unit, dialect, zone)

    def by_time(self, source: PriceTable, horizon: Horizon) -> pd.Series:
        """All prices per MWh of a source, at its own step, by the UTC start of each interval."""
        return self.before(source, None, horizon.timezone).values


@dataclass(frozen=True, eq=False)
class MarketPrices:
    """The prices of a plant, per MWh.

    Attributes:
        keys: The case's `[market]`.
        prices: The price of each period of the study, if the case gives them.
        past: A row for each earlier day that the history covers, oldest first, and a column for
            each period. A row starts at the study's time of day, and ends before the study starts.
        past_starts: When each of those rows starts, in UTC.
        readings: How `prices` and `history` were read, a line each.
    """

    keys: Market = field(default_factory=Market)
    prices: Floats | None = None
    past: Floats = field(default_factory=lambda: np.empty((0, 0)))
    past_starts: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([], tz="UTC"))
    readings: Mapping[str, str] = field(default_factory=dict)


def read_market(keys: Market, horizon: Horizon, notes: list[str]) -> MarketPrices:
    """Read a case's prices. `notes` gains what the user should know of the reading."""
    faults, prices, readings = Faults(), None, {}
    past, starts = np.empty((0, len(horizon))), horizon.times[:0]
    if keys.prices is not None:
        with faults, keys_given("[market]"):
            read = keys.read(keys.prices, horizon)
            prices, readings["prices"] = np.asarray(read.values), read.reading
    if keys.history is not None:
        with faults, keys_given("[market]"):
            read = keys.before(keys.history, horizon.times[0], horizon.timezone)
            readings["history"] = read.reading
            past, starts = past_days(read.values, horizon, horizon.timezone or keys.timezone)
            if len(past):
                notes.append(
                    f"The price history has {len(past):,} whole day(s) before the study, from "
                    f"{starts[0]:%Y-%m-%d %H:%M} UTC."
                )
            else:
                logger.warning(
                    "[market]: history: no whole day before the study's start, so it is not used"
                )
    faults.raise_any()
    return MarketPrices(keys, prices, past, starts, readings)


def past_days(
    series: pd.Series, horizon: Horizon, zone: str | None = None
) -> tuple[Floats, pd.DatetimeIndex]:
    """Prices by earlier day and period, and the start of each day. Days with a gap are left out.

    Days start at the study's time on the clock of `zone`, since prices follow the local clock.
    """
    start, count = horizon.times[0], len(horizon)
    step, clock = pd.Timedelta(hours=horizon.hours).round("ms"), zone_named(zone or "UTC")
    series = series[series.index < start]
    if series.empty:
        return np.empty((0, count)), horizon.times[:0]
    back = pd.to_timedelta(np.arange((start - series.index[0]).days + 1, 0, -1), unit="D")
    wall = start.tz_convert(clock).tz_localize(None) - back
    starts = wall.tz_localize(clock, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="NaT")
    starts = starts.dropna().tz_convert("UTC")
    starts = starts[starts + count * step <= start]
    days = np.empty((len(starts), count))
    # Periods of different days may overlap, unless they lie on one grid.
    shift = (starts - start) % step
    for group in (shift == value for value in shift.unique()):
        times = starts[group].repeat(count) + np.tile(np.arange(count), group.sum()) * step
        means = resample(series.to_frame(), times.unique().sort_values(), step)
        days[group] = means.loc[times].to_numpy().reshape(-1, count)
    whole = np.isfinite(days).all(axis=1)
    return days[whole], starts[whole]
