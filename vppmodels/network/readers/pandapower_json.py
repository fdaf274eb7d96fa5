"""Loading a pandapower JSON file as data.

pandapower imports any module that such a file names, and reads any file that a table points to.
So it is given a copy that holds nothing but tables and plain values.
"""

import json
import warnings
from pathlib import Path
from typing import Any

from pandapower import from_json_string

from vppmodels.errors import InputError
from vppmodels.network.readers.limits import read_source

_TABLE_OPTIONS = ("orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "index_names")
_PLAIN_PACKAGES = ("builtins", "numpy")
_IGNORED_PACKAGES = ("pandapower", "pandas", "geopandas", "shapely", "networkx", "geojson")
_NOT_NEEDED = ("controller", "output_writer")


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
        controllers = _parsed(content.get("controller", {}).get("_object", {})).get("index", [])
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: this is not valid JSON: {error}") from error
    except (_RefusedError, RecursionError, AttributeError) as error:
        raise InputError(f"{path}: {error}") from error
    wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": tables}
    try:
        with warnings.catch_warnings(action="ignore"):
            net = from_json_string(json.dumps(wrapped), convert=True, ignore_version_conflicts=True)
    except Exception as error:  # pandapower reports bad data in many types
        raise InputError(f"{path}: pandapower cannot read this file: {error}") from error
    net["controller"] = net["controller"].reindex(controllers)
    return net


def _is_left_out(key: str) -> bool:
    return key.startswith(("res_", "_")) or key.endswith("_geodata") or key in _NOT_NEEDED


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


def _table(value: dict[str, Any], where: str) -> dict[str, Any]:
    try:
        cells = _parsed(value.get("_object"))
    except json.JSONDecodeError:
        raise _RefusedError(f"{where}: the table's data must be in the file itself") from None
    options = {key: _data(value[key], where) for key in _TABLE_OPTIONS if key in value}
    signature = {"_module": "pandas.core.frame", "_class": "DataFrame"}
    return signature | options | {"_object": json.dumps(_data(cells, where))}


def _plain(kind: str, value: Any) -> Any:
    if kind.startswith("bool"):
        return value in (True, "true")
    return float(value) if kind.startswith("float") and value in ("nan", "inf", "-inf") else value
