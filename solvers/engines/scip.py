"""SCIP's LP solver, through the LP interface of PySCIPOpt."""

import time
from itertools import pairwise
from typing import Any

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.engines import Indices
from vppmodels.solvers.errors import unknown_status
from vppmodels.solvers.program import LinearProgram, LpResult, SparseRows, Vector


class LpEngine:
    """The `Engine` for SCIP."""

    def __init__(self, program: LinearProgram) -> None:
        self.seconds = 0.0
        self._lp = LP()
        self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, 1e-8)
        self._cost = np.zeros(len(program.col_lower))
        for low, high in self._finite(program.col_lower, program.col_upper):
            self._lp.addCol([], 0.0, low, high)
        self.add_rows(SparseRows.of(program.matrix), program.row_lower, program.row_upper)

    def minimise(self, cost: Vector, time_limit: float | None) -> LpResult:
        lp = self._lp
        if self._has_crossed_bounds():
            return LpResult.without_solution(Status.INFEASIBLE)
        for column in np.flatnonzero(cost != self._cost).tolist():
            lp.chgObj(column, cost[column])
        self._cost = cost.copy()
        limit = lp.infinity() if time_limit is None else max(time_limit, 1e-6)
        lp.setRealParam(SCIP_LPPARAM.LPTILIM, limit)
        started = time.perf_counter()
        try:
            objective = lp.solve()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            raise unknown_status("scip", error) from error
        elapsed = time.perf_counter() - started
        self.seconds += elapsed
        lp.setIntParam(SCIP_LPPARAM.FROMSCRATCH, 0)
        if lp.isOptimal():
            x, duals = np.array(lp.getPrimal()), np.array(lp.getDual())
            return LpResult(Status.OPTIMAL, x, objective, duals)
        if lp.getDualRay() is not None:
            return LpResult.without_solution(Status.INFEASIBLE)
        if lp.getPrimalRay() is not None:
            return LpResult.without_solution(Status.UNBOUNDED)
        if elapsed >= limit:
            return LpResult.without_solution(Status.TIME_LIMIT)
        raise unknown_status("scip", "not solved")

    def stop_above(self, objective: float) -> None:
        """It solves to the end all the same."""

    def start_inside(self) -> None:
        pass

    def pivot_cheaply(self) -> None:
        """It chooses well by itself."""

    def restart(self) -> None:
        self._lp.setIntParam(SCIP_LPPARAM.FROMSCRATCH, 1)

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        for row, sides in zip(rows.tolist(), self._finite(lower, upper), strict=True):
            self._lp.chgSide(row, *sides)

    def set_column_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        for column, sides in zip(columns.tolist(), self._finite(lower, upper), strict=True):
            self._lp.chgBound(column, *sides)

    def add_rows(self, matrix: SparseRows, lower: Vector, upper: Vector) -> None:
        entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        spans = pairwise(matrix.indptr.tolist())
        for (start, end), sides in zip(spans, self._finite(lower, upper), strict=True):
            self._lp.addRow(entries[start:end], *sides)

    def drop_rows(self, first: int) -> None:
        self._lp.delRows(first, self._lp.nrows() - 1)

    def basis(self) -> Any:
        return self._lp.getBase() if self._lp.isOptimal() else None

    def set_basis(self, basis: Any) -> None:
        self._lp.setBase(*basis)

    def _has_crossed_bounds(self) -> bool:
        """SCIP leaves this check to its presolver, which the LP interface bypasses."""
        pairs = [self._lp.getBounds(), *([self._lp.getSides()] if self._lp.nrows() else [])]
        return any(np.any(np.subtract(lower, upper) > 1e-7) for lower, upper in pairs)

    def _finite(self, lower: Vector, upper: Vector) -> list[list[float]]:
        limit = self._lp.infinity()
        sides: list[list[float]] = np.column_stack([lower, upper]).clip(-limit, limit).tolist()
        return sides
