"""Elements as the rows of a table whose columns are their keys."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from vppmodels.data.model import MAX_DEVICES
from vppmodels.data.validation import Unreadable, field_types
from vppmodels.errors import InputError
from vppmodels.io import Dialect, Table, read_table
from vppmodels.io.faults import Faults
from vppmodels.io.names import loose, suggestion
from vppmodels.io.numbers import MISSING, readings

_REMARKS = ("comment", "remark", "note", "description")
_TRUTH = dict.fromkeys(("wahr", "ja", "vrai", "oui", "waar", "verdadero", "vero"), True)
_TRUTH |= dict.fromkeys(("falsch", "nein", "faux", "non", "onwaar", "falso"), False)


def read_rows(
    path: Path,
    model: type[BaseModel] | Mapping[str, type[BaseModel]],
    dialect: Dialect,
    faults: Faults,
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The file and line of each row, and its keys. An empty cell leaves a key at its default.

    `model` is the class of every row, or the class for each value of the column `kind`.
    """
    kinds = dict(model) if isinstance(model, Mapping) else {"": model}
    keys = {loose(key): key for kind in kinds.values() for key in kind.model_fields}
    table = read_table(path, expect=keys.values(), dialect=dialect)
    if len(table) > MAX_DEVICES:
        raise InputError(f"{table.source}: more than the limit of {MAX_DEVICES:,} rows")
    columns = _columns(table, keys, faults)
    if missing := sorted(_required(kinds) - set(columns)):
        raise InputError(*(f"{table.source}: no column {key!r}" for key in missing))
    if not len(table):
        raise InputError(f"{table.source}: no rows below the header")
    numbers = {key: table.try_numbers(at, small=True) for key, at in columns.items()}
    types = {name: {key: field_types(kinds[name], key) for key in columns} for name in kinds}
    for row in range(len(table)):
        kind = table.columns[columns["kind"]][row] if "kind" in columns else ""
        own = types.get(kind) or types.get(kind.lower()) or next(iter(types.values()))
        element: dict[str, Any] = {}
        for key, at in columns.items():
            cell, (values, wrong) = table.columns[at][row], numbers[key]
            if not _is_empty(cell, key, own[key]):
                element[key] = _value(cell, key, own[key], float(values[row]))
                if isinstance(element[key], float) and row in wrong:
                    element[key] = Unreadable(wrong[row])
        yield table.line(row), element


def _required(kinds: Mapping[str, type[BaseModel]]) -> set[str]:
    """The columns that tell the rows apart."""
    named = all(
        "name" in k.model_fields and k.model_fields["name"].is_required() for k in kinds.values()
    )
    return ({"name"} if named else set()) | (set() if "" in kinds else {"kind"})


def _columns(table: Table, keys: dict[str, str], faults: Faults) -> dict[str, int]:
    columns = {}
    for at, name in enumerate(table.names):
        if loose(name) in keys:
            with faults:
                columns[keys[loose(name)]] = table.position(name)
        elif not is_aside(table, at):
            hint = suggestion(name, keys.values())
            faults.add(f"{table.source}: column {name or at + 1!r}: unknown key; {hint}")
    return columns


def is_aside(table: Table, at: int) -> bool:
    """Whether a column holds remarks, nothing, or row numbers as pandas and R write them."""
    name, cells = table.names[at], table.columns[at]
    if name:
        return name.startswith("#") or loose(name).startswith(_REMARKS)
    return not any(cells) or (at == 0 and all(cell.isdigit() for cell in cells))


def _is_empty(cell: str, key: str, types: set[Any]) -> bool:
    """`NA` may be a name, and NaN in a field of the row's kind is more likely a failed sum."""
    if key == "name" or (str in types and cell.isalpha()) or (types and cell.lower() == "nan"):
        return not cell
    return cell.lower() in MISSING


def _value(cell: str, key: str, types: set[Any], number: float) -> Any:
    if key == "phases":
        return cell
    if types & {tuple, list}:
        # One number may stand for a whole series. Brackets hold a list here, not a debit.
        if readings(cell) and not cell.startswith("("):
            return number
        try:
            return json.loads(cell.replace("(", "[").replace(")", "]").replace("'", '"'))
        except (ValueError, RecursionError):
            return cell
    if bool in types:
        return _TRUTH.get(cell.lower(), cell)
    if key.endswith("bus") and re.fullmatch(r"\d+\.0", cell):
        return cell.removesuffix(".0")  # pandas writes a column with gaps as decimals
    return number if types & {float, int} and str not in types else cell
