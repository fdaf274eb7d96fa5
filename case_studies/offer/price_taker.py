"""The most profitable schedule of a block, for one price day after another."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.common.store import stores_of
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.lazy import lazy_solver
from vppmodels.solvers.matrix import compile_block

# A schedule this near its bound, as a part of the money that it turns over, counts as optimal.
_GAP = 1e-5
# The search among binaries only adds to a schedule that is already feasible, so it may be cut off.
_SEARCH_SECONDS = 30.0
# Signs settle in two or three passes; more would only chase ties.
_SIGN_PASSES = 4

logger = logging.getLogger(__name__)


class PriceTaker:
    """Schedules a block with `p[t]`, `q[t]` and `cost[t]` against prices.

    Binaries are relaxed first, which is exact unless burning energy pays. They are then fixed to
    the signs of that solution. If that costs anything, and with `search`, a MILP decides them.
    `watch` are further expressions, whose values at the last schedule are in `watched`.
    """

    def __init__(
        self,
        block: pyo.Block,
        hours: float,
        solver: str = "highs",
        *,
        search: bool = True,
        watch: Iterable[Any] = (),
    ) -> None:
        model = self._model = pyo.ConcreteModel()
        model.vpp = block
        self._hours, self._solver, self._search = hours, solver, search
        outputs = [part[t] for part in (block.p, block.q, block.cost) for t in block.periods]
        outputs += watch
        signs = [pair for store in stores_of(block) for pair in store.switches()]
        compiled = self._compiled = compile_block(
            model, [*outputs, *(power for _, power in signs)], relax_integers=True
        )
        self._outputs, self._lp = len(outputs), lazy_solver(compiled.program, solver)
        place = {id(v): j for j, v in enumerate(compiled.columns) if v.is_integer()}
        self._signs = np.array([place.pop(id(way)) for way, _ in signs], dtype=np.intp)
        self._choices = np.array(list(place.values()), dtype=np.intp)
        self.watched: Floats = np.zeros(0)

    def best(self, prices: Floats) -> tuple[Floats, float] | None:
        """(P, Q) by period and the cost that the block claims; None if the block is empty."""
        count, compiled = len(prices), self._compiled
        weights = np.concatenate([-prices, np.zeros(count), np.ones(count)])
        cost = weights @ compiled.output_matrix[: 3 * count]
        relaxed = self._lp.minimise(cost)
        if not relaxed.has_solution:
            return None
        x: Floats | None = relaxed.x
        if len(self._signs) + len(self._choices):
            gap = _GAP * float(np.abs(cost * relaxed.x).sum()) + 1e-9
            x = self._rounded(cost, relaxed.x, relaxed.objective + gap)
            if x is None or (self._search and cost @ x > relaxed.objective + gap):
                x = self._searched(prices, x, gap)
        if x is None:
            return None
        values = compiled.output_matrix @ x + compiled.output_offset
        p, q, spent = values[: 3 * count].reshape(3, count)
        self.watched = values[3 * count : self._outputs]
        return np.column_stack([p, q]), float(spent.sum() * self._hours)

    def profit(self, prices: Floats) -> float:
        """Revenue less cost at the best schedule; minus infinity if there is none."""
        best = self.best(prices)
        return -np.inf if best is None else float(self._hours * prices @ best[0][:, 0] - best[1])

    def _rounded(self, cost: Floats, relaxed: Floats, enough: float) -> Floats | None:
        """The best solution with the binaries fixed, each time to the signs of the one before."""
        compiled, binaries = self._compiled, np.append(self._signs, self._choices)
        ways, x, best = np.zeros(len(self._signs)), relaxed, None
        choices = relaxed[self._choices] > 0.5
        for _ in range(_SIGN_PASSES):
            power = (compiled.output_matrix @ x + compiled.output_offset)[self._outputs :]
            # An idle period is right with either sign, so a later pass tries the other.
            idle = 0.0 if best is None else 1 - ways
            ways = np.where(np.abs(power) > 1e-9, power > 0, idle)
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

    def _searched(self, prices: Floats, start: Floats | None, gap: float) -> Floats | None:
        model, columns = self._model, self._compiled.columns
        vpp = model.vpp
        if start is not None:
            self._compiled.load(start)
        model.del_component("net_cost")
        terms = (vpp.cost[t] - price * vpp.p[t] for t, price in enumerate(prices.tolist()))
        model.net_cost = pyo.Objective(expr=sum(terms))
        result = solve(
            model,
            self._solver,
            gap=0.0,
            absolute_gap=gap,
            time_limit=None if start is None else _SEARCH_SECONDS,
            warm_start=start is not None,
            require_solution=False,
        )
        if result.status is Status.TIME_LIMIT:
            logger.warning(
                "The choice between charging and discharging was cut off after %g s. The schedule "
                "is feasible, but not proved to be the best.",
                _SEARCH_SECONDS,
            )
        if not result.has_solution:
            return start
        return np.array([column.value or 0.0 for column in columns])
