"""The cost curve of each period, (58)-(62)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.common.cost import FINE_CHORDS
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf, explain_infeasible
from vppmodels.case_studies.cost.result import CostCurve, CostResult
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.geometry.piecewise import fit_curve
from vppmodels.runtime.tasks import run_tasks
from vppmodels.solvers.errors import SolverError

_SAMPLES = 41  # eight for each of the five segments that the paper fits
_ON_THE_LINE = 1e-10  # of the costs: round-off


def compute_cost(
    case: CaseLike,
    *,
    periods: Sequence[int] | None = None,
    segments: int = 5,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> CostResult:
    """Sample each period's least cost over its range of PCC power, and fit `segments` pieces."""
    if segments < 1:
        raise InputError(f"segments: {segments} must be at least 1")
    plant = as_plant(case, formulation)
    task = partial(_curve, plant, segments, solver)
    return CostResult(plant, tuple(run_tasks(task, plant.select(periods), executor, "cost curves")))


def _curve(plant: Plant, segments: int, solver: str, period: int) -> CostCurve:
    problem = PeriodOpf(plant, linear_model(plant, period), solver, chords=FINE_CHORDS)
    lowest, highest = (problem.support(np.array([side, 0.0])) for side in (-1.0, 1.0))
    if lowest is None or highest is None:
        raise InfeasibleError(explain_infeasible(problem, None))
    low, high = float(lowest[0][0]), float(highest[0][0])

    def least_cost(p: float) -> float:
        # At either end the feasible set is one point, which rounding can put out of reach.
        for inward in (0.0, 1e-8, 1e-6):
            problem.hold_p(p + inward * (low + high - 2 * p))
            if (found := problem.cheapest()) is not None:
                return found[1]
        raise SolverError(f"{solver} found no dispatch for {p:g} MW inside period {period}'s range")

    p = np.linspace(low, high, max(_SAMPLES, 2 * segments + 1) if high - low > 1e-7 else 1)
    cost = _convex_samples(least_cost, p)
    return CostCurve(period, p, cost, fit_curve(p, cost, segments))


def _convex_samples(function: Callable[[float], float], points: Floats) -> Floats:
    """A convex function at evenly spaced points. Where it is straight, few are evaluated."""
    values, last, stride = np.full(len(points), np.nan), -1, 1
    while last < len(points) - 1:
        at = min(last + stride, len(points) - 1)
        if np.isnan(values[at]):
            values[at] = function(points[at])
        ends = values[max(last - 1, 0)], values[last]
        line = ends[1] + (ends[1] - ends[0]) * np.arange(1, at - last + 1)
        is_straight = last > 0 and abs(values[at] - line[-1]) <= _ON_THE_LINE * abs(line[-1])
        if is_straight:
            values[last + 1 : at] = line[:-1]
        if is_straight or at == last + 1:
            last = at
        stride = 3 * stride if is_straight else 1
    return values
