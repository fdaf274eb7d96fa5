"""HiGHS through highspy."""

import time
from typing import Any

import highspy
import numpy as np

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.engines import Indices
from vppmodels.solvers.engines.checked_highs import CheckedHighs
from vppmodels.solvers.errors import unknown_status
from vppmodels.solvers.program import LinearProgram, LpResult, SparseRows, Vector

_MODEL = highspy.HighsModelStatus
_STATUSES = {
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kObjectiveBound: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kTimeLimit: Status.TIME_LIMIT,
}
_CHOOSE_SIMPLEX, _DUAL_SIMPLEX = 0, 1
# Beyond this, an LP with no basis yet is solved several times faster by the interior-point method.
_MANY_COLUMNS = 20_000
# In a small LP, steepest-edge weights cost more to set up at each warm start than they save.
_FEW_ROWS, _DANTZIG, _DEVEX = 1000, 0, 1


def load_highs(program: LinearProgram) -> Any:
    """A silent, checked, single-threaded HiGHS instance that holds `program`."""
    highs = CheckedHighs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVars(len(program.col_lower), program.col_lower, program.col_upper)
    _add_rows(highs, SparseRows.of(program.matrix), program.row_lower, program.row_upper)
    return highs


def _add_rows(highs: Any, matrix: SparseRows, lower: Vector, upper: Vector) -> None:
    starts, indices = matrix.indptr, matrix.indices
    highs.addRows(len(lower), lower, upper, len(indices), starts, indices, matrix.data)


class LpEngine:
    """The `Engine` for HiGHS."""

    def __init__(self, program: LinearProgram) -> None:
        self.seconds = 0.0
        self._highs = load_highs(program)
        self._columns = np.arange(len(program.col_lower), dtype=np.int32)
        self._limited, self._inside = False, len(self._columns) > _MANY_COLUMNS
        # Primal simplex after a change of cost, dual after a change of bounds.
        self._highs.setOptionValue("simplex_strategy", _CHOOSE_SIMPLEX)
        if len(program.row_lower) <= _FEW_ROWS:
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DANTZIG)

    def minimise(self, cost: Vector, time_limit: float | None) -> LpResult:
        highs = self._highs
        highs.changeColsCost(len(cost), self._columns, cost)
        if time_limit is not None or self._limited:
            # The clock of HiGHS runs on from one LP to the next.
            limit = np.inf if time_limit is None else highs.getRunTime() + time_limit
            highs.setOptionValue("time_limit", limit)
            self._limited = time_limit is not None
        if self._inside:
            highs.setOptionValue("solver", "simplex" if highs.getBasis().valid else "ipm")
        started = time.perf_counter()
        highs.run()
        self.seconds += time.perf_counter() - started
        status = highs.getModelStatus()
        if status == _MODEL.kOptimal:
            solution = highs.getSolution()
            x, duals = np.array(solution.col_value), np.array(solution.row_dual)
            return LpResult(Status.OPTIMAL, x, highs.getObjectiveValue(), duals)
        if status in _STATUSES:
            return LpResult.without_solution(_STATUSES[status])
        raise unknown_status("highs", highs.modelStatusToString(status))

    def stop_above(self, objective: float) -> None:
        self._highs.setOptionValue("objective_bound", float(objective))

    def start_inside(self) -> None:
        self._inside = True

    def pivot_cheaply(self) -> None:
        self._inside = False
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def restart(self) -> None:
        self._highs.clearSolver()
        self._highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)

    def set_row_bounds(self, rows: Indices, lower: Vector, upper: Vector) -> None:
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)

    def set_column_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._highs.changeColsBounds(len(columns), columns, lower, upper)

    def add_rows(self, matrix: SparseRows, lower: Vector, upper: Vector) -> None:
        _add_rows(self._highs, matrix, lower, upper)

    def drop_rows(self, first: int) -> None:
        rows = np.arange(first, self._highs.getNumRow(), dtype=np.int32)
        self._highs.deleteRows(len(rows), rows)

    def basis(self) -> Any:
        basis = self._highs.getBasis()
        return (basis, self._highs.getNumRow()) if basis.valid else None

    def set_basis(self, basis: Any) -> None:
        statuses, rows = basis
        if (added := self._highs.getNumRow() - rows) > 0:
            kept, statuses = statuses, highspy.HighsBasis()
            statuses.col_status, statuses.alien = kept.col_status, False
            statuses.row_status = kept.row_status + [highspy.HighsBasisStatus.kBasic] * added
        if self._highs.setBasis(statuses) == highspy.HighsStatus.kError:
            self._highs.clearSolver()  # which only costs a cold start
