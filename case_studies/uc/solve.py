"""Solve a unit commitment model, and price its schedule."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.case_studies.uc.infeasible import explain_infeasibility
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver

DEFAULT_GAP = 5e-4
_WATCH_ABOVE = 0.9  # part of its limit from which a line gets rows before it is broken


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
    if model.network.unmonitored:
        _dispatch(model, fix_commitment=False)
    bound, left, rounds = -np.inf, time_limit, 0
    while True:
        result = solve(model, solver, gap=gap, time_limit=left, warm_start=rounds > 0)
        if result.status is Status.INFEASIBLE:
            raise InfeasibleError(explain_infeasibility(model, solver, time_limit))
        if not result.has_solution:
            raise SolverError(f"the unit commitment model is {result.status}")
        bound, rounds = max(bound, result.bound), rounds + 1
        left = None if left is None else left - result.seconds
        unmonitored = len(model.network.unmonitored)
        priced = _dispatch(model, fix_commitment=True)
        rows_added = len(model.network.unmonitored) < unmonitored
        may_repeat = rows_added and (left is None or left > 0)
        if priced is None and not may_repeat:
            raise SolverError(f"{solver} stopped without a commitment that keeps all limits")
        if priced is not None:
            objective, prices = priced
            reached = objective - bound <= gap * abs(objective) + 1e-6
            if reached or not may_repeat:
                proved = reached or (result.status is Status.OPTIMAL and not rows_added)
                status = Status.OPTIMAL if proved else Status.TIME_LIMIT
                seconds = time.perf_counter() - started
                return UcSolution(status, objective, min(bound, objective), seconds, prices)


def _dispatch(model: Any, *, fix_commitment: bool) -> tuple[float, pd.DataFrame] | None:
    """Cost and prices of the LP, adding line rows until it breaks no limit; None if infeasible."""
    network = model.network
    while True:
        compiled = compile_block(model, [model.objective.expr], relax_integers=True)
        lp = WarmSolver(compiled.program)
        if fix_commitment:
            fixed = {j: round(v.value) for j, v in enumerate(compiled.columns) if v.is_integer()}
            lp.set_column_bounds(list(fixed), list(fixed.values()), list(fixed.values()))
        result = lp.minimise(compiled.output_matrix.toarray()[0])
        if not result.has_solution:
            return None
        compiled.load(result.x)
        broken = network.unmonitored_above(1.0)
        if broken or not fix_commitment:
            network.monitor(network.unmonitored_above(_WATCH_ABOVE))
        if not broken:
            break
    duals = dict(zip(map(id, compiled.rows), result.row_duals, strict=True))
    system = model.system
    by_bus = np.reshape([duals[id(r)] for r in network.bus_balance.values()], system.demand.shape)
    prices = pd.DataFrame(by_bus.T / system.horizon.hours, columns=system.buses)
    return result.objective + float(compiled.output_offset[0]), prices.rename_axis("period")
