"""Loading a pandapower JSON file as data.

pandapower imports any module that such a file names, and reads any file that a table points to.
So it is given a copy that holds nothing but tables and plain values. Controllers are kept as data
(`Saved`), and characteristics are built here from their points.
"""

import json
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import from_json_string
from pandapower.control import Characteristic, SplineCharacteristic

from vppmodels.errors import InputError
from vppmodels.network.readers.limits import read_source
from vppmodels.network.readers.pandapower_objects import Saved

_TABLE_OPTIONS = ("orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "index_names")
_PLAIN_PACKAGES = ("builtins", "numpy")
_IGNORED_PACKAGES = ("pandapower", "pandas", "geopandas", "shapely", "networkx", "geojson")
_NOT_NEEDED = (
    "output_writer",
    "protection",
    "trafo_characteristic_spline",
    "shunt_characteristic_spline",
)
_OF_CURVES = ("characteristic", "q_capability_characteristic")
_OF_OBJECTS = ("controller", *_OF_CURVES)
_CURVES = {"Characteristic": Characteristic, "SplineCharacteristic": SplineCharacteristic}


class _RefusedError(Exception):
    """The file holds something other than data."""


def load_net(path: Path) -> Any:
    """The net of a file that `pandapower.to_json` wrote."""
    try:
        content = json.loads(read_source(path))
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = _parsed(content.get("_object"))
        if not isinstance(content, dict) or "bus" not in content:
            raise _RefusedError("this is not a pandapower net; write it with pandapower.to_json")
        tables = {k: _data(v, k) for k, v in content.items() if not _is_left_out(k)}
        if not isinstance(tables["bus"], dict) or "_module" not in tables["bus"]:
            raise _RefusedError("bus: this is not a table; write the net with pandapower.to_json")
        objects = {k: _inert(content[k], k) for k in _OF_OBJECTS if content.get(k) is not None}
        for key, table in objects.items():
            if not isinstance(table, pd.DataFrame):
                raise _RefusedError(f"{key}: this is not a table")
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: this is not valid JSON: {error}") from error
    except (_RefusedError, RecursionError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": tables}
    try:
        with warnings.catch_warnings(action="ignore"):
            net = from_json_string(json.dumps(wrapped), convert=True, ignore_version_conflicts=True)
    except Exception as error:  # pandapower reports bad data in many types
        raise InputError(f"{path}: pandapower cannot read this file: {error}") from error
    for key, table in objects.items():
        net[key] = table.map(partial(_curve, where=key)) if key in _OF_CURVES else table
    with suppress(_RefusedError, RecursionError, AttributeError, TypeError, ValueError):
        net["bus_geodata"] = _inert(content.get("bus_geodata"), "bus_geodata")  # of pandapower 2
    return net


def _is_left_out(key: str) -> bool:
    return (
        key.startswith(("res_", "_"))
        or key.endswith("_geodata")
        or key in _NOT_NEEDED + _OF_OBJECTS
    )


def _parsed(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _data(value: Any, where: str) -> Any:
    """The value with every serialised object replaced by a table, a plain value or nothing."""
    if isinstance(value, list):
        return [_data(item, where) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _data(item, where) for key, item in value.items()}
    package, kind = str(value["_module"]).partition(".")[0], value.get("_class")
    if (package, kind) == ("pandas", "DataFrame"):
        return _table(value, where)
    if package in _PLAIN_PACKAGES and kind != "function":
        return _plain(str(kind), _data(value.get("_object"), where))
    if package in _IGNORED_PACKAGES:
        return None
    raise _RefusedError(
        f"{where}: names the Python module {value['_module']!r}, which is not loaded; "
        "remove that object from the net"
    )


def _inert(value: Any, where: str) -> Any:
    """The value with every serialised object as a `Saved`, a table or a plain value."""
    if isinstance(value, list):
        return [_inert(item, where) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: _inert(item, where) for key, item in value.items()}
    module, kind, content = str(value["_module"]), str(value.get("_class")), value.get("_object")
    package = module.partition(".")[0]
    if package == "pandas" and kind in ("DataFrame", "Series"):
        cells = _inert(_cells(value, where), where)
        if kind == "Series":
            return cells.get("data")
        rows = [dict(enumerate(row)) for row in cells.get("data", ())]
        headings = cells.get("columns", ())
        table = pd.DataFrame(rows, cells.get("index"), range(len(headings)))
        return table.set_axis(headings, axis="columns")
    if package in (*_PLAIN_PACKAGES, "pandas"):
        return _plain(kind, _inert(content, where))
    if isinstance(content, str) and content.startswith("{"):
        content = json.loads(content)
    return Saved(module, kind, _inert(content, where) if isinstance(content, dict) else {})


def _curve(cell: Any, where: str) -> Any:
    """A characteristic from its points; one of another class fails by name if it is used."""
    if not isinstance(cell, Saved):
        return cell
    if not cell.is_a(*_CURVES):
        return partial(
            _refuse_curve, f"{where}: {cell.kind} is not read; use a SplineCharacteristic"
        )
    curve = object.__new__(_CURVES[cell.kind])
    defaults = {"x_vals": (), "y_vals": (), "kwargs": {}, "interpolator_kind": "interp1d"}
    vars(curve).update({k: cell.values.get(k, v) for k, v in defaults.items()}, _interpolator=None)
    return curve


def _refuse_curve(message: str, _: float) -> float:
    raise InputError(message)


def _cells(table: dict[str, Any], where: str) -> Any:
    try:
        return _parsed(table.get("_object"))
    except json.JSONDecodeError:
        raise _RefusedError(f"{where}: the table's data must be in the file itself") from None


def _table(value: dict[str, Any], where: str) -> dict[str, Any]:
    cells = _cells(value, where)
    options = {key: _data(value[key], where) for key in _TABLE_OPTIONS if key in value}
    signature = {"_module": "pandas.core.frame", "_class": "DataFrame"}
    return signature | options | {"_object": json.dumps(_data(cells, where))}


def _plain(kind: str, value: Any) -> Any:
    if kind.startswith("bool"):
        return value in (True, "true")
    return float(value) if kind.startswith("float") and value in ("nan", "inf", "-inf") else value
