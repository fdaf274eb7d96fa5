"""The tables of a PyPSA network, from a CSV folder or a netCDF file."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.errors import InputError
from vppmodels.io import Table
from vppmodels.io.text import decode, read_bytes

_TEXTS = re.compile(r"name|bus\d*|carrier|type|control|model|snapshot|timestep|pypsa_version")
_TRUTH = {"true": 1.0, "false": 0.0}
_COMPONENTS = re.compile(r"(.+?)_i")


@dataclass
class Network:
    """`components[list name][element][attribute]` is a value or an array by snapshot.

    What is left at its default is absent. `snapshots` has the columns of `snapshots.csv`, and
    `others` names whatever else the files hold.
    """

    attributes: dict[str, Any] = field(default_factory=dict)
    snapshots: dict[str, list[Any]] = field(default_factory=dict)
    components: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)

    def add_series(self, place: str, kind: str, key: str, series: dict[str, Any]) -> None:
        """Put series in place of the fixed values."""
        for name, values in series.items():
            if name not in self.components.get(kind, {}):
                raise InputError(f"{place}: {name!r} is not among the {kind}")
            self.components[kind][name][key] = np.asarray(values, dtype=float)


def read_folder(folder: Path) -> Network:
    """What `export_to_csv_folder` writes."""
    files = {path.stem: path for path in sorted(folder.glob("*.csv")) if path.name[0] not in ".~"}
    if "buses" not in files:
        raise InputError(
            f"{folder}: this folder has neither PyPSA's buses.csv nor RTS-GMLC's SourceData; "
            "for a system file, give the file itself"
        )
    network, labels = Network(), [["0"], ["now"]]
    for stem, path in files.items():
        if "-" in stem:
            continue
        table = _table(path)
        columns = {name: _values(table, at) for at, name in enumerate(table.names)}
        if stem == "snapshots":
            network.snapshots = columns
            labels = [list(cells) for cells in table.columns[:2]]
            if "snapshot" not in columns:
                columns["snapshot"] = labels[0]
        elif stem == "network":
            network.attributes = {key: values[0] for key, values in columns.items() if values}
        else:
            at = table.names.index("name") if "name" in columns else 0
            columns.pop(table.names[at])
            network.components[stem] = _elements(str(path), list(table.columns[at]), columns)
    for stem, path in files.items():
        kind, _, key = stem.partition("-")
        if "-" in key or "piecewise" in key or key.endswith("_pw"):
            network.others.append(stem)
        elif key:
            network.add_series(str(path), kind, key, _series(path, network, labels))
    return network


def _table(path: Path) -> Table:
    """The first row is the header, even if the elements' names in it are numbers."""
    text = decode(read_bytes(path), path).strip("\r\n")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    if not (found := {line: row for line, row in rows if any(row)}):
        raise InputError(f"{path}: no header")
    header = found.pop(min(found))
    for line, row in found.items():
        if len(row) != len(header):
            raise InputError(f"{path}: line {line}: {len(row)} cells for {len(header)} columns")
    cells = [[row[at] for row in found.values()] for at in range(len(header))]
    used = [at for at, name in enumerate(header) if name or any(cells[at])]
    names, columns = tuple(header[at] for at in used), tuple(cells[at] for at in used)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: two columns are named {twice[0]!r}")
    return Table(str(path), names, ("",) * len(names), columns, list(found), delimiter)


def _series(path: Path, network: Network, labels: list[list[str]]) -> dict[str, Any]:
    table = _table(path)
    rows = {label: row for row, label in enumerate(table.columns[0])}
    order = next((own for own in labels if sorted(own) == sorted(table.columns[0])), None)
    if order is None or len(rows) != len(table):
        raise InputError(f"{path}: its first column does not list the rows of snapshots.csv")
    series = {}
    for at, name in enumerate(table.names[1:], 1):
        values = _values(table, at, numbers=True)
        if wrong := [row for row, value in enumerate(values) if isinstance(value, str)]:
            raise InputError(f"{table.place(wrong[0], at)}: {values[wrong[0]]!r} is not a number")
        series[name] = [values[rows[label]] for label in order]
    return series


def _values(table: Table, at: int, *, numbers: bool = False) -> list[Any]:
    """A column as numbers, with NaN for an empty cell; what is no number stays text."""
    cells = table.columns[at]
    if not numbers and _TEXTS.fullmatch(table.names[at]):
        return list(cells)
    values, wrong = table.try_numbers(at, small=True)
    words = _TRUTH | {"inf": np.inf, "-inf": -np.inf}
    return [
        words.get(cell.lower(), cell if row in wrong else value)
        for row, (cell, value) in enumerate(zip(cells, values.tolist(), strict=True))
    ]


def _elements(place: str, names: list[str], columns: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{place}: the name {twice!r} is used twice")
    return {
        name: {k: v[row] for k, v in columns.items() if v[row] != "" and not pd.isna(v[row])}
        for row, name in enumerate(names)
    }


def read_netcdf(path: Path) -> Network:
    """What `export_to_netcdf` writes."""
    import h5py  # type: ignore[import-untyped]

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with h5py.File(path, "r") as file:
            attributes = {key: _decoded(value) for key, value in file.attrs.items()}
            arrays = {key: _array(item) for key, item in file.items()}
    except (OSError, KeyError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path}: not a netCDF-4 file that can be read: {error}") from None
    if "buses_i" not in arrays:
        raise InputError(f"{path}: not a PyPSA network; it has no variable buses_i")
    network = Network(
        {key.removeprefix("network_"): np.ravel(v)[0] for key, v in attributes.items()}
    )

    def take(prefix: str) -> dict[str, Any]:
        keys = [key for key in arrays if key.startswith(prefix)]
        return {key.removeprefix(prefix): arrays.pop(key) for key in keys}

    network.snapshots = {"snapshot": arrays.pop("snapshots", ["now"])} | take("snapshots_")
    kinds = [found[1] for key in arrays if (found := _COMPONENTS.fullmatch(key))]
    for kind in (kind for kind in kinds if not any(kind.startswith(f"{k}_") for k in kinds)):
        series, fixed = take(f"{kind}_t_"), take(f"{kind}_")
        names = [str(name) for name in fixed.pop("i")]
        flat = {key: v for key, v in fixed.items() if np.shape(v) == (len(names),)}
        pieces = {key for key in fixed if "piecewise" in key or "_pw" in key}
        network.others += [f"{kind}_{key}" for key in fixed.keys() - flat.keys() | pieces]
        network.components[kind] = _elements(f"{path}: {kind}", names, flat)
        for key in (key for key in series if f"{key}_i" in series):
            columns = zip(map(str, series[f"{key}_i"]), np.transpose(series[key]), strict=True)
            network.add_series(f"{path}: {kind}_t_{key}", kind, key, dict(columns))
    network.others += [key for key, values in arrays.items() if np.size(values)]
    return network


def _array(item: Any) -> Any:
    values = _decoded(item[()])
    if since := re.fullmatch(r"(\w+) since (.+)", str(_decoded(item.attrs.get("units", "")))):
        return [str(pd.Timestamp(since[2]) + pd.Timedelta(step, since[1])) for step in values]
    return values


def _decoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list):
        return [_decoded(entry) for entry in value]
    return value.decode() if isinstance(value, bytes) else value
