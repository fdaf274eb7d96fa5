"""Gurobi through gurobipy."""

import time
from functools import cache
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy.sparse import csr_matrix

from vppmodels.solvers.catalogue import Status, licence_errors
from vppmodels.solvers.engines import Indices
from vppmodels.solvers.errors import unknown_status
from vppmodels.solvers.program import LinearProgram, LpResult, SparseRows, Vector

_STATUSES = {
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
}


@cache
def _environment() -> Any:
    with licence_errors():
        return gurobipy.Env(params={"OutputFlag": 0, "Threads": 1, "DualReductions": 0})


class LpEngine:
    """The `Engine` for Gurobi.

    Gurobi's rows have one side. A row gets a slack column only once it has two different finite
    bounds, because the licence that pip installs counts columns.
    """

    def __init__(self, program: LinearProgram) -> None:
        self.seconds = 0.0
        self._model = gurobipy.Model(env=_environment())
        self._x = self._model.addMVar(
            len(program.col_lower), lb=program.col_lower, ub=program.col_upper
        )
        self._rows: list[Any] = []
        self._slacks: dict[int, Any] = {}
        self.add_rows(SparseRows.of(program.matrix), program.row_lower, program.row_upper)

    def minimise(self, cost: Vector, time_limit: float | None) -> LpResult:
        model = self._model
        self._x.Obj = cost
        model.Params.TimeLimit = GRB.INFINITY if time_limit is None else time_limit
        started = time.perf_counter()
        with licence_errors():
            model.optimize()
        self.seconds += time.perf_counter() - started
        if model.Status == GRB.OPTIMAL:
            duals = np.array(model.getAttr("Pi", self._rows) if self._rows else [], float)
            return LpResult(Status.OPTIMAL, np.array(self._x.X), model.ObjVal, duals)
        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status in _STATUSES:
            return LpResult.without_solution(_STATUSES[model.Status])
        raise unknown_status("gurobi", model.Status)

    def stop_above(self, objective: float) -> None:
        """It solves to the end all the same."""

    def start_inside(self) -> None:
        pass

    def pivot_cheaply(self) -> None:
        """It chooses well by itself."""

    def restart(self) -> None:
        self._model.reset()
        self._model.Params.NumericFocus = 2

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        for index, low, high in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            row = self._rows[index]
            if index not in self._slacks and -np.inf < low != high < np.inf:
                self._slacks[index] = self._model.addVar(column=gurobipy.Column([-1.0], [row]))
            if index in self._slacks:
                self._slacks[index].LB, self._slacks[index].UB = low, high
                row.Sense, row.RHS = "=", 0.0
            elif low == -np.inf:
                row.Sense, row.RHS = "<", min(high, GRB.INFINITY)
            else:
                row.Sense, row.RHS = "=" if low == high else ">", low

    def set_column_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        chosen = self._x[columns]
        chosen.LB, chosen.UB = lower, upper

    def add_rows(self, matrix: SparseRows, lower: Vector, upper: Vector) -> None:
        first, count = len(self._rows), len(lower)
        if count:
            rows = csr_matrix(tuple(matrix), (count, self._x.shape[0]))
            added = self._model.addMConstr(rows, self._x, "=", np.zeros(count))
            self._rows += added.tolist()
        self._model.update()
        self.set_row_bounds(np.arange(first, first + count, dtype=np.int32), lower, upper)

    def drop_rows(self, first: int) -> None:
        slacks = [self._slacks.pop(index) for index in list(self._slacks) if index >= first]
        self._model.update()
        self._model.remove(self._rows[first:] + slacks)
        del self._rows[first:]

    def basis(self) -> Any:
        model = self._model
        if model.Status != GRB.OPTIMAL:
            return None
        return model.getAttr("VBasis"), model.getAttr("CBasis")

    def set_basis(self, basis: Any) -> None:
        model = self._model
        model.update()
        if len(basis[0]) == model.NumVars:
            model.setAttr("VBasis", model.getVars(), basis[0])
            model.setAttr("CBasis", model.getConstrs(), basis[1])
