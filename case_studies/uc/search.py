"""The search for a commitment: an early schedule from the LP, better ones near it, and proof."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.case_studies.uc.relaxation import Point, Relaxation
from vppmodels.case_studies.uc.tree import Tree
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.decomposition import decompose
from vppmodels.solvers.errors import SolverError, TimeLimitError
from vppmodels.solvers.milp import Effort, Milp, solve_milp

_WHOLE = 1e-6
# Limits that are held back may raise the cost a little, so a MILP aims at this part of the gap.
_AIM = 0.8
# With so few the tree is small, and searching it is quicker than the heuristics at its root.
_FEW_INTEGERS = 2000
# A search near the LP's solution finds its best early; what follows is proof that nobody needs.
_NEARBY_NODES = 50
# An LP that only guides the search needs no limit that is worth less than this part of the gap.
_ROUGH = 0.05
# With so many units the LP takes minutes, and its decomposition by unit seconds.
_MANY_UNITS = 200
# The decomposition is slow to close the last of its gap; it needs 20 to 40 rounds for this one.
_LEAST_LP_GAP, _MOST_ROUNDS = 2e-5, 100
# The tree goes on while so many LPs and a dive leave at most this part of what the gap lacks.
_PROVING_SOLVES, _PACE = 40, 0.85
# Of the units. A decomposition that time has cut short leaves too few on at the peak.
_STANDING_BY = (0.0, 0.02, 0.1)
_LEAST_DIVE_GAP = 3e-3  # what is worth less, a MILP decides faster than a dive


def relative_gap(cost: float, bound: float) -> float:
    """The distance from a cost to its bound, as a part of the cost."""
    return float(cost - bound) / max(abs(cost), 1e-9)


class Search:
    """A tree and MILPs give commitments and bounds; the LP prices each within all limits.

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
        self.lp = Relaxation(model, _ROUGH * gap / 2)
        # Reading, checking and writing a schedule take about as long as compiling its model did.
        clock = clock.shifted(before - clock.used)
        self._solver, self._gap, self._clock, self._listener = solver, gap, clock, listener
        self._pricing_seconds = 0.0
        self.best: Point | None = None
        self.bound = -math.inf

    def run(self) -> Status:
        """Search until the gap is reached, the time is up, or there proves to be no schedule."""
        with suppress(TimeLimitError):
            lp, many = self.lp, not self.lp.is_small
            relaxed = self._decompose() if self._is_large else None
            if relaxed is None:
                if (root := lp.solve(*lp.bounds, self._clock, within=_ROUGH * self._gap)) is None:
                    return Status.INFEASIBLE
                self.bound, relaxed = max(self.bound, root.cost), root.x
                self._tell()
                lp.watch_near(root.x)
                if many and lp.states.any():
                    self._branch(root)
            self._round_up(relaxed)
            if many and not self._reached:
                self._search_nearby(relaxed)
            return self._prove()
        return Status.OPTIMAL if self._reached else Status.TIME_LIMIT

    @property
    def _cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    @property
    def _reached(self) -> bool:
        return self._lacking <= 1e-6

    @property
    def _lacking(self) -> float:
        """By how much cost and bound are further apart than the gap allows."""
        if self.best is None:
            return math.inf
        return self._cost - self.bound - self._gap * abs(self._cost)

    @property
    def _is_large(self) -> bool:
        """Whether there are many units, and more than periods, which each have a price."""
        units = len(np.unique(self.lp.owners[self.lp.states]))
        return bool(units >= _MANY_UNITS and units**2 > self.lp.states.sum())

    def _decompose(self) -> Floats | None:
        """Nearly the LP's solution, and a bound, from each unit's answers to prices."""
        lp, found, near = self.lp, None, False
        program, seconds = lp.program(*lp.bounds), self._clock.limit(0.4)
        for estimate in islice(decompose(program, lp.cost, lp.units, seconds), _MOST_ROUNDS):
            self.bound, found = max(self.bound, estimate.bound + lp.offset), estimate.x
            self._tell()
            distance = abs(relative_gap(estimate.objective + lp.offset, self.bound))
            # A mixture that is not feasible may cost as much as the bound by chance, but not twice.
            was_near, near = near, distance < max(self._gap / 5, _LEAST_LP_GAP)
            if near and (estimate.feasible or was_near):
                return found
        if found is None and seconds is not None and self._clock.left < 2 * seconds:
            raise TimeLimitError  # the whole LP would take far longer still
        return None if seconds is None else found

    def _round_up(self, x: Floats) -> None:
        """Switch on every unit that is partly on. If that is not enough, let more stand by."""
        for part in _STANDING_BY:
            if self.best is None:
                self._improve(*self._rounded_up(x, part))

    def _rounded_up(self, x: Floats, standing_by: float = 0.0) -> tuple[Floats, Floats]:
        """Bounds with each used state on. Units that are partly on are free in their other periods.

        So is a part of the units that is `standing_by`: in each period, the cheapest that are off.
        """
        lp = self.lp
        values, (lower, upper) = x[lp.integers], lp.bounds
        used = lp.states & (values > _WHOLE)
        free = [lp.owners[used & (values < 1 - _WHOLE)]]
        if count := math.ceil(standing_by * len(lp.thermal)):
            for places in lp.states_by_merit():
                free.append(lp.owners[places[~used[places] & (upper[places] > 0)][:count]])
        kept_off = lp.states & ~used & ~np.isin(lp.owners, np.hstack(free))
        return np.where(used, 1.0, lower), np.where(kept_off, 0.0, upper)

    def _branch(self, root: Point) -> None:
        """Dive for a schedule and raise the bound in turn, while that closes the gap at a pace.

        Where VPPs are most of the model, the tree is far quicker than the MILP, and goes on.
        """
        tree, lacking = Tree(self.lp, root, within=_ROUGH * self._gap), math.inf
        goes_on = self.lp.is_mostly_vpps
        clock = self._clock.leaving(0.0 if goes_on else 0.35)
        with suppress(TimeLimitError):
            while tree.is_open and not self._reached:
                if point := tree.dive(max(self._gap, _LEAST_DIVE_GAP), clock.leaving(0.4)):
                    self._complete(point.x)
                if not (self._lacking < _PACE * lacking or goes_on):
                    return
                lacking = self._lacking
                for _ in range(_PROVING_SOLVES):
                    if self._reached or not tree.is_open:
                        return
                    if point := tree.raise_bound(self._cost, clock):
                        self._complete(point.x)
                    self.bound = max(self.bound, min(tree.bound, self._cost))
                    self._tell()
        if self.best is None and self._clock.left:
            self._complete(root.x)

    def _complete(self, x: Floats) -> None:
        """Decide the states that are not whole with the VPPs held, then schedule the VPPs too."""
        lp, values = self.lp, x[self.lp.integers]
        lp.watch_near(x)
        whole = lp.states & (np.abs(values - values.round()) <= _WHOLE)
        open_ended = lp.of_vpps[lp.integers]
        found = None
        with lp.holding_vpps(x):
            for bounds in (self._rounded_up(x), self._keeping(values.round(), whole)):
                own = lp.integers[~open_ended]
                milp = replace(self._milp(*bounds), integers=own, start=found, effort="root")
                result = solve_milp(milp, self._solver, time_limit=self._milp_seconds(0.5))
                if result.has_solution and (found is None or lp.cost @ (result.x - found) < 0):
                    found = result.x
                    if lp.cost @ found + lp.offset <= (milp.target or -math.inf):
                        break
        if found is not None:
            self._price(found, open_ended)
        else:  # the limits that were added may need the VPPs
            self._price(np.ceil(x - _WHOLE), ~lp.states)

    def _search_nearby(self, x: Floats) -> None:
        """Keep the states on which the LP and the best schedule agree, and search the others."""
        values = x[self.lp.integers]
        other = values.round() if self.best is None else self.best.x[self.lp.integers]
        agreed = self.lp.states & (np.abs(values - other) <= _WHOLE)
        self._improve(*self._keeping(values.round(), agreed))

    def _keeping(self, values: Floats, kept: Bools) -> tuple[Floats, Floats]:
        lower, upper = self.lp.bounds
        return np.where(kept, values, lower), np.where(kept, values, upper)

    def _improve(self, lower: Floats, upper: Floats) -> None:
        milp, seconds = self._milp(lower, upper), self._milp_seconds(0.5)
        # With no schedule yet, nothing that follows is a better use of the time.
        if self.best is None and self._is_large:
            milp, seconds = replace(milp, effort="root"), self._milp_seconds(0.75)
        result = solve_milp(milp, self._solver, time_limit=seconds)
        if result.has_solution:
            self._price(result.x)

    def _prove(self) -> Status:
        while not self._reached:
            known = self.lp.row_count
            effort: Effort = "all" if len(self.lp.integers) > _FEW_INTEGERS else "tree"
            milp = replace(
                self._milp(*self.lp.bounds), gap=_AIM * self._gap, nodes=None, effort=effort
            )
            seconds = self._milp_seconds(1.0)
            result = solve_milp(milp, self._solver, time_limit=seconds, listener=self._hear)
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

    def _milp(self, lower: Floats, upper: Floats) -> Milp:
        """A short search within these bounds on the integers."""
        lp, aim = self.lp, _AIM * self._gap
        return Milp(
            lp.program(lower, upper),
            lp.cost,
            lp.offset,
            lp.integers,
            gap=aim / 4,
            start=None if self.best is None else self.best.x,
            target=self.bound + aim * abs(self.bound) if aim else None,
            nodes=_NEARBY_NODES,
        )

    def _milp_seconds(self, part: float) -> float | None:
        return self._clock.shifted(-self._pricing_seconds).limit(part)

    def _price(self, x: Floats, open_ended: Bools | None = None) -> None:
        """Dispatch a commitment within all limits, and keep it if it is the best.

        The integers that are `open_ended` are rounded from a rough dispatch.
        """
        lp, started, values = self.lp, time.perf_counter(), x[self.lp.integers].round()
        fixed = np.ones(len(values), bool) if open_ended is None else ~open_ended
        if self.best is not None and (values == self.best.x[lp.integers].round())[fixed].all():
            return
        # A schedule that has been found is worth a little of the time beyond the limit.
        clock, solver = self._clock.shifted(0.5, 0.03), lp.new_solver()
        if not fixed.all():
            bounds = self._keeping(values, fixed)
            if (rough := lp.solve(*bounds, clock, solver, within=_ROUGH * self._gap)) is None:
                return
            values = lp.rounded(rough.x)
        point = lp.solve(values, values, clock, solver)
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
