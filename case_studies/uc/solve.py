"""Solve a unit commitment model, and price its schedule."""

import math
import time
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from vppmodels.case_studies.uc.infeasible import explain_infeasibility
from vppmodels.case_studies.uc.relaxation import Priced, Relaxation
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.solvers.backends import SolveResult, Status, solve
from vppmodels.solvers.errors import SolverError, out_of_time

DEFAULT_GAP = 1e-3
_AIM = 0.8
# With so few the tree is small, and searching it is quicker than the heuristics at its root.
_FEW_INTEGERS = 2000


@dataclass(frozen=True, eq=False)
class UcSolution:
    """How a solve ended, with the nodal prices of the schedule that the model now holds.

    `status` is `optimal` if the gap asked for was reached, and otherwise `time_limit`.
    `prices_per_mwh` has a row for each period and a column for each bus.
    """

    status: Status
    objective: float
    bound: float
    seconds: float
    prices_per_mwh: pd.DataFrame

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, as a part of the objective."""
        return (self.objective - self.bound) / max(abs(self.objective), 1e-9)


def solve_uc(
    model: Any, *, solver: str = "highs", gap: float = DEFAULT_GAP, time_limit: float | None = None
) -> UcSolution:
    """Solve a model from `build_uc`, then the LP with its commitment fixed, for the prices.

    At the time limit, which counts the MILP solver's seconds, the model holds the best schedule.

    Raises:
        InfeasibleError: With the periods and the size of the shortfall.
        SolverError: If time ran out before there was a schedule within all limits.
    """
    if not gap >= 0 or (time_limit is not None and not time_limit > 0):
        raise InputError("the gap must not be negative, and the time limit must be above 0")
    started = time.perf_counter()
    search = _Search(model, solver, gap, time_limit)
    status = search.run()
    if search.best is None:
        raise (
            out_of_time(solver, time_limit)
            if status is Status.TIME_LIMIT
            else SolverError(
                f"the commitment from {solver} breaks a limit once it is rounded to whole numbers"
            )
        )
    cost, prices = search.best
    return UcSolution(status, cost, min(search.bound, cost), time.perf_counter() - started, prices)


class _Search:
    """The MILP gives commitments and bounds; the LP prices each, and finds the rows it lacks."""

    def __init__(self, model: Any, solver: str, gap: float, time_limit: float | None) -> None:
        self._model, self._solver, self._gap, self._time_limit = model, solver, gap, time_limit
        self._lp = Relaxation(model)
        self._values: list[tuple[Any, float | None]] = []
        self.best: Priced | None = None
        self.bound = -math.inf

    def run(self) -> Status:
        """Search until the gap is reached or the time is up; the model then holds `best`."""
        lp, left = self._lp, self._time_limit
        root = lp.relaxed() if any(lp.waiting) else None
        self.bound = root[0] if root else -math.inf
        while left is None or left > 0:
            waiting = lp.waiting
            result = self._solve_milp(left)
            self.bound = max(self.bound, result.bound)
            self._keep(lp.fixed() if result.has_solution else None)
            if self._reached or (result.status is Status.OPTIMAL and lp.waiting == waiting):
                return Status.OPTIMAL
            if result.status is Status.TIME_LIMIT:
                break
            left = None if left is None else left - result.seconds
        if root:  # the LP is warm, so this is quick
            self._keep(lp.rounded_up())
        return Status.OPTIMAL if self._reached else Status.TIME_LIMIT

    @property
    def _reached(self) -> bool:
        cost = math.nan if self.best is None else self.best[0]
        return cost - self.bound <= self._gap * abs(cost) + 1e-6

    def _solve_milp(self, seconds: float | None) -> SolveResult:
        with self._lp.reduced():
            result = solve(
                self._model,
                self._solver,
                # Rows that are held back may raise the cost a little, so leave room for that.
                gap=self._gap * (_AIM if self._lp.waiting[1] else 1.0),
                time_limit=seconds,
                warm_start=self.best is not None,
                require_solution=False,
                sub_mips=self._lp.integer_count > _FEW_INTEGERS,
            )
        if result.status is Status.UNBOUNDED:
            raise SolverError("the cost of the unit commitment model has no lower bound")
        if result.status is Status.INFEASIBLE:
            raise InfeasibleError(
                explain_infeasibility(self._model, self._solver, self._time_limit)
            )
        return result

    def _keep(self, priced: Priced | None) -> None:
        """Remember the solution that the model holds if it is the best; else put that one back."""
        if priced is not None and (self.best is None or priced[0] < self.best[0]):
            self.best = priced
            self._values = [(v, v.value) for v in self._model.component_data_objects(pyo.Var)]
            return
        for variable, value in self._values:
            variable.set_value(value, skip_validation=True)
