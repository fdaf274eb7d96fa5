"""The cost curve of each period, (58)-(62)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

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
    cost = np.array([least_cost(sample) for sample in p])
    return CostCurve(period, p, cost, fit_curve(p, cost, segments))
