"""The time-coupling flexibility (52) of a plant, by any of three methods."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.operating import linear_models
from vppmodels.case_studies.tcf.bounds import as_bounds, as_sides, tightened
from vppmodels.case_studies.tcf.certified import RESIDUAL, certify
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.model import violation_problem
from vppmodels.case_studies.tcf.result import TcfResult
from vppmodels.case_studies.tcf.shrinking import extreme_sides, shrink
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError
from vppmodels.geometry.trajectories import TrajectoryBounds
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.threads import one_thread
from vppmodels.solvers.errors import SolverError, TimeLimitError
from vppmodels.solvers.maxmin import MaxMin

METHODS = ("certified", "targeted", "paper")
_SHRINKING_SECONDS = 60.0  # their MILPs may not end, and a minute is still interactive
# Cut short, the work that a result still needs must fit into this part of the limit.
_FINISHING_PART = 0.4
# A set that is nearly done is worth a little of the time beyond the limit.
_GRACE_SECONDS, _GRACE_PART = 2.0, 0.05


@one_thread()
def compute_tcf(
    case: CaseLike,
    *,
    method: str = "certified",
    time_limit: float | Clock | None = None,
    epsilon: float = 1e-4,
    theta: float = 0.98,
    prices: ArrayLike | None = None,
    solver: str = "highs",
    formulation: Formulation | None = None,
) -> TcfResult:
    """Bounds on power, ramp and energy within which every trajectory can be delivered.

    Args:
        case: A case, its file, a bundled name or a plant.
        method: `certified` is proved by construction. `paper` is Algorithm 2, and `targeted`
            moves only the bounds that bind at each witness.
        time_limit: Wall seconds for everything. Toward their end, only what a result needs is
            done. Without one, `paper` and `targeted` begin to do so after 60 s.
        epsilon: The violation that is tolerated, in MW summed over the periods.
        theta: The ratio of (56), for `paper`; each step keeps `2 theta - 1` of every width.
        prices: Typical price days, one a row, which `certified` makes the set most valuable for.
        solver: `highs`, `gurobi` or `scip`.
        formulation: Constraints and blocks of your own.
    """
    clock = time_limit if isinstance(time_limit, Clock) else Clock(time_limit)
    _check_options(method, clock.seconds, epsilon, theta)
    end = clock.shifted(_GRACE_SECONDS, _GRACE_PART)
    late = TimeLimitError(
        f"the time limit of {clock.seconds or 0:g} s passed before there was a set; allow more time"
    )
    try:
        with end.enforced(late):
            plant = as_plant(case, formulation)
            days = None if prices is None else _price_days(prices, plant, method)
            decomposed, unhurried = Decomposition(plant, solver), clock.leaving(_FINISHING_PART)
            if method == "certified":
                return _certified(decomposed, days, epsilon, unhurried, end)
            return _shrunk(decomposed, method, epsilon, theta, unhurried)
    except TimeLimitError:
        raise late from None


def _shrunk(
    decomposed: Decomposition, method: str, epsilon: float, theta: float, clock: Clock
) -> TcfResult:
    plant, firm = decomposed.plant, clock.seconds is not None
    shrunk = shrink(
        decomposed,
        targeted=method == "targeted",
        theta=theta,
        epsilon=epsilon,
        clock=clock if firm else Clock(_SHRINKING_SECONDS),
        firm=firm,
    )
    verdict, lower = shrunk.verdict, max(shrunk.verdict.worst.value, 0.0)
    details = {"steps": shrunk.steps} | ({"theta": theta} if method == "paper" else {})
    bounds = as_bounds(shrunk.sides, plant.horizon.hours)
    upper = max(verdict.upper, lower)
    return TcfResult(
        plant, method, bounds, lower, upper, epsilon, verdict.rule, shrunk.notes, details
    )


def build_tcf_problem(
    case: CaseLike,
    bounds: TrajectoryBounds | None = None,
    *,
    solver: str = "highs",
    formulation: Formulation | None = None,
) -> MaxMin:
    """The max-min problem (53)-(55) for some bounds; by default those of the extreme points.

    Its `milp("exact")` and `milp("sign")` are Pyomo models, and `solve()` bounds its value.
    """
    plant = as_plant(case, formulation)
    bounds = bounds or extreme_bounds(plant, solver)
    sides = as_sides(bounds)
    if sides.shape[1] != 3 * len(plant.horizon) - 1 or bounds.hours != plant.horizon.hours:
        raise InputError("bounds: their periods are not those of the case")
    return violation_problem(plant, linear_models(plant), sides, solver)


def extreme_bounds(plant: Plant, solver: str = "highs") -> TrajectoryBounds:
    """The range of each power, ramp and energy taken alone: where Algorithm 2 starts."""
    return as_bounds(extreme_sides(Decomposition(plant, solver))[0], plant.horizon.hours)


def _certified(
    decomposed: Decomposition, days: Floats | None, epsilon: float, clock: Clock, end: Clock
) -> TcfResult:
    plant, certificate = decomposed.plant, certify(decomposed, days, clock, end)
    if certificate.residual > RESIDUAL:
        raise SolverError(
            f"{decomposed.solver} returned a certificate that fails its check by "
            f"{certificate.residual:.3g}; look for very large or very small numbers in the input"
        )
    sides = tightened(certificate.rule.sides, plant.horizon, decomposed.solver)
    rule = certificate.rule.within(sides)
    bounds, details = as_bounds(sides, plant.horizon.hours), {"residual": certificate.residual}
    return TcfResult(
        plant, "certified", bounds, 0.0, certificate.mismatch, epsilon, rule, (), details
    )


def _check_options(method: str, time_limit: float | None, epsilon: float, theta: float) -> None:
    faults = []
    if method not in METHODS:
        faults.append(f"method: {method!r} is not one of {', '.join(METHODS)}")
    if time_limit is not None and not time_limit > 0:
        faults.append(f"time_limit: {time_limit:g} must be more than 0 seconds")
    if not 1e-6 <= epsilon < math.inf:
        faults.append(f"epsilon: {epsilon:g} must be at least 1e-06 MW, and finite")
    if not 0.5 < theta < 1:
        faults.append(f"theta: {theta:g} must lie between 0.5 and 1, exclusive")
    if faults:
        raise InputError(*faults)


def _price_days(prices: ArrayLike, plant: Plant, method: str) -> Floats:
    if method != "certified":
        raise InputError(f"prices: only the method certified uses them, not {method}")
    days, periods = np.atleast_2d(np.asarray(prices, float)), len(plant.horizon)
    if days.shape[1:] != (periods,) or days.size == 0 or not np.isfinite(days).all():
        raise InputError(f"prices: give one finite price for each of {periods} periods of each day")
    return days
