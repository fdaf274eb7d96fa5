"""Rows that reach the solver only once a solution breaks them."""

from dataclasses import replace
from typing import Any

import numpy as np

from vppmodels.solvers.program import LinearProgram, LpResult, Vector
from vppmodels.solvers.warm import WarmSolver

_ROWS_AT_ONCE = 12
_FEASIBLE = 1e-8
_DENSE = 40


class LazyRows:
    """Solves with the dense rows `matrix @ x <= upper`, of which few ever bind.

    `matrix` may leave out trailing columns. `weights` make the rows' excesses comparable.
    """

    def __init__(self, solver: WarmSolver, matrix: Any, upper: Vector, weights: Vector) -> None:
        self.solver, self._matrix, self._upper, self._weights = solver, matrix, upper, weights
        self._waiting = np.ones(len(upper), bool)
        self._at_once = max(_ROWS_AT_ONCE, len(upper) // 40)

    def excess(self, x: Vector) -> Vector:
        """By how much `x` breaks each row."""
        return np.asarray(self._matrix @ x[: self._matrix.shape[1]] - self._upper)

    def minimise(self, cost: Vector) -> LpResult:
        """As `WarmSolver.minimise`, with every row met."""
        while (result := self.solver.minimise(cost)).has_solution:
            excess = self.excess(result.x)
            broken = np.flatnonzero(self._waiting & (excess > _FEASIBLE))
            if len(broken) == 0:
                break
            rows = broken[np.argsort(-excess[broken] * self._weights[broken])[: self._at_once]]
            self.solver.add_rows(self._matrix[rows], -np.inf, self._upper[rows])
            self._waiting[rows] = False
        return result


def lazy_solver(program: LinearProgram, solver: str = "highs") -> LazyRows:
    """A solver that holds back dense upper limits. The program must be bounded without them."""
    waits = (np.diff(program.matrix.indptr) > _DENSE) & np.isinf(program.row_lower)
    sides = {"row_lower": program.row_lower[~waits], "row_upper": program.row_upper[~waits]}
    warm = WarmSolver(replace(program, matrix=program.matrix[~waits], **sides), solver)
    return LazyRows(warm, program.matrix[waits], program.row_upper[waits], np.ones(waits.sum()))
