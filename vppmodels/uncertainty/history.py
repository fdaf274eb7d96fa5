"""Tables of past forecasts and actual values: ``<profile>_forecast`` and ``<profile>_actual``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.errors import InputError
from vppmodels.io.resampling import usual_step

_SHORTEST_SPLIT_DAYS = 30
_DAY = pd.Timedelta(days=1)


def history_columns(profiles: Sequence[str]) -> list[str]:
    """The forecast and actual column of each profile, in turn."""
    return [f"{profile}_{part}" for profile in profiles for part in ("forecast", "actual")]


def utc_times(table: pd.DataFrame) -> pd.DatetimeIndex:
    """The table's index in UTC; times without a zone are taken as UTC."""
    return pd.DatetimeIndex(pd.to_datetime(table.index, utc=True, cache=False))


def paired_values(
    history: pd.DataFrame, profiles: Sequence[str]
) -> tuple[pd.DatetimeIndex, Floats, Floats]:
    """Times, forecasts and actual values of the rows that are complete for ``profiles``."""
    columns = history_columns(profiles)
    if missing := [name for name in columns if name not in history.columns]:
        raise InputError(*(f"the history has no column {name!r}" for name in missing))
    values = history[columns].to_numpy(dtype=float)
    complete = np.isfinite(values).all(axis=1)
    if not complete.any():
        raise InputError(f"the history has no row with all of {', '.join(columns)}")
    return utc_times(history)[complete], values[complete, 0::2], values[complete, 1::2]


def split_history(history: pd.DataFrame, share: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split into days to fit and about ``share`` of the days, evenly spread, to test on.

    A history of fewer than 30 days is too short to spare any.
    """
    if not share:
        return history, history.iloc[:0]
    day, days = pd.factorize(utc_times(history).normalize(), sort=True)
    if len(days) < _SHORTEST_SPLIT_DAYS:
        share = 0.0
    held_out = np.floor((day + 1) * share) > np.floor(day * share)
    return history[~held_out], history[held_out]


def errors_at(
    history: pd.DataFrame, profiles: Sequence[str], times: pd.DatetimeIndex
) -> list[Floats]:
    """For each of `times`, the errors of each day of the history at that time of day."""
    if history.empty:
        return [np.zeros((0, len(profiles)))] * len(times)
    past, forecast, actual = paired_values(history, profiles)
    step = usual_step(past, _DAY)
    clock = past - past.normalize()
    return [(actual - forecast)[(time - time.normalize() - clock) % _DAY < step] for time in times]
