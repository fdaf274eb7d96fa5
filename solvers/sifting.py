"""A warm LP of many parts, most of which stay at rest, such as units that are off all day.

Each change of a price costs the simplex method pivots in every part, those at rest included. So
their constraints are left out and their columns fixed. A second LP, in which nothing couples
them, tells which would gain at the prices found, and those are woken.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, vstack

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.decomposition import local_rows
from vppmodels.solvers.program import LinearProgram, LpResult, Vector
from vppmodels.solvers.warm import WarmSolver

_Numbers = NDArray[np.intp]
_ROUND_OFF = 1e-9


class SiftingSolver(WarmSolver):
    """A `WarmSolver` on HiGHS whose `objective` is a bound, within the part `within` of the least.

    After `stop_above`, a solve without a solution says only that the parts awake have none.
    """

    def __init__(
        self, program: LinearProgram, cost: Vector, parts: _Numbers, within: float
    ) -> None:
        """`parts` numbers the part of each column that starts at rest, and is -1 for the others.

        A part rests where it costs least alone. Its columns should have finite bounds, which let
        the dual simplex method go on from the last basis when it wakes.
        """
        local = local_rows(program.matrix, parts) & (np.diff(program.matrix.indptr) > 0)
        self._own, self._parts, self._within = program.part(local), parts.copy(), within
        self._own_parts = parts[self._own.matrix.indices[self._own.matrix.indptr[:-1]]]
        self._own_places, self._priced = np.flatnonzero(local), np.flatnonzero(parts >= 0)
        self._answers = WarmSolver(self._own.part(columns=self._priced))
        self._lower, self._upper = program.col_lower.copy(), program.col_upper.copy()
        self._rest, self._cutoff = np.zeros(len(parts)), math.inf
        if (alone := self._answers.minimise(cost[self._priced])).has_solution:
            self._rest[self._priced] = alone.x
        shared = program.part(~local)
        self._shared = shared.matrix
        # For each row of the whole program its place in the solver, or -1.
        self._places = np.where(local, -1, np.cumsum(~local) - 1)
        self._coupling = np.flatnonzero(~local)
        lower, upper = (np.where(parts < 0, s, self._rest) for s in (self._lower, self._upper))
        super().__init__(replace(shared, col_lower=lower, col_upper=upper))
        if not alone.has_solution:
            self._wake(parts)

    @property
    def row_count(self) -> int:
        """The number of rows now, those of the parts at rest included."""
        return len(self._places)

    def minimise(self, cost: ArrayLike, *, time_limit: float | None = None) -> LpResult:
        """Solve and wake in turn."""
        end = time.perf_counter() + (math.inf if time_limit is None else time_limit)
        while True:
            left = None if time_limit is None else max(end - time.perf_counter(), 0.0)
            result, resting = super().minimise(cost, time_limit=left), self._parts.max() >= 0
            if result.status is Status.INFEASIBLE and resting and self._cutoff == math.inf:
                self._wake(self._parts)
                self._engine.restart()
                continue
            if not result.has_solution:
                return result
            duals = np.where(self._places < 0, 0.0, result.row_duals[self._places])
            gains = self._gains(cost - duals[self._coupling] @ self._shared) if resting else [0.0]
            if (gain := np.sum(gains)) <= (self._within + _ROUND_OFF) * abs(result.objective):
                return result._replace(objective=result.objective - gain, row_duals=duals)
            # The first few lower the prices, which takes the gain from most others.
            gaining = int(np.count_nonzero(gains))
            count = max(math.isqrt(gaining), min(gaining, 2))
            self._wake(np.argsort(gains, kind="stable")[-count:])
            if gain > abs(result.objective):  # prices so far off are a worse start than none
                self._engine.restart()

    def stop_above(self, objective: float) -> None:
        self._cutoff = objective
        super().stop_above(objective)

    def add_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        new = np.arange(matrix.shape[0])
        self._coupling = np.append(self._coupling, self.row_count + new)
        self._places = np.append(self._places, super().row_count + new)
        self._shared = csr_array(vstack([self._shared, matrix], format="csr"))
        super().add_rows(matrix, lower, upper)

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of rows that were added."""
        super().set_row_bounds(self._places[np.asarray(rows, np.intp)], lower, upper)

    def set_column_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of `columns`. Those of a part at rest may only be narrowed."""
        chosen = np.asarray(columns, np.intp)
        self._lower[chosen], self._upper[chosen] = lower, upper
        self._wake(self._parts[(self._rest < self._lower) | (self._rest > self._upper)])
        chosen = chosen[self._parts[chosen] < 0]
        super().set_column_bounds(chosen, self._lower[chosen], self._upper[chosen])

    def _gains(self, reduced: Vector) -> Vector:
        """What each part at rest could save, at the prices behind these reduced costs."""
        parts = self._parts[self._priced]
        costs = np.where(parts < 0, 0.0, reduced[self._priced])
        if not (answers := self._answers.minimise(costs)).has_solution:
            return np.where(np.bincount(parts[parts >= 0]) > 0, np.inf, 0.0)
        changes = costs * (self._rest[self._priced] - answers.x)
        return np.bincount(parts.clip(0), changes).clip(0.0)

    def _wake(self, parts: _Numbers) -> None:
        woken = np.isin(self._parts, parts) & (self._parts >= 0)
        if not len(columns := np.flatnonzero(woken)):
            return
        rows = np.isin(self._own_parts, self._parts[columns])
        own, self._parts[columns] = self._own.part(rows), -1
        self._places[self._own_places[rows]] = super().row_count + np.arange(rows.sum())
        super().add_rows(own.matrix, own.row_lower, own.row_upper)
        super().set_column_bounds(columns, self._lower[columns], self._upper[columns])
        rest = self._rest[columns]
        self._answers.set_column_bounds(np.flatnonzero(woken[self._priced]), rest, rest)
