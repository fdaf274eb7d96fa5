"""Reading the tables of a pandapower net, and naming their rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats

Net = Any  # pandapower.pandapowerNet
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`


def tables(net: Net) -> Iterator[tuple[str, pd.DataFrame]]:
    """Every table of input, by name."""
    for kind, table in net.items():
        if isinstance(table, pd.DataFrame) and not kind.startswith(("res_", "_")):
            yield kind, table


def in_service(net: Net, kind: str) -> pd.DataFrame:
    """The rows of a table that are in service, on a bus that is."""
    table = net[kind]
    active = table.in_service.astype(bool)
    if "bus" in table:
        active &= table.bus.isin(net.bus.index[net.bus.in_service.astype(bool)])
    return table[active]


def column(table: pd.DataFrame, name: str, default: float = np.nan) -> Floats:
    """An optional column of numbers."""
    values = np.asarray(pd.to_numeric(table.get(name, np.nan), errors="coerce"), float)
    return np.broadcast_to(np.where(np.isnan(values), default, values), len(table))


def flag(table: pd.DataFrame, name: str) -> pd.Series:
    """An optional column of Booleans; what is missing is false."""
    return pd.Series(column(table, name, 0.0) != 0, table.index)


def number(row: Any, field: str) -> float | None:
    """An optional number of a row."""
    value = getattr(row, field, None)
    return None if value is None or pd.isna(value) else float(value)


def title(table: pd.DataFrame, index: int) -> str | None:
    """What the `name` column calls an element."""
    name = table.at[index, "name"] if "name" in table else None
    return name if isinstance(name, str) and name else None


def label(kind: str, table: pd.DataFrame, index: int) -> str:
    """An element as messages name it: `line 3 (Line 4-5)`."""
    name = title(table, index)
    return f"{kind} {index} ({name})" if name else f"{kind} {index}"


def names(kind: str, table: pd.DataFrame, index: int) -> tuple[str, ...]:
    """What a case may call an element."""
    forms = (title(table, index), f"{kind} {index}", f"{kind}.{index}", label(kind, table, index))
    return tuple(dict.fromkeys(filter(None, forms)))
