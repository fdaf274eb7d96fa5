"""Solve a unit commitment model, and price its schedule."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.case_studies.uc.infeasible import explain_infeasibility
from vppmodels.case_studies.uc.model import stages
from vppmodels.case_studies.uc.search import Search, relative_gap
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.progress import is_shown, tell
from vppmodels.runtime.threads import one_thread
from vppmodels.solvers.catalogue import Status, require_solver
from vppmodels.solvers.errors import TimeLimitError

DEFAULT_GAP = 1e-3
_SECONDS_BETWEEN_LINES = 2.0


@dataclass(frozen=True, eq=False)
class UcSolution:
    """How a solve ended, with the nodal prices of the schedule that the model now holds.

    `status` is `optimal` if the gap asked for was reached, and otherwise `time_limit`.
    `prices_per_mwh` has a row for each period and a column for each bus. `reserve_prices` has for
    each VPP that may hold reserve what a MWh more of it, up and down, is worth above its own price.
    """

    status: Status
    objective: float
    bound: float
    seconds: float
    prices_per_mwh: pd.DataFrame
    reserve_prices: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def gap(self) -> float:
        """The distance from the objective to the bound, as a part of the objective."""
        return relative_gap(self.objective, self.bound)


def solve_uc(
    model: Any, *, solver: str = "highs", gap: float = DEFAULT_GAP, time_limit: float | None = None
) -> UcSolution:
    """Solve a model from `build_uc`, then the LP with its commitment fixed, for the prices.

    At the time limit, in wall seconds, the model holds the best schedule. A Suffix `dual` on the
    model gets the duals of that LP.

    Raises:
        InfeasibleError: With the periods and the size of the shortfall.
        SolverError: If time ran out before there was a schedule within all limits.
    """
    clock = check_limits(gap, time_limit, solver)
    return solve_by(model, solver, gap, clock, Progress("uc", clock) if is_shown() else None)


def check_limits(gap: float, time_limit: float | Clock | None, solver: str) -> Clock:
    """Refuse a gap, a time limit or a solver that makes no sense, and start the clock."""
    clock = time_limit if isinstance(time_limit, Clock) else Clock(time_limit)
    if not gap >= 0 or (clock.seconds is not None and not clock.seconds > 0):
        raise InputError("the gap must not be negative, and the time limit must be above 0")
    require_solver(solver)
    return clock


def out_of_time(clock: Clock, doing: str) -> TimeLimitError:
    """The error for a run that has no schedule at its time limit."""
    return TimeLimitError(
        f"the time limit of {clock.seconds or 0:.4g} s passed while {doing}, before there was a "
        "schedule; allow more time"
    )


@one_thread()
def solve_by(
    model: Any,
    solver: str,
    gap: float,
    clock: Clock,
    listener: Callable[[float, float], None] | None = None,
) -> UcSolution:
    """`solve_uc` on a clock that may be running already."""
    started = time.perf_counter()
    with clock.enforced(out_of_time(clock, "the model was being compiled")):
        search = Search(model, solver, gap, clock, listener)
    status = search.run()
    if status is Status.INFEASIBLE:
        raise InfeasibleError(explain_infeasibility(model, solver, clock))
    if (best := search.best) is None:
        raise out_of_time(clock, f"{solver} was searching")
    compiled, system = search.lp.compiled, model.system
    compiled.load(best.x)
    suffix = model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear_all_values()
        suffix.update_values(zip(compiled.rows, best.duals.tolist(), strict=True))
    duals = dict(zip(map(id, compiled.origins), best.duals, strict=True))
    prices = pd.DataFrame(0.0, pd.RangeIndex(len(system.horizon), name="period"), system.buses)
    for block in stages(model):  # a path's duals are weighted by its probability already
        by_bus = [duals.get(id(row), math.nan) for row in block.network.bus_balance.values()]
        values = np.reshape(by_bus, block.system.demand.shape).T / system.horizon.hours
        prices += pd.DataFrame(values, columns=block.system.buses).reindex(columns=system.buses)
    reserve_prices = {
        vpp.name: -np.reshape([duals[id(row)] for row in rows.values()], (2, -1))
        / (vpp.count * system.horizon.hours)
        for vpp in system.data.vpps
        if (rows := model.vpp[vpp.name].component("reserve_sum")) is not None
    }
    seconds = time.perf_counter() - started
    return UcSolution(
        status, best.cost, min(search.bound, best.cost), seconds, prices, reserve_prices
    )


class Progress:
    """Tells the user the best cost and its gap, every few seconds in which they have changed."""

    def __init__(self, label: str, clock: Clock) -> None:
        self._label, self._clock = label, clock
        self._said, self._said_at = "", 0.0

    def __call__(self, cost: float, bound: float) -> None:
        news = "no schedule yet" + (f", bound {bound:,.0f}" if math.isfinite(bound) else "")
        if math.isfinite(cost):
            news = f"best cost {cost:,.0f}, gap {max(relative_gap(cost, bound), 0.0):.2%}"
        first = math.isfinite(cost) and not self._said.startswith("best")
        if news != self._said and (
            first or self._clock.used > self._said_at + _SECONDS_BETWEEN_LINES
        ):
            self._said, self._said_at = news, self._clock.used
            tell(f"{self._label}, {self._said_at:.0f} s: {news}")
