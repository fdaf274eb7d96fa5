"""Reads the user's table of error paths."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.rows import is_aside
from vppmodels.data.system.error_paths import ErrorPaths
from vppmodels.errors import InputError
from vppmodels.io import Dialect, Table, read_table
from vppmodels.io.names import look_up, suggestion

_KEYS = ("path", "period", "probability")
# Per unit. More is taken for MW or per cent; a load may well lie above its nominal value.
_LARGEST = 3.0


def read_paths(
    file: Path, dialect: Dialect, profiles: Collection[str], periods: int, *, check_units: bool
) -> ErrorPaths:
    """A row for each `path` and `period`, with the actual per-unit value of some of `profiles`.

    `probability` is optional, and is scaled to sum to 1.
    """
    table = read_table(file, expect=[*_KEYS, *profiles], dialect=dialect)
    columns = dict(_profile_columns(table, profiles))
    if not columns or not len(table):
        raise InputError(f"{table.source}: give rows with the values of at least one profile")
    names, counted = table.columns[table.position("path")], table.numbers("period")
    values = {profile: _filled(table, name) for profile, name in columns.items()}
    for profile, series in values.items():
        if check_units and (wrong := np.flatnonzero((series < 0) | (series > _LARGEST))).size:
            raise InputError(
                f"{table.line(wrong[0])}: {columns[profile]}: {series[wrong[0]]:g} cannot be an "
                "actual value in per unit; give values, not errors, or set check_units = false"
            )
    weights = _filled(table, "probability") if table.has("probability") else np.ones(len(table))
    rows = []
    for name, own in pd.Series(names).groupby(list(names), sort=False).indices.items():
        if not name:
            raise InputError(f"{table.line(own[0])}: path: this cell is empty")
        rows.append(ordered := np.asarray(own)[np.argsort(counted[own])])
        if not np.array_equal(counted[ordered], np.arange(periods)):
            raise InputError(
                f"{table.source}: path {name!r}: period: give each of 0 to {periods - 1} once"
            )
        if np.ptp(weights[own]) or not weights[own[0]] > 0:
            raise InputError(
                f"{table.source}: path {name!r}: probability: give one value above 0 in its rows"
            )
    order = np.array(sorted(rows, key=min))
    first = order[:, 0]
    actual = {profile: series[order] for profile, series in values.items()}
    return ErrorPaths(tuple(names[i] for i in first), weights[first] / weights[first].sum(), actual)


def _profile_columns(table: Table, profiles: Collection[str]) -> Iterator[tuple[str, str]]:
    keys = {table.position(key) for key in _KEYS if key != "probability" or table.has(key)}
    for at, name in enumerate(table.names):
        if at not in keys and (profile := look_up(name, {one: one for one in profiles})):
            yield profile, name
        elif at not in keys and not is_aside(table, at):
            hint = suggestion(name, [*profiles, *_KEYS])
            raise InputError(
                f"{table.source}: column {name or at + 1!r}: nothing follows it; {hint}"
            )


def _filled(table: Table, name: str) -> Floats:
    values = table.numbers(name, small=True)
    if (gaps := np.flatnonzero(~np.isfinite(values))).size:
        raise InputError(f"{table.line(gaps[0])}: {name}: a number is needed here")
    return values
