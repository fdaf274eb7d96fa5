"""Says why a plant has no feasible day."""

from dataclasses import replace

import numpy as np

from vppmodels.case_studies.common.causes import describe_broken, least_violations
from vppmodels.case_studies.common.compiled import compile_vpp
from vppmodels.case_studies.common.operating import compile_fleet, linear_models
from vppmodels.case_studies.common.period import PeriodOpf, explain_infeasible
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.lazy import LazySolver
from vppmodels.solvers.warm import WarmSolver

# Those at which a day is tried that its own joint confidence leaves no schedule.
_LOWER_CONFIDENCES = (0.99, 0.95, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5)
_SHOWN = 3  # a message that still fits a few lines
_BROKEN = 1e-6  # in the weighted scale; ten times the solvers' tolerance


def explain_day(plant: Plant, solver: str = "highs") -> str | None:
    """Why no set-points meet the linear model in all periods together; None if some do."""
    reason = _why_infeasible(plant, solver)
    if reason is None or not plant.is_joint or plant.best_effort:
        return reason
    assert plant.uncertainty is not None
    for confidence in (c for c in _LOWER_CONFIDENCES if c < plant.confidence):
        lower = plant.uncertainty.model_copy(update={"confidence": confidence})
        if _why_infeasible(replace(plant, uncertainty=lower), solver) is None:
            return (
                f"{reason} The whole horizon, with its reserves, has a confidence of {confidence}."
            )
    return reason


def _why_infeasible(plant: Plant, solver: str) -> str | None:
    models = linear_models(plant)
    failed = [
        problem
        for problem in (PeriodOpf(plant, model, solver) for model in models)
        if problem.support(np.zeros(2)) is None
    ]
    if failed:
        others = ", ".join(str(problem.model.period) for problem in failed[1:])
        return explain_infeasible(failed[0], None) + (others and f" So are periods {others}.")
    vpp = compile_vpp(plant, models)
    # The least sum over the periods of the worst excess in each.
    own, lp = vpp.program, Assembly()
    y = lp.columns(len(own.col_lower), own.col_lower, own.col_upper)
    slacks = lp.columns(len(models), 0.0, cost=1.0).tolist()
    lp.rows([(own.matrix, y)], own.row_lower, own.row_upper)
    limits = [replace(one, slack=at) for one, at in zip(vpp.limits, slacks, strict=True)]
    if not (best := LazySolver(lp.program(), limits, solver).minimise(lp.cost)).has_solution:
        return explain_ders(plant, solver)
    excesses = [vpp.worst_limit(t, x) for t, x in enumerate(vpp.fleet.read(best.x))]
    broken = [
        f"the {text} in {plant.horizon.label(t)}"
        for t, (excess, text) in enumerate(excesses)
        if excess > _BROKEN
    ]
    if not broken:
        return None
    more = f", and limits in {len(broken) - _SHOWN} more periods" if len(broken) > _SHOWN else ""
    return (
        "Each period is feasible alone, but the DERs' ramps and stored energy cannot serve them "
        f"all: the best day breaks {'; '.join(broken[:_SHOWN])}{more}."
    )


def explain_ders(plant: Plant, solver: str = "highs") -> str:
    """Which DERs cannot keep their own limits over the horizon, or else which added ones."""
    lines = []
    for der in plant.ders:
        program = compile_fleet(replace(plant, ders=(der,), uncertainty=None, mixtures=())).program
        if not WarmSolver(program, solver).minimise(np.zeros(len(program.col_lower))).has_solution:
            lines.append(
                f"der {der.name!r} is infeasible: no output within its power limits keeps its "
                "ramp and energy limits over the horizon; check its initial and final values."
            )
    if not lines and (broken := least_violations(compile_vpp(plant, linear_models(plant)), solver)):
        return f"The horizon is infeasible: {describe_broken(broken)}."
    return "\n".join(lines) or "The DERs' own limits cannot all be kept over the horizon."
