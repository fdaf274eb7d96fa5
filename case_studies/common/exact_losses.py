"""Solves a model whose only binaries choose a store's sign, or one trajectory of a unit."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.common.store import stores_of
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.lazy import LazyConstraints, LazySolver, hold_back
from vppmodels.solvers.matrix import Compiled, MatrixRow, compile_block
from vppmodels.solvers.milp import Milp, solve_milp

# A solution this near its bound, as a part of the money that it turns over, counts as optimal.
_GAP = 1e-5
# The search among binaries only adds to a solution that is already feasible, so it may be cut off.
_SEARCH_SECONDS = 30.0
# Signs settle in two or three passes; more would only chase ties.
_SIGN_PASSES = 4
# The entries from which a constraint is one of the network's, and not the side of a curve.
_LONG = 5
# Entries of binding limits for each column, up to which they are no more than all the others.
_SPARSE = 4

#: Variables, each with a value.
Fixed = Sequence[tuple[Any, float]]

logger = logging.getLogger(__name__)


class ExactLosses:
    """Minimises weighted sums of the expressions `outputs`, from one warm LP.

    Binaries are relaxed first, which is exact unless burning energy pays. They are then fixed to
    the signs of that solution. If that costs anything, and with `search`, a MILP decides them.
    """

    def __init__(
        self, model: Any, outputs: Sequence[Any], solver: str = "highs", *, search: bool = True
    ) -> None:
        self._solver, self._search = solver, search
        signs = [pair for store in stores_of(model) for pair in store.switches()]
        self.compiled = compiled = compile_block(
            model, [*outputs, *(power for _, power in signs)], relax_integers=True
        )
        matrix, offset, count = compiled.output_matrix, compiled.output_offset, len(outputs)
        self._outputs, self._powers = (
            (matrix[:count], offset[:count]),
            (matrix[count:], offset[count:]),
        )
        self._weighted: dict[int, Any] = {}
        self._lp, self._limits = _lazy_solver(compiled, solver)
        place = {id(v): j for j, v in enumerate(compiled.columns) if v.is_integer()}
        self._place = {id(v): j for j, v in enumerate(compiled.columns)}
        self._signs = np.array([place.pop(id(way)) for way, _ in signs], dtype=np.intp)
        self._choices = np.array(list(place.values()), dtype=np.intp)

    def minimise(self, weights: Floats) -> Floats | None:
        """The best columns for `weights` on the first outputs; None if there is no solution."""
        cost = self._cost(weights)
        relaxed = self._lp.minimise(cost)
        if not relaxed.has_solution:
            return None
        if not len(self._signs) + len(self._choices):
            return relaxed.x
        turnover = float(np.abs(cost * relaxed.x).sum()) + 1e-4
        x = self._rounded(cost, relaxed.x, enough := relaxed.objective + _GAP * turnover)
        if x is None or (self._search and cost @ x > enough):
            # With this offset the solver's relative gap is one of the turnover.
            return self._searched(cost, turnover - relaxed.objective, x)
        return x

    def minimise_fixed(self, weights: Floats, fixed: Fixed) -> Floats | None:
        """The same with some variables at given values, and all other binaries relaxed."""
        columns, values = [self._place[id(one)] for one, _ in fixed], [v for _, v in fixed]
        self._lp.solver.set_column_bounds(columns, values, values)
        result, program = self._lp.minimise(self._cost(weights)), self.compiled.program
        ends = program.col_lower[columns], program.col_upper[columns]
        self._lp.solver.set_column_bounds(columns, *ends)
        return result.x if result.has_solution else None

    def least(self, weights: Floats) -> float:
        """A lower bound on that weighted sum, from the LP with its binaries relaxed."""
        relaxed, offset = self._lp.minimise(self._cost(weights)), self._outputs[1][: len(weights)]
        return float(relaxed.objective + offset @ weights) if relaxed.has_solution else -np.inf

    def forget(self, x: Floats) -> None:
        """Start the next solve afresh, unless the dense limits that bind at `x` make that slow."""
        binding = self._limits.matrix[self._limits.excess(x) > -1e-6]
        if binding.nnz <= _SPARSE * len(x):
            self._lp.solver.forget_basis()

    def values(self, x: Floats) -> Floats:
        """The outputs at these columns."""
        return np.asarray(self._outputs[0] @ x + self._outputs[1])

    def _cost(self, weights: Floats) -> Floats:
        if len(weights) not in self._weighted:
            self._weighted[len(weights)] = self._outputs[0][: len(weights)].T.tocsr()
        return np.asarray(self._weighted[len(weights)] @ weights)

    def _rounded(self, cost: Floats, relaxed: Floats, enough: float) -> Floats | None:
        """The best solution with the binaries fixed, each time to the signs of the one before."""
        binaries, choices = np.append(self._signs, self._choices), relaxed[self._choices] > 0.5
        ways, x, best = np.zeros(len(self._signs)), relaxed, None
        for _ in range(_SIGN_PASSES):
            power = self._powers[0] @ x + self._powers[1]
            # An idle period is right with either sign, so a later pass tries the other.
            ways = np.where(np.abs(power) > 1e-9, power > 0, 0.0 if best is None else 1 - ways)
            fixed = np.append(ways, choices)
            self._lp.solver.set_column_bounds(binaries, fixed, fixed)
            result = self._lp.minimise(cost)
            if not result.has_solution and choices.any():
                choices[:] = False
                continue
            if not result.has_solution or (best is not None and result.objective >= cost @ best):
                break
            x = best = result.x
            if result.objective <= enough:
                break
        self._lp.solver.set_column_bounds(binaries, 0.0, 1.0)
        return best

    def _searched(self, cost: Floats, offset: float, start: Floats | None) -> Floats | None:
        binaries = np.append(self._signs, self._choices)
        milp = Milp(self.compiled.program, cost, offset, binaries, _GAP, start)
        limit = None if start is None else _SEARCH_SECONDS
        result = solve_milp(milp, self._solver, time_limit=limit)
        if result.status is Status.TIME_LIMIT:
            logger.warning(
                "The choice between charging and discharging was cut off after %g s. The schedule "
                "is feasible, but not proved to be the best.",
                _SEARCH_SECONDS,
            )
        return result.x if result.has_solution else start


def _lazy_solver(compiled: Compiled, solver: str) -> tuple[LazySolver, LazyConstraints]:
    """The sides of capability curves and the network's limits wait; few of either ever bind."""
    program = compiled.program
    waits = np.array([isinstance(one, MatrixRow) for one in compiled.origins], dtype=bool)
    waits &= np.isinf(program.row_lower)
    long = np.diff(program.matrix.indptr) >= _LONG
    rest, sides = hold_back(program, waits & ~long, at_once=len(waits))
    rest, limits = hold_back(rest, waits[~waits | long])
    return LazySolver(rest, [sides, limits], solver), limits
