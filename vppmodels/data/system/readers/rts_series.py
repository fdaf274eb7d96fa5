"""The tables and the time series of an RTS-GMLC folder."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.system.readers.record import Record
from vppmodels.errors import InputError
from vppmodels.io import read_table
from vppmodels.io.text import decode, read_bytes

_DATE = ("Year", "Month", "Day")
_TEXTS = re.compile(r".*(Bus|ID|Area|Object|Eligible.*|Storage)")


def rows_of(path: Path, key: str | None) -> dict[str, Record]:
    """The rows of a table, by their cell in the column `key`, or else by their line."""
    table = read_table(path, expect=[key or "Simulation"])
    rows: list[dict[str, str | float]] = [{} for _ in range(len(table))]
    for at, name in enumerate(table.names):
        numbers, wrong = table.try_numbers(at, small=True)
        for row, (cell, number) in enumerate(zip(table.columns[at], numbers.tolist(), strict=True)):
            if cell and (row in wrong or _TEXTS.fullmatch(name)):
                rows[row][name] = cell
            elif not np.isnan(number):
                rows[row][name] = number
    names = table.columns[table.position(key)] if key else [str(line) for line in table.lines]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{path}: {key}: {twice!r} is used twice")
    return {name: Record(table.line(row), rows[row]) for row, name in enumerate(names)}


class TimeSeries:
    """The series in MW that `timeseries_pointers.csv` names, for the hours `times`."""

    def __init__(self, folder: Path, times: pd.DatetimeIndex) -> None:
        self.folder, self._times = folder, times
        self._files: dict[Path, pd.DataFrame] = {}
        self._pointers = {
            tuple(row.text(key) for key in ("Simulation", "Category", "Object", "Parameter")): row
            for row in rows_of(folder / "timeseries_pointers.csv", None).values()
        }

    def day_ahead(
        self, category: str, name: str, parameter: str, column: str = ""
    ) -> Floats | None:
        """A parameter's values, in the column of `name` unless another is given."""
        if (key := ("DAY_AHEAD", category, name, parameter)) not in self._pointers:
            return None
        whole = self._column(key, column or name)
        values = whole.reindex(self._times)
        if values.isna().any():
            raise InputError(
                f"{self._path(key)}: no value of {name} for {values.isna().idxmax()}; "
                f"it runs from {whole.index[0]:%Y-%m-%d} to {whole.index[-1]:%Y-%m-%d}"
            )
        return np.asarray(values, dtype=float)

    def refuse_others(self, known: Collection[tuple[str, str]]) -> None:
        """Raise for a day-ahead series of any other category and parameter."""
        for (simulation, category, _, parameter), row in self._pointers.items():
            if simulation == "DAY_AHEAD" and (category, parameter) not in known:
                raise row.lacking("Parameter", f"a series of {parameter!r} for a {category}")

    def peak(self, plant: str) -> float:
        """A plant's greatest day-ahead output of the year."""
        return float(self._column(("DAY_AHEAD", "Generator", plant, "PMax MW"), plant).max())

    def history(self, sizes: Mapping[str, float]) -> pd.DataFrame:
        """Forecast and actual output in per unit."""
        columns = {}
        for name, size in sizes.items():
            for simulation, part in (("DAY_AHEAD", "forecast"), ("REAL_TIME", "actual")):
                if (key := (simulation, "Generator", name, "PMax MW")) not in self._pointers:
                    raise InputError(f"{self.folder}: there is no {simulation} series of {name}")
                columns[f"{name}_{part}"] = self._column(key, name) / size
        return pd.DataFrame(columns)

    def _column(self, key: tuple[str, ...], name: str) -> pd.Series:
        if (path := self._path(key)) not in self._files:
            self._files[path] = _hourly(path, read_bytes(path))
        values = self._files[path]
        if name not in values and "" not in values:
            raise InputError(f"{path}: no column {name!r}")
        return values[name if name in values else ""]

    def _path(self, key: tuple[str, ...]) -> Path:
        """The pointers differ from the files in upper and lower case."""
        path = self.folder
        for part in re.split(r"[/\\]", self._pointers[key].text("Data File")):
            if not (path / part).exists() and path.is_dir():
                part = next(
                    (p.name for p in path.iterdir() if p.name.lower() == part.lower()), part
                )
            path = path / part
        return path


def _numbers(path: Path, content: bytes) -> pd.DataFrame:
    """A table of numbers. NumPy reads the files as published ten times faster than `read_table`."""
    header, _, body = decode(content, path).partition("\n")
    names = header.strip().split(",")
    if tuple(names[:3]) == _DATE and len(set(names)) == len(names) and body.strip():
        with suppress(ValueError):
            values = np.loadtxt(body.splitlines(), delimiter=",", comments=None, ndmin=2)
            if np.isfinite(values).all() and all(re.fullmatch(r"\w+", name) for name in names):
                return pd.DataFrame(values, columns=names)
    table = read_table(path, expect=(*_DATE, "Period"))
    keys = [*_DATE, *["Period"] * table.has("Period")]
    others = {name: table.numbers(name, small=True) for name in table.names if name not in keys}
    return pd.DataFrame({key: table.numbers(key) for key in keys} | others)


@lru_cache(maxsize=16)  # the files of one folder, for a study of many of its days
def _hourly(path: Path, content: bytes) -> pd.DataFrame:
    """The hourly means of a file. One with a row for each day has the one column ""."""
    table = _numbers(path, content)
    days = pd.to_datetime(table[list(_DATE)], errors="coerce").to_numpy()
    if not len(days) or pd.isna(days).any():
        raise InputError(f"{path}: a row has no valid Year, Month and Day")
    names = [name for name in table if name not in (*_DATE, "Period")]
    values = table[names]
    if "Period" in table:
        periods = table["Period"].to_numpy()
    else:
        periods, days = np.tile(np.arange(len(names)) + 1.0, len(days)), days.repeat(len(names))
        values = pd.DataFrame({"": values.to_numpy().ravel()})
    if not periods.min() >= 1 or periods.max() % 24:
        raise InputError(f"{path}: the periods of a day must run from 1 to 24, or to a multiple")
    if pd.MultiIndex.from_arrays([days, periods]).has_duplicates:
        raise InputError(f"{path}: a period occurs twice")
    hours = pd.to_timedelta((periods - 1) // (periods.max() / 24), unit="h")
    return values.groupby(pd.DatetimeIndex(days) + hours).mean()
