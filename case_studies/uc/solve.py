"""Solve a unit commitment model, and price its schedule."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import pyomo.environ as pyo

from vppmodels.case_studies.uc.infeasible import explain_infeasibility
from vppmodels.case_studies.uc.relaxation import Relaxation
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.errors import SolverError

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
    lp = Relaxation(model)
    if any(lp.waiting):
        lp.dispatch(fix_commitment=False)
    milp = partial(solve, model, solver, sub_mips=lp.integer_count > _FEW_INTEGERS)
    best: _Candidate | None = None
    bound, left, first = -math.inf, time_limit, True
    while True:
        waiting = lp.waiting
        # Rows that are held back may raise the cost a little, so leave room for that.
        aim = gap * _AIM if waiting[1] else gap
        with lp.reduced():
            result = milp(gap=aim, time_limit=left, warm_start=not first, require_solution=not best)
        if result.status is Status.UNBOUNDED:
            raise SolverError("the cost of the unit commitment model has no lower bound")
        if result.status is Status.INFEASIBLE:
            raise InfeasibleError(explain_infeasibility(model, solver, time_limit))
        bound, first = max(bound, result.bound), False
        left = None if left is None else left - result.seconds
        if result.has_solution:
            best = _better(model, best, lp.dispatch(fix_commitment=True))
        complete = lp.waiting == waiting
        reached = best is not None and best.cost - bound <= gap * abs(best.cost) + 1e-6
        if best is not None:
            best.load()
        if reached or complete or (left is not None and left <= 0):
            break
    if best is None:
        raise SolverError(f"{solver} stopped without a commitment that keeps all limits")
    proved = reached or (complete and result.status is Status.OPTIMAL)
    status, seconds = Status.OPTIMAL if proved else Status.TIME_LIMIT, time.perf_counter() - started
    return UcSolution(status, best.cost, min(bound, best.cost), seconds, best.prices)


class _Candidate(NamedTuple):
    """A schedule within all limits, and the value of each variable in it."""

    cost: float
    prices: pd.DataFrame
    values: list[tuple[Any, float | None]]

    def load(self) -> None:
        for variable, value in self.values:
            variable.set_value(value, skip_validation=True)


def _better(
    model: Any, best: _Candidate | None, priced: tuple[float, pd.DataFrame] | None
) -> _Candidate | None:
    if priced is None or (best is not None and best.cost <= priced[0]):
        return best
    return _Candidate(*priced, [(v, v.value) for v in model.component_data_objects(pyo.Var)])
