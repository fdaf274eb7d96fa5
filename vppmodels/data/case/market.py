"""A case's prices, from `[market]`: those of the study, and those of the days before it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import field_validator

from vppmodels.arrays import Floats
from vppmodels.data.horizon import Horizon
from vppmodels.data.model import InputModel
from vppmodels.errors import InputError
from vppmodels.io.dialect import Dialect, zone_named
from vppmodels.io.faults import Faults
from vppmodels.io.resampling import resample, resample_whole
from vppmodels.io.schedules import read_price_series, read_prices

PriceSource = str | PathLike[str] | pd.Series | pd.DataFrame | Sequence[float] | Floats

logger = logging.getLogger(__name__)


class Market(InputModel, Dialect):
    """Prices at the PCC, and how to read them.

    Attributes:
        history: Past prices: a file, or a pandas object indexed by time.
        prices: The study's own prices: the same, or one number a period.
        column: The column of the prices, where the table has several.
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

    def by_period(self, source: PriceSource, horizon: Horizon) -> Floats:
        """The price per MWh of each period, from a source that is read with these keys."""
        if isinstance(source, str | PathLike):
            dialect = self.over(horizon.dialect)
            return np.asarray(
                read_prices(source, horizon.times, column=self.column, dialect=dialect)
            )
        if isinstance(source, pd.Series | pd.DataFrame) and _is_timed(source):
            frame = self.by_time(source, horizon).to_frame()
            step = pd.Timedelta(hours=horizon.hours)
            return np.asarray(resample_whole(frame, horizon.times, step, "prices").iloc[:, 0])
        values = np.asarray(source, dtype=float)
        if values.shape != (len(horizon),) or not np.isfinite(values).all():
            raise InputError(f"prices: give one finite price for each of {len(horizon)} periods")
        return values

    def by_time(self, source: PriceSource, horizon: Horizon) -> pd.Series:
        """All prices per MWh of a source, at its own step, by the UTC start of each interval."""
        dialect = self.over(horizon.dialect)
        if isinstance(source, str | PathLike):
            return read_price_series(source, column=self.column, dialect=dialect)
        if not isinstance(source, pd.Series | pd.DataFrame) or not _is_timed(source):
            raise InputError("prices: their index must hold the times")
        if isinstance(source, pd.DataFrame):
            source = source[self.column] if self.column else source.iloc[:, 0]
        if source.index.tz is None:
            source = source.tz_localize(zone_named(dialect.timezone or "UTC"))
        return source.tz_convert("UTC").astype(float).sort_index().rename("price_per_mwh")


@dataclass(frozen=True, eq=False)
class MarketPrices:
    """The prices of a plant, per MWh.

    Attributes:
        keys: The case's `[market]`.
        prices: The price of each period of the study, if the case gives them.
        past: A row for each earlier day that the history covers, oldest first, and a column for
            each period. A row starts at the study's time of day, and ends before the study starts.
        past_starts: When each of those rows starts, in UTC.
    """

    keys: Market = field(default_factory=Market)
    prices: Floats | None = None
    past: Floats = field(default_factory=lambda: np.empty((0, 0)))
    past_starts: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([], tz="UTC"))


def read_market(keys: Market, horizon: Horizon, notes: list[str]) -> MarketPrices:
    """Read a case's prices. `notes` gains what the user should know of the reading."""
    faults, prices = Faults(), None
    past, starts = np.empty((0, len(horizon))), horizon.times[:0]
    if keys.prices is not None:
        with faults:
            prices = keys.by_period(keys.prices, horizon)
    if keys.history is not None:
        with faults:
            zone = horizon.timezone or keys.timezone
            past, starts = past_days(keys.by_time(keys.history, horizon), horizon, zone)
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
    return MarketPrices(keys, prices, past, starts)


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


def _is_timed(source: pd.Series | pd.DataFrame) -> bool:
    return isinstance(source.index, pd.DatetimeIndex)
