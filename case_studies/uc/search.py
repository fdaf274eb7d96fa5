"""The search for a commitment: an early schedule from the LP, a better one near it, then proof."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.case_studies.uc.relaxation import Point, Relaxation
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.decomposition import decompose
from vppmodels.solvers.errors import SolverError, TimeLimitError
from vppmodels.solvers.milp import Milp, MilpResult, solve_milp

_WHOLE = 1e-6
# Limits that are held back may raise the cost a little, so a MILP aims at this part of the gap.
_AIM = 0.8
# With so few the tree is small, and searching it is quicker than the heuristics at its root.
_FEW_INTEGERS = 2000
# With so few units and periods, a search near the LP's solution costs more than the whole MILP.
_FEW_STATES = 500
# A search near the LP's solution finds its best early; what follows is proof that nobody needs.
_NEARBY_NODES = 50
# An LP that only guides the search needs no limit that is worth less than this part of the gap.
_ROUGH = 0.05
# With so many units the LP takes minutes, and its decomposition by unit seconds.
_MANY_UNITS = 200
# The decomposition is slow to close the last of its gap; it needs 20 to 40 rounds for this one.
_LEAST_LP_GAP, _MOST_ROUNDS = 2e-5, 100


def relative_gap(cost: float, bound: float) -> float:
    """The distance from a cost to its bound, as a part of the cost."""
    return (cost - bound) / max(abs(cost), 1e-9)


class Search:
    """The MILP gives commitments and bounds; the LP prices each, and finds the limits it lacks.

    `best` is the cheapest schedule within all limits. `listener` hears of cost and bound.
    """

    def __init__(
        self,
        model: Any,
        solver: str,
        gap: float,
        clock: Clock,
        listener: Callable[[float, float], None] | None = None,
    ) -> None:
        before = clock.used
        self.lp = Relaxation(model)
        # Reading, checking and writing a schedule take about as long as compiling its model did.
        clock = clock.shifted(before - clock.used)
        self._solver, self._gap, self._clock, self._listener = solver, gap, clock, listener
        self._pricing_seconds = 0.0
        self.best: Point | None = None
        self.bound = -math.inf

    def run(self) -> Status:
        """Search until the gap is reached, the time is up, or there proves to be no schedule."""
        with suppress(TimeLimitError):
            relaxed = self._decompose() if self._is_large else None
            if relaxed is not None:
                self._round_up_at_once(relaxed)
            else:
                if (root := self._relax(*self.lp.bounds)) is None:
                    return Status.INFEASIBLE
                self.bound, relaxed = max(self.bound, root.cost), root.x
                self._tell()
                self.lp.watch_near(root.x)
                self._round_up(root)
            if not self._reached and self.lp.states.sum() > _FEW_STATES:
                self._search_nearby(relaxed)
            return self._prove()
        return Status.OPTIMAL if self._reached else Status.TIME_LIMIT

    @property
    def _cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    @property
    def _reached(self) -> bool:
        return self.best is not None and (
            self._cost - self.bound <= self._gap * abs(self._cost) + 1e-6
        )

    @property
    def _is_large(self) -> bool:
        """Whether there are many units, and more than periods, which each have a price."""
        units = len(np.unique(self.lp.owners[self.lp.states]))
        return bool(units >= _MANY_UNITS and units**2 > self.lp.states.sum())

    def _relax(self, lower: Floats, upper: Floats) -> Point | None:
        return self.lp.solve(lower, upper, self._clock, within=_ROUGH * self._gap)

    def _decompose(self) -> Floats | None:
        """Nearly the LP's solution, and a bound, from each unit's answers to prices."""
        lp, found, near = self.lp, None, False
        program, seconds = lp.program(*lp.bounds), self._clock.limit(0.5)
        for estimate in islice(decompose(program, lp.cost, lp.units, seconds), _MOST_ROUNDS):
            self.bound, found = max(self.bound, estimate.bound + lp.offset), estimate.x
            self._tell()
            distance = abs(relative_gap(estimate.objective + lp.offset, self.bound))
            # A mixture that is not feasible may cost as much as the bound by chance, but not twice.
            was_near, near = near, distance < max(self._gap / 5, _LEAST_LP_GAP)
            if near and (estimate.feasible or was_near):
                return found
        return None if self._clock.seconds is None else found

    def _round_up_at_once(self, x: Floats) -> None:
        """Switch on every unit that is partly on. Least times may need a few more."""
        lp = self.lp
        values, (lower, upper) = x[lp.integers], lp.bounds
        used = lp.states & (values > _WHOLE)
        mixed = np.isin(lp.owners, lp.owners[used & (values < 1 - _WHOLE)])
        lower, upper = np.where(used, 1.0, lower), np.where(lp.states & ~used & ~mixed, 0.0, upper)
        self._improve(lower, upper)

    def _round_up(self, root: Point) -> None:
        """Reach whole numbers by switching on, in turn, the units that are nearest to it."""
        lp, point = self.lp, root
        lower, upper = lp.bounds
        while True:
            values = point.x[lp.integers]
            parts = np.where(lp.states & (values < 1 - _WHOLE), values, 0.0)
            if parts.max(initial=0.0) <= _WHOLE:
                break
            lower = np.where(parts >= parts.max() / 2, 1.0, lower)
            if (found := self._relax(lower, upper)) is None:
                return
            point = found
        if np.abs(values - values.round()).max(initial=0.0) <= _WHOLE:
            self._price(point.x)
        else:
            self._improve(*self._keeping(values.round(), lp.states))

    def _search_nearby(self, x: Floats) -> None:
        """Keep the states on which the LP and the best schedule agree, and search the others."""
        values = x[self.lp.integers]
        other = values.round() if self.best is None else self.best.x[self.lp.integers]
        agreed = self.lp.states & (np.abs(values - other) <= _WHOLE)
        # Unless this reaches the gap, the whole MILP follows, which has heuristics of its own.
        cutoff = None if self._is_large else self.bound + self._gap * abs(self.bound)
        self._improve(*self._keeping(values.round(), agreed), cutoff)

    def _keeping(self, values: Floats, kept: Bools) -> tuple[Floats, Floats]:
        lower, upper = self.lp.bounds
        return np.where(kept, values, lower), np.where(kept, values, upper)

    def _improve(self, lower: Floats, upper: Floats, cutoff: float | None = None) -> None:
        result = self._solve_milp(lower, upper, proving=False, cutoff=cutoff)
        if result.has_solution:
            self._price(result.x)

    def _prove(self) -> Status:
        while not self._reached:
            known = self.lp.row_count
            result = self._solve_milp(*self.lp.bounds, proving=True)
            if result.status is Status.INFEASIBLE and self.best is None:
                return Status.INFEASIBLE
            if result.status is not Status.INFEASIBLE:
                self.bound = max(self.bound, result.bound)
            if result.has_solution:
                self._price(result.x)
            if self._reached:
                break
            if result.status is Status.TIME_LIMIT:
                return Status.TIME_LIMIT
            if self.lp.row_count == known:
                if self.best is None:
                    raise SolverError(
                        f"the commitment from {self._solver} breaks a limit once it is rounded "
                        "to whole numbers"
                    )
                break
        return Status.OPTIMAL

    def _solve_milp(
        self, lower: Floats, upper: Floats, *, proving: bool, cutoff: float | None = None
    ) -> MilpResult:
        lp, aim = self.lp, _AIM * self._gap
        milp = Milp(
            lp.program(lower, upper),
            lp.cost,
            lp.offset,
            lp.integers,
            gap=aim if proving else aim / 4,
            cutoff=cutoff,
            start=None if self.best is None or cutoff is not None else self.best.x,
            target=cutoff or (self.bound + aim * abs(self.bound) if aim else None),
            nodes=None if proving else _NEARBY_NODES,
            sub_mips=not proving or len(lp.integers) > _FEW_INTEGERS,
        )
        return solve_milp(
            milp,
            self._solver,
            time_limit=self._clock.shifted(-self._pricing_seconds).limit(1.0 if proving else 0.5),
            listener=self._hear if proving else None,
        )

    def _price(self, x: Floats) -> None:
        """Dispatch a commitment within all limits, and keep it if it is the best."""
        started, values = time.perf_counter(), x[self.lp.integers].round()
        if self.best is not None and np.array_equal(values, self.best.x[self.lp.integers].round()):
            return
        # A schedule that has been found is worth a little of the time beyond the limit.
        point = self.lp.solve(values, values, self._clock.shifted(0.5, 0.03), afresh=True)
        self._pricing_seconds = time.perf_counter() - started
        if point is not None:
            self.lp.watch_near(point.x)
            if point.cost < self._cost:
                self.best = point
        self._tell()

    def _hear(self, cost: float, bound: float) -> bool:
        """News from the whole MILP. Its bound may be enough for a schedule that is priced."""
        self.bound = max(self.bound, bound)
        self._tell(cost)
        return self._reached

    def _tell(self, cost: float = math.inf) -> None:
        if self._listener is not None:
            self._listener(min(cost, self._cost), self.bound)
