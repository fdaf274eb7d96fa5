"""A case's past forecasts and actual values, from its files to one table in per unit."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from vppmodels.data.case.columns import Column, ColumnReader, Found
from vppmodels.data.case.schema import ErrorSource, HistoryColumns
from vppmodels.errors import InputError
from vppmodels.io.names import look_up, loose, matches, nearest
from vppmodels.io.resampling import resample, usual_step
from vppmodels.uncertainty.history import history_columns, utc_times


def read_pair(
    reader: ColumnReader, errors: ErrorSource, name: str, profiles: Sequence[str], place: str
) -> list[Found]:
    """The forecast and actual series of one of `profiles`; nothing if it has neither."""
    keys, history = history_columns([name]), errors.history
    if (mapped := look_up(name, errors.columns)) is not None:
        return _mapped_pair(reader, errors, mapped, f"{place}: columns.{name}")
    if history is None:
        return []
    if isinstance(history, pd.DataFrame):
        return _frame_pair(history, keys, f"{place}: history")
    expect, dialect = history_columns(profiles), errors.over()
    names = reader.table(history, dialect, expect, past=True).value_names
    spare = [other for other in names if loose(other) not in map(loose, expect)]
    # A column that is nearly the right one is a slip, not a profile without a history.
    stems = [other.rpartition("_")[0] or other for other in spare]
    if not any(matches(key, names) for key in keys) and not nearest(name, stems, cutoff=0.7):
        return []
    return [reader.read(Column(history, key, None, dialect), expect, past=True) for key in keys]


def join(
    series: Mapping[str, pd.Series], start: pd.Timestamp, step: pd.Timedelta, place: str
) -> tuple[pd.DataFrame, str]:
    """The periods that have every value, and a note that counts the others.

    The periods are the case's, or those of the coarsest series if they are longer.
    """
    for values in series.values():
        if (own := usual_step(values.index, step)) > step:
            start, step = values.index[0], own
    rows = pd.DatetimeIndex(pd.concat(series.values()).index.unique())
    starts = (start + (rows - start) // step * step).unique().sort_values()
    parts = [resample(values.to_frame(key), starts, step) for key, values in series.items()]
    joined = pd.concat(parts, axis=1).rename_axis("time")
    complete = joined[np.isfinite(joined).all(axis=1)]
    if complete.empty:
        spans = "; ".join(f"{key}: {_span(values)}" for key, values in series.items())
        raise InputError(f"{place}: no period has all its values ({spans})")
    note = f"The history has {len(complete):,} periods of {step.total_seconds() / 60:g} minutes"
    if dropped := len(joined) - len(complete):
        note += f"; {dropped:,} more with a gap were dropped"
    if absent := (starts[-1] - starts[0]) // step + 1 - len(starts):
        note += f"; {absent:,} between its first and last have no row"
    return complete, f"{note}."


def _mapped_pair(
    reader: ColumnReader, errors: ErrorSource, mapped: HistoryColumns, place: str
) -> list[Found]:
    file = mapped.file or errors.history
    if not isinstance(file, Path):
        raise InputError(f"{place}.file: this key is required")
    sources = ((file, mapped.forecast), (mapped.actual_file or file, mapped.actual))
    expect, dialect = (mapped.forecast, mapped.actual), mapped.over(errors)
    if sources[0] == sources[1]:
        raise InputError(f"{place}.actual: it is the forecast's column; is actual_file missing?")
    columns = [Column(path, name, mapped.base_mw, dialect) for path, name in sources]
    return [reader.read(column, expect, past=True) for column in columns]


def _frame_pair(history: pd.DataFrame, keys: list[str], place: str) -> list[Found]:
    if not set(keys) & set(history.columns):
        return []
    frame = history.set_index("time") if "time" in history.columns else history
    if frame.index.dtype.kind in "iuf":
        raise InputError(f"{place}: its index, or a column 'time', must hold the times")
    try:
        frame = frame[keys].astype(float).set_axis(utc_times(frame)).sort_index()
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{place}: {error}") from None
    if not frame.index.is_unique:
        raise InputError(f"{place}: {frame.index[frame.index.duplicated()][0]} occurs twice")
    return [Found(f"{place}: column {key!r}", frame[key]) for key in keys]


def _span(values: pd.Series) -> str:
    held = values.dropna().index
    return f"{held[0]:%Y-%m-%d} to {held[-1]:%Y-%m-%d}" if len(held) else "no values"
