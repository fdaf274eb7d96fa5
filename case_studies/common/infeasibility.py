"""Says why a plant has no feasible day."""

from dataclasses import replace

import numpy as np

from vppmodels.case_studies.common.day import DayProblem
from vppmodels.case_studies.common.operating import compile_fleet, linear_models
from vppmodels.case_studies.common.period import PeriodProblem, explain_infeasible
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.warm import WarmSolver

_SHOWN = 3


def explain_day(plant: Plant, solver: str = "highs") -> str | None:
    """Why no set-points meet the linear model in all periods together; None if some do."""
    models = linear_models(plant)
    failed = [
        problem
        for problem in (PeriodProblem(plant, model, solver) for model in models)
        if problem.support(np.zeros(2)) is None
    ]
    if failed:
        others = ", ".join(str(problem.model.period) for problem in failed[1:])
        return explain_infeasible(failed[0], None) + (others and f" So are periods {others}.")
    nothing = np.zeros((len(models), 0))
    best = DayProblem(compile_fleet(plant), nothing, np.zeros(len(models)), solver).solve(models)
    if best is None:
        return explain_ders(plant, solver)
    broken = []
    for model, x in zip(models, best.set_points, strict=True):
        excess = model.matrix @ x - model.bounds
        if excess[row := int((excess * model.row_weights).argmax())] > 1e-7:
            where = plant.horizon.label(model.period)
            broken.append(f"the {model.describe_excess(plant, row, excess[row])} in {where}")
    if not broken:
        return None
    more = f", and limits in {len(broken) - _SHOWN} more periods" if len(broken) > _SHOWN else ""
    return (
        "Each period is feasible alone, but the DERs' ramps and stored energy cannot serve them "
        f"all: the best day breaks {'; '.join(broken[:_SHOWN])}{more}."
    )


def explain_ders(plant: Plant, solver: str = "highs") -> str:
    """Which DERs cannot keep their own limits over the horizon."""
    lines = []
    for der in plant.ders:
        program = compile_fleet(replace(plant, ders=(der,))).program
        if not WarmSolver(program, solver).minimise(np.zeros(len(program.col_lower))).has_solution:
            lines.append(
                f"der {der.name!r} is infeasible: no output within its power limits keeps its "
                "ramp and energy limits over the horizon; check its initial and final values."
            )
    return "\n".join(lines) or "The DERs' own limits cannot all be kept over the horizon."
