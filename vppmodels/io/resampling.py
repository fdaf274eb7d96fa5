"""Series at another resolution: each period gets the time-weighted mean of the rows in it."""

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InputError

_COMMON_SHARE = 0.1
# Equal spacings that show another resolution, where fewer are taken for missing rows. A market
# changes its resolution once, so a file's first and last run need fewer.
_STEADY_ROWS, _STEADY_EDGE_ROWS = 12, 2
_MOST_PIECES = 2_000_000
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
    at_edge = (run == run[:1]) | (run == run[-1:])
    steady = np.bincount(run)[run] >= np.where(at_edge, _STEADY_EDGE_ROWS, _STEADY_ROWS)
    steady &= gaps <= _HOUR.value
    lasting = np.where(steady, gaps, np.minimum(gaps, step))
    return np.append(lasting, lasting[-1] if steady[-1:].any() else step)


def with_lengths(values: pd.Series, seconds: Floats) -> pd.Series:
    """The series in rows whose spacing shows how long each value holds.

    `seconds` gives that for each row, or NaN. A value never holds beyond the next row.
    """
    if values.empty or np.isnan(seconds).all():
        return values
    starts, inferred = _ticks(values.index), durations(values.index, _HOUR)
    lengths = np.where(np.isnan(seconds), inferred, seconds * 1e9).astype(np.int64)
    lengths[:-1] = np.minimum(lengths[:-1], np.diff(starts))
    piece = int(np.gcd.reduce(np.concatenate([lengths, np.diff(starts)])))
    count = (starts[-1] + lengths[-1] - starts[0]) // piece + 1
    if (len(values) > 1 and (lengths == inferred).all()) or count > _MOST_PIECES:
        return values
    pieces = starts[0] + piece * np.arange(count)
    row = np.searchsorted(starts, pieces, side="right") - 1
    held = np.where(pieces < (starts + lengths)[row], values.to_numpy(float)[row], np.nan)
    return pd.Series(held, pd.to_datetime(pieces, utc=True).rename("time"), name=values.name)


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
            f"{source}: {', '.join(map(repr, frame.columns))} has no value at "
            f"{_show(_first_gap(frame, starts[0], step))}, and no complete period up to "
            f"{_show(starts[-1] + step)}; its values {span}"
        )
    faults = []
    for name, column in means.items():
        if (gaps := np.flatnonzero(column.isna())).size:
            more = f", and in {gaps.size - 1} later period(s)" if gaps.size > 1 else ""
            time = _first_gap(frame[[name]], starts[gaps[0]], step)
            rule = ""
            if frame.index[0] < time < frame.index[-1] and time not in frame.index:
                minutes = usual_step(frame.index, step).total_seconds() / 60
                rule = (
                    f"; a row holds for {minutes:g} minutes, unless it gives its end or is one of "
                    f"{_STEADY_ROWS} at a longer spacing ({_STEADY_EDGE_ROWS} at either end of "
                    "the file)"
                )
            faults.append(
                f"{source}: column {name!r} has no value at {_show(time)} (period "
                f"{gaps[0]}){more}{rule}"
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
