"""Series at another resolution: each period gets the time-weighted mean of the rows in it."""

import numpy as np
import pandas as pd

from vppmodels.arrays import Ints
from vppmodels.errors import InputError

_COMMON_SHARE = 0.1
_STEADY_ROWS = 12
_HOUR = pd.Timedelta(hours=1)


def usual_step(times: pd.DatetimeIndex, default: pd.Timedelta) -> pd.Timedelta:
    """The shortest spacing that a tenth of the rows have; ``default`` for a single row."""
    if len(times) < 2:
        return default
    gaps = np.diff(_ticks(times))
    return pd.Timedelta(int(np.quantile(gaps, _COMMON_SHARE, method="lower")))


def durations(times: pd.DatetimeIndex, default: pd.Timedelta) -> Ints:
    """For how many nanoseconds each row holds: the usual step, or until the next row if sooner.

    Where a file changes resolution, a steady run of longer steps, up to an hour, counts too.
    """
    step = usual_step(times, default).value
    gaps = np.diff(_ticks(times))
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    steady = (np.bincount(run)[run] >= _STEADY_ROWS) & (gaps <= _HOUR.value)
    lasting = np.where(steady, gaps, np.minimum(gaps, step))
    return np.append(lasting, lasting[-1] if steady[-1:].any() else step)


def resample(frame: pd.DataFrame, starts: pd.DatetimeIndex, step: pd.Timedelta) -> pd.DataFrame:
    """The mean over each period, which is NaN unless rows with values cover all of it."""
    if frame.empty or starts.empty:
        return frame.reindex(starts)
    rows, periods = _ticks(frame.index), _ticks(starts)
    row_ends = rows + durations(frame.index, step)
    edges = np.unique(np.concatenate([rows, row_ends, periods, periods + step.value]))
    pieces, shares = edges[:-1], np.diff(edges) / step.value
    row = np.searchsorted(rows, pieces, side="right") - 1
    period = np.searchsorted(periods, pieces, side="right") - 1
    covered = (row >= 0) & (pieces < row_ends[row])
    inside = (period >= 0) & (pieces < periods[period] + step.value)
    parts = np.where(covered[:, None], frame.to_numpy(float)[row], np.nan) * shares[:, None]
    means = np.add.reduceat(parts[inside], np.searchsorted(pieces[inside], periods))
    return pd.DataFrame(means, index=starts, columns=frame.columns)


def resample_whole(
    frame: pd.DataFrame, starts: pd.DatetimeIndex, step: pd.Timedelta, source: str
) -> pd.DataFrame:
    """`resample`, with an error that names the time of any gap."""
    means = resample(frame, starts, step)
    if frame.empty or means.isna().all(axis=None):
        held = frame.dropna(how="all").index
        span = f"run from {_show(held[0])} to {_show(held[-1])}" if len(held) else "are all missing"
        raise InputError(
            f"{source}: no complete period of {', '.join(map(repr, frame.columns))} from "
            f"{_show(starts[0])} to {_show(starts[-1] + step)}; its values {span}"
        )
    faults = []
    for name, column in means.items():
        if (gaps := np.flatnonzero(column.isna())).size:
            more = f", and in {gaps.size - 1} later period(s)" if gaps.size > 1 else ""
            time = _first_gap(frame[[name]], starts[gaps[0]], step)
            faults.append(
                f"{source}: column {name!r} has no value at {_show(time)} (period {gaps[0]}){more}"
            )
    if faults:
        raise InputError(*faults)
    return means


def _first_gap(frame: pd.DataFrame, start: pd.Timestamp, step: pd.Timedelta) -> pd.Timestamp:
    fine = min(step, usual_step(frame.index, step))
    parts = resample(frame, pd.date_range(start, periods=step // fine, freq=fine), fine)
    return parts.iloc[:, 0].isna().idxmax()


def _show(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


def _ticks(times: pd.DatetimeIndex) -> Ints:
    return np.asarray(times.as_unit("ns").asi8)
