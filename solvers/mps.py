"""Write a Pyomo model as an MPS file that any solver reads alike."""

import locale
import re
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn
from scipy.sparse import coo_array

from vppmodels.solvers.engines.highs import load_highs
from vppmodels.solvers.errors import NotLinearError, SolverError
from vppmodels.solvers.matrix import Compiled, LinearProgram, compile_block

_LONGEST_NAME = 200  # most readers stop at 255 characters
_RESERVED = ("Obj", "RHS", "RANGE", "RANGES", "BOUND", "BOUNDS", "MARKER", "NAME", "ENDATA")


def write_mps(
    model: BlockData, path: str | Path, *, names: Mapping[str, VarData] | None = None
) -> None:
    """Write `mps_text(model, names=names)` to `path`."""
    Path(path).write_text(mps_text(model, names=names), encoding="ascii")


def mps_text(model: BlockData, *, names: Mapping[str, VarData] | None = None) -> str:
    """The model in free MPS, with integer markers and a quadratic objective if it has them.

    `names` gives chosen columns their names; they come first, and are written even if fixed or
    unused. Other names come from the model: `p[0]` becomes `p_0`, and only ASCII letters, digits
    and underscores remain. Readers disagree on the sign of an objective constant, so it is the
    cost of a column `constant` that is fixed at 1.
    """
    names = dict(names or {})
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    form = generate_standard_repn(0.0 if objective is None else objective.expr)
    if form.nonlinear_expr is not None:
        raise NotLinearError(f"{objective} is neither linear nor quadratic")
    squared = [variable for pair in form.quadratic_vars for variable in pair]
    outputs = [*names.values(), *form.linear_vars, *squared]
    compiled = compile_block(model, outputs, relax_integers=True)

    chosen = {id(variable): name for name, variable in names.items()}
    columns = [*names.values(), *(v for v in compiled.columns if id(v) not in chosen)]
    position = {id(variable): j for j, variable in enumerate(columns)}
    highs = load_highs(_on_columns(compiled, columns, position))
    _set_objective(highs, form, position)
    if objective is not None and not objective.is_minimizing():
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    labels = [chosen.get(id(variable)) or variable.name for variable in columns]
    if form.constant:
        highs.addCol(form.constant, 1.0, 1.0, 0, np.empty(0, np.int32), np.empty(0))
        labels.append("constant")
    for j, variable in enumerate(columns):
        if variable.is_integer():
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for j, label in enumerate(_safe_names(labels)):
        highs.passColName(j, label)
    for i, label in enumerate(_safe_names(row.name for row in compiled.rows)):
        highs.passRowName(i, label)
    return _text(highs)


def _on_columns(
    compiled: Compiled, columns: list[VarData], position: dict[int, int]
) -> LinearProgram:
    """The compiled program with its columns in the order of `columns`."""
    program = compiled.program
    place = np.array([position[id(variable)] for variable in compiled.columns], np.int32)
    lower = np.array([variable.value if variable.fixed else 0.0 for variable in columns], float)
    upper = lower.copy()
    lower[place], upper[place] = program.col_lower, program.col_upper
    entries = program.matrix.tocoo()
    shape = (len(compiled.rows), len(columns))
    matrix = coo_array((entries.data, (entries.row, place[entries.col])), shape=shape).tocsr()
    return LinearProgram(matrix, program.row_lower, program.row_upper, lower, upper)


def _set_objective(highs: Any, form: Any, position: dict[int, int]) -> None:
    for variable, cost in zip(form.linear_vars, form.linear_coefs, strict=True):
        highs.changeColCost(position[id(variable)], cost)
    if not form.quadratic_vars:
        return
    pairs = np.array([[position[id(v)] for v in pair] for pair in form.quadratic_vars])
    low, high, size = pairs.min(axis=1), pairs.max(axis=1), len(position)
    # HiGHS takes the lower triangle of Q in x'Qx / 2.
    values = np.array(form.quadratic_coefs, float) * np.where(low == high, 2.0, 1.0)
    triangle = coo_array((values, (high, low)), shape=(size, size)).tocsc()
    kind = int(highspy.HessianFormat.kTriangular)
    highs.passHessian(size, triangle.nnz, kind, triangle.indptr, triangle.indices, triangle.data)


def _safe_names(labels: Iterable[str]) -> list[str]:
    taken = {word.lower() for word in _RESERVED}
    names = []
    for index, label in enumerate(labels):
        name = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:_LONGEST_NAME]
        if not name[:1].isalpha():
            name = f"x{name}"
        while name.lower() in taken:
            name = f"{name}_{index}"
        taken.add(name.lower())
        names.append(name)
    return names


def _text(highs: Any) -> str:
    # Some libraries switch the process to the user's locale, and HiGHS would write its commas.
    numeric = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.mps"
            if highs.writeModel(str(path)) == highspy.HighsStatus.kError:
                raise SolverError("HiGHS could not write the model as MPS")
            return path.read_text(encoding="ascii")
    finally:
        locale.setlocale(locale.LC_NUMERIC, numeric)
