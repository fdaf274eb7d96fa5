"""Solve many LPs that differ little, each from the basis of the one before."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.engines import Indices, open_engine
from vppmodels.solvers.errors import UnknownStatusError, out_of_time, wrong_solution
from vppmodels.solvers.kept_program import TOLERANCE, KeptProgram
from vppmodels.solvers.program import LinearProgram, LpResult, SparseRows, Vector

__all__ = ["LpResult", "WarmSolver"]


class WarmSolver:
    """A `LinearProgram` held inside a solver, whose cost, bounds and rows can be changed.

    Bounds may be scalars, which apply to every row or column named. Each solution is checked
    against a copy of the program.
    """

    def __init__(self, program: LinearProgram, solver: str = "highs") -> None:
        self._solver = solver
        self._row_count, self._column_count = program.matrix.shape
        if self._column_count == 0:
            # Solvers give no status without a column, so add one that is fixed at zero.
            rows, zero = csr_array((self._row_count, 1)), np.zeros(1)
            program = LinearProgram(rows, program.row_lower, program.row_upper, zero, zero)
        self._kept = KeptProgram(program)
        self._engine = open_engine(solver, program)

    @property
    def row_count(self) -> int:
        """The number of rows now."""
        return int(self._row_count)

    @property
    def solver_seconds(self) -> float:
        """The time spent inside the solver's own algorithm so far."""
        return self._engine.seconds

    def minimise(self, cost: ArrayLike, *, time_limit: float | None = None) -> LpResult:
        """Minimise `cost @ x`. Infeasible and unbounded are statuses; a time limit is an error."""
        vector = np.asarray(cost, float)
        if vector.shape != (self._column_count,):
            raise ValueError(f"the cost has shape {vector.shape} for {self._column_count} columns")
        if self._column_count == 0:
            return self._solve(np.zeros(1), time_limit)._replace(x=vector)
        return self._solve(vector, time_limit)

    def stop_above(self, objective: float) -> None:
        """Allow later solves to end as infeasible once their minimum is known to lie above this."""
        self._engine.stop_above(objective)

    def start_inside(self) -> None:
        """Let solves that have no basis use an interior-point method, where that is a choice."""
        self._engine.start_inside()

    def pivot_cheaply(self) -> None:
        """Use the simplex method with rough edge weights, from the start unless `start_inside`."""
        self._engine.pivot_cheaply()

    def basis(self) -> Any:
        """Where the next solve would start, or None."""
        return self._engine.basis()

    def set_basis(self, basis: Any) -> None:
        """Start the next solve from an earlier `basis`. With HiGHS, rows may have been added."""
        if basis is not None:
            self._engine.set_basis(basis)

    def forget_basis(self) -> None:
        """Start the next solve afresh, which lets the solver presolve."""
        self._engine.restart()

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of `rows`."""
        change = _indexed_bounds(rows, lower, upper)
        self._engine.set_row_bounds(*change)
        self._kept.set_bounds(*change, rows=True)

    def set_column_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of `columns`."""
        change = _indexed_bounds(columns, lower, upper)
        self._engine.set_column_bounds(*change)
        self._kept.set_bounds(*change, rows=False)

    def add_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Append the rows of a dense or sparse matrix, which may leave out trailing columns."""
        count, width = np.shape(matrix)
        if count == 0:
            return
        if width > self._column_count:
            raise ValueError(f"the rows have {width} entries for {self._column_count} columns")
        rows = SparseRows.of(matrix)
        sides = _spread(lower, count), _spread(upper, count)
        self._kept.add_rows(rows, *sides)
        self._engine.add_rows(rows, *sides)
        self._row_count += count

    def drop_rows(self, first: int) -> None:
        """Delete the rows from index `first` on."""
        if first < self._row_count:
            self._engine.drop_rows(first)
            self._kept.drop_rows(first)
            self._row_count = first

    def replace_rows(self, first: int, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the rows from index `first` on. The basis is kept if their number is the same."""
        same_shape = first + np.shape(matrix)[0] == self._row_count
        basis = self._engine.basis() if same_shape else None
        self.drop_rows(first)
        self.add_rows(matrix, lower, upper)
        if basis is not None:
            self._engine.set_basis(basis)

    def replace_program(self, program: LinearProgram) -> None:
        """Take a program with the same columns and at least as many rows, and keep the basis."""
        self.add_rows(program.matrix[self._row_count :], -np.inf, np.inf)
        self.replace_rows(0, program.matrix, program.row_lower, program.row_upper)
        self.set_column_bounds(range(self._column_count), program.col_lower, program.col_upper)

    def _solve(self, cost: Vector, time_limit: float | None) -> LpResult:
        result = None
        with suppress(UnknownStatusError):
            result = self._checked(cost, time_limit)
        # From a warm basis, the primal simplex can take a bounded LP for unbounded.
        if result is None or result.status is Status.UNBOUNDED:
            self._engine.restart()
            result = self._checked(cost, time_limit)
        if result.status is Status.TIME_LIMIT:
            raise out_of_time(self._solver, time_limit)
        return result

    def _checked(self, cost: Vector, time_limit: float | None) -> LpResult:
        result = self._engine.minimise(cost, time_limit)
        if result.status is not Status.OPTIMAL:
            return result
        if (fault := self._kept.fault(result.x)) is not None:
            raise wrong_solution(self._solver, fault)
        miss = abs((true := cost @ result.x) - result.objective)
        if not miss <= TOLERANCE and not miss <= TOLERANCE * (np.abs(cost) @ np.abs(result.x)):
            claim = f"the objective is {true:.9g}, not {result.objective:.9g}"
            raise wrong_solution(self._solver, claim)
        return result


def _spread(values: ArrayLike, count: int) -> Vector:
    spread = np.empty(count)
    spread[:] = values
    return spread


def _indexed_bounds(
    indices: ArrayLike, lower: ArrayLike, upper: ArrayLike
) -> tuple[Indices, Vector, Vector]:
    chosen = np.array(indices, np.int32, ndmin=1)
    return chosen, _spread(lower, len(chosen)), _spread(upper, len(chosen))
