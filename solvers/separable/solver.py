"""An LP of many polygons, behind the methods of `WarmSolver`."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.program import LinearProgram, LpResult, Vector
from vppmodels.solvers.separable.pairing import Pairing
from vppmodels.solvers.separable.polygons import Points, Polygons, dot
from vppmodels.solvers.separable.simplex import FEASIBLE, Basis, DualSimplex, StalledError
from vppmodels.solvers.warm import WarmSolver

# With fewer polygons, the pivots that HiGHS needs cost less than steps in NumPy.
_MANY_POLYGONS = 48
_FAR = 1e5  # stands for a missing bound; an answer that rests on it is not accepted
_NOISE = 1e-8  # of the greatest cost; parts points that the constraints cannot tell apart
_PROVED = 1e-7  # the solvers' own tolerance, on constraints and on the gap
_MOST_STEPS = 2000  # forty times the usual number


def separable_solver(
    program: LinearProgram, own_rows: int | None, solver: str
) -> "SeparableSolver | WarmSolver":
    """The quicker solver for a program whose first `own_rows` never change and need no duals."""
    if own_rows is not None and solver == "highs" and len(program.col_lower) >= 2 * _MANY_POLYGONS:
        pairing = Pairing.of(program.part(slice(own_rows)))
        if pairing is not None and len(pairing.pairs) >= _MANY_POLYGONS:
            return SeparableSolver(program, pairing)
    return WarmSolver(program, solver)


class SeparableSolver:
    """Solves by `DualSimplex`, and proves each answer by its duals. HiGHS gets what is not proved.

    The constraints of the `pairing` have no duals, and must not be changed.
    """

    def __init__(self, program: LinearProgram, pairing: Pairing) -> None:
        self._pairing, self._own = pairing, len(pairing.program.row_lower)
        self._col_lower, self._col_upper = program.col_lower.copy(), program.col_upper.copy()
        self._rows = np.zeros((0, len(program.col_lower)))
        self._unit_rows = np.zeros((0, len(pairing.pairs)), complex)
        self._lower, self._upper, self._lengths = np.zeros((3, 0))
        self._polygons: Polygons | None = None
        self._first: dict[bytes, Polygons | None] = {}
        self._basis, self._boxes_moved = Basis(), True
        turns = np.random.default_rng(0).random(len(pairing.pairs))
        self._noise = _NOISE * np.exp(2j * np.pi * turns)
        #: The time spent in solves so far, and how many of them HiGHS had to do.
        self.solver_seconds, self.handed_over = 0.0, 0
        rest = slice(self._own, None)
        self.add_rows(program.matrix[rest], program.row_lower[rest], program.row_upper[rest])

    @property
    def row_count(self) -> int:
        """The number of rows now."""
        return self._own + len(self._rows)

    def minimise(self, cost: ArrayLike, *, time_limit: float | None = None) -> LpResult:
        """Minimise `cost @ x`. Infeasible and unbounded are statuses."""
        started, result = time.perf_counter(), None
        with suppress(StalledError):
            result = self._proved(np.asarray(cost, float))
        if result is None:
            self.handed_over += 1
            self._basis = Basis()
            own = replace(
                self._pairing.program, col_lower=self._col_lower, col_upper=self._col_upper
            )
            whole = own.with_rows(csr_array(self._rows), self._lower, self._upper)
            result = WarmSolver(whole).minimise(cost, time_limit=time_limit)
        self.solver_seconds += time.perf_counter() - started
        return result

    def forget_basis(self) -> None:
        """Start the next solve afresh."""
        self._basis = Basis()

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of `rows`."""
        chosen = self._joint(np.asarray(rows, np.intp))
        self._lower[chosen], self._upper[chosen] = lower, upper

    def set_column_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of `columns`."""
        chosen = np.asarray(columns, np.intp)
        if np.any(self._col_lower[chosen] != lower) or np.any(self._col_upper[chosen] != upper):
            self._col_lower[chosen], self._col_upper[chosen] = lower, upper
            self._boxes_moved = True

    def add_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Append the rows of a dense or sparse matrix, which may leave out trailing columns."""
        rows = np.zeros((matrix.shape[0], len(self._col_lower)))
        rows[:, : matrix.shape[1]] = matrix.toarray() if issparse(matrix) else matrix
        lengths = np.sqrt((rows * rows).sum(axis=1))
        lengths[lengths < FEASIBLE] = 1.0
        self._rows = np.concatenate([self._rows, rows])
        unit_rows = self._pairing.as_points(rows / lengths[:, None])
        self._unit_rows = np.concatenate([self._unit_rows, unit_rows])
        self._lengths = np.append(self._lengths, lengths)
        self._lower = np.append(self._lower, np.full(len(rows), lower))
        self._upper = np.append(self._upper, np.full(len(rows), upper))

    def drop_rows(self, first: int) -> None:
        """Delete the rows from index `first` on."""
        kept = slice(self._joint(first))
        self._rows, self._unit_rows = self._rows[kept], self._unit_rows[kept]
        self._lower, self._upper = self._lower[kept], self._upper[kept]
        self._lengths = self._lengths[kept]

    def replace_rows(self, first: int, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the rows from index `first` on."""
        self.drop_rows(first)
        self.add_rows(matrix, lower, upper)

    def _joint(self, rows: Any) -> Any:
        if np.any(rows < self._own):
            raise ValueError("the constraints of the polygons cannot be changed")
        return rows - self._own

    def _proved(self, cost: Vector) -> LpResult | None:
        pairing, polygons = self._pairing, self._boxed()
        if polygons is None or cost[pairing.loose].any():
            return None
        scale = float(np.abs(cost).max()) or 1.0
        gain = pairing.as_points(-cost / scale) + self._noise
        sides = self._lower / self._lengths, self._upper / self._lengths
        method = DualSimplex(polygons, gain, self._unit_rows, sides, self._basis)
        points = method.solve(_MOST_STEPS)
        if points is None:
            self._basis, ray = Basis(), method.prices / np.abs(method.prices).max()
            refuted = self._bound(polygons, 0 * gain, ray) < -FEASIBLE / 2
            return LpResult.without_solution(Status.INFEASIBLE) if refuted else None
        self._basis, prices = method.basis, method.prices
        x = pairing.as_columns(points, self._col_lower, self._col_upper)
        reached = gain.view(float) @ points.view(float)
        gap = self._bound(polygons, gain, prices) - reached
        if not (gap <= _PROVED * (1 + abs(reached)) and self._excess(x) <= _PROVED):
            return None
        prices = prices * (np.abs(prices) > 100 * _NOISE)
        duals = np.concatenate([np.zeros(self._own), -scale * prices / self._lengths])
        return LpResult(Status.OPTIMAL, x, float(cost @ x), duals)

    def _boxed(self) -> Polygons | None:
        if self._boxes_moved:
            pairing, old = self._pairing, self._polygons
            lower, upper = np.maximum(self._col_lower, -_FAR), np.minimum(self._col_upper, _FAR)
            # A trust region comes and goes, and the first boxes return each time.
            new = self._first.get(key := lower.tobytes() + upper.tobytes())
            new = new or pairing.shapes.within(pairing.as_points(lower), pairing.as_points(upper))
            self._first = self._first or {key: new}
            self._basis = self._basis.renumbered(old, new) if old and new else Basis()
            self._polygons, self._boxes_moved = new, False
        return self._polygons

    def _bound(self, polygons: Polygons, gain: Points, prices: Vector) -> float:
        """What no feasible points exceed, by weak duality; infinite if that rests on `_FAR`."""
        priced = prices.nonzero()[0]
        own = prices[priced]
        reduced = gain - own @ self._unit_rows[priced]
        far = np.abs(polygons.starts) > _FAR / 2
        unbounded = polygons.owner[far]
        if (dot(reduced[unbounded], polygons.starts[far]) > _FAR * FEASIBLE).any():
            return np.inf
        sides = np.where(own > 0, self._upper[priced], self._lower[priced])
        return polygons.support(reduced) + float(own @ (sides / self._lengths[priced]))

    def _excess(self, x: Vector) -> float:
        own = self._pairing.program
        values, joint = own.matrix @ x, self._rows @ x
        parts = [values - own.row_upper, own.row_lower - values, x - self._col_upper]
        parts += [self._col_lower - x, joint - self._upper, self._lower - joint]
        return float(np.concatenate(parts).max())
