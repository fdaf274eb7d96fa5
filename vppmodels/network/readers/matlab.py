"""The tables of a MATPOWER case, after the arithmetic that follows them in the file.

MATPOWER's distribution cases give ohms and kW, and convert them in their last lines. A parser
that reads only the tables is silently wrong, so those lines are evaluated here, and nothing is run.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matpowercaseframes.reader import parse_file

from vppmodels.errors import InputError
from vppmodels.network.readers.limits import read_source

TABLES = ("bus", "gen", "branch", "dcline")
TEXTS = ("bus_name", "genfuel", "gentype")
_HEADINGS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
COLUMNS = {table: heading.split() for table, heading in _HEADINGS.items()}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {
    name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "abs")
}
_WITHOUT_EFFECT = re.compile(r"function\b|(end|return|define_constants)$|.*=\s*idx_\w+$", re.DOTALL)
_ASSIGNMENT = re.compile(r"(?:(mpc)\.)?(\w+)[\w.]*\s*(\([^=]*\))?\s*=(?!=)(.*)", re.DOTALL)


def read_tables(path: Path) -> dict[str, Any]:
    """Every field of `mpc`: `baseMVA`, the `TABLES`, lists of `TEXTS`, and None for most others."""
    text = _without_block_comments(read_source(path))
    values: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
    for columns in COLUMNS.values():
        values |= {name: number for number, name in enumerate(columns, start=1)}
    for statement in _statements(text):
        try:
            with np.errstate(all="ignore"):
                _assign(statement, values)
        except (SyntaxError, LookupError, ValueError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path}: cannot evaluate `{' '.join(statement.split())[:70]}`; only tables with "
                "rows of equal length and arithmetic on them are read. Write the case with "
                "MATPOWER's `savecase`, and use that file"
            ) from error
    case = {key.removeprefix("mpc_"): x for key, x in values.items() if key.startswith("mpc_")}
    return case | {name: _texts(name, text) for name in TEXTS}


def _without_block_comments(text: str) -> str:
    return re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", text.replace("\r", "\n"))


def _texts(name: str, text: str) -> list[str]:
    """The strings of a cell array."""
    text = re.sub(r"('[^'\n]*')|%.*", lambda match: match[1] or "", text)
    found = re.search(rf"mpc\.{name}\s*=\s*\{{((?:'[^'\n]*'|[^'}}])*+)\}}", text)
    cells = re.findall(r"'((?:[^'\n]|'')*)'", found[1]) if found else []
    return [cell.replace("''", "'").strip() for cell in cells]


def _statements(text: str) -> Iterator[str]:
    text = re.sub(r"('[^'\n]*')|%.*|\.\.\..*\n+", lambda match: "''" if match[1] else " ", text)
    for statement in re.findall(r"(?:\[[^\]]*\]|\{[^}]*\}|[^;\n])+", text):
        if statement.strip():
            yield statement.strip()


def _assign(statement: str, values: dict[str, Any]) -> None:
    if _WITHOUT_EFFECT.match(statement):
        return
    match = _ASSIGNMENT.fullmatch(statement)
    if match is None:
        raise ValueError(statement)
    struct, name, subscript, expression = match.groups()
    key = f"mpc_{name}" if struct else name
    if struct and name in TABLES and not subscript:
        values[key] = _table(name, expression, values)
    elif struct and name == "gencost":
        values[key] = _costs(subscript, expression, values)
    elif struct and name not in (*TABLES, "baseMVA"):
        try:  # costs, names and extensions matter only if a later line uses them
            values[key] = None if subscript else _evaluate(_parse(expression), values)
        except (SyntaxError, LookupError, ValueError, TypeError):
            values[key] = None
    elif subscript:
        call = _parse(key + subscript)
        if not isinstance(call, ast.Call):
            raise ValueError(subscript)
        values[key][_indexes(call, values)] = _evaluate(_parse(expression), values)
    else:
        values[key] = _evaluate(_parse(expression), values)


def _costs(subscript: str | None, expression: str, values: dict[str, Any]) -> Any:
    """`mpc.gencost`; None if it is not a plain table, as a load flow needs none."""
    try:
        return None if subscript else _table("gencost", expression, values)
    except (SyntaxError, LookupError, ValueError, TypeError):
        return None


def _table(name: str, expression: str, values: dict[str, Any]) -> Any:
    lines = expression.replace(";", "\n").replace(",", " ").strip()
    rows = parse_file(name, f"mpc.{name} = {lines};")
    cells = [[_evaluate(_parse(c), values) if isinstance(c, str) else c for c in r] for r in rows]
    return np.array(cells, float).reshape(len(cells), -1 if cells else len(COLUMNS.get(name, "")))


def _parse(expression: str) -> ast.expr:
    """MATLAB arithmetic as Python's, where `:` becomes `...`."""
    text = re.sub(r"\[([^\]]*)\]", lambda m: str(re.findall(r"[^\s,]+", m[1])), expression)
    text = re.sub(r"\.([*/^])", r"\1", text.replace("'", "").replace("mpc.", "mpc_"))
    text = re.sub(r"(\w+)\s*:\s*(\w+)", r"span(\1, \2)", text)
    return ast.parse(text.replace("^", "**").replace(":", "...").strip(), mode="eval").body


def _evaluate(node: ast.expr, values: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return values[name]
        case ast.List(elts=items):
            return np.hstack([_evaluate(item, values) for item in items])
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_evaluate(operand, values))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_evaluate(left, values), _evaluate(right, values))
        case ast.Call(func=ast.Name(id="span"), args=[first, last]):
            longest = max(max(np.shape(values.get(f"mpc_{t}", [0]))) for t in TABLES)
            return np.arange(
                _evaluate(first, values), min(_evaluate(last, values), longest + 1) + 1
            )
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(argument, values))
        case ast.Call(func=ast.Name(id=name)):
            part = values[name][_indexes(node, values)]
            return part[0, 0] if part.size == 1 else part
    raise ValueError(ast.dump(node))


def _indexes(call: ast.Call, values: dict[str, Any]) -> tuple[Any, ...]:
    """The block of a table that `table(rows, columns)` means."""
    shape = values[ast.unparse(call.func)].shape
    return np.ix_(
        *(
            np.arange(size)
            if isinstance(index, ast.Constant) and index.value is ...
            else np.atleast_1d(_evaluate(index, values | {"end": size})).astype(int) - 1
            for index, size in zip(call.args, shape, strict=True)
        )
    )
