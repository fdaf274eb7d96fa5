"""Runs the numerical tests of the paper's section V."""

import time
from concurrent.futures import Executor

from vppmodels.case_studies.cost.study import compute_cost
from vppmodels.case_studies.paper import tables
from vppmodels.case_studies.paper.result import Reproduction
from vppmodels.case_studies.pfr.study import (
    GRID_SIZE,
    compute_surface,
    sample_surface,
)
from vppmodels.case_studies.tcf.study import compute_tcf
from vppmodels.case_studies.uc.study import SystemLike, as_system, compute_uc
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation

_PLANES, _SEGMENTS = 16, 5  # as in the paper
_SCENARIOS = ("paper", "passive", "offer")


def reproduce_paper(
    case: CaseLike = "cigre15-15min",
    system: SystemLike | None = "ieee24",
    *,
    scenarios: int = 1200,
    tcf_method: str = "certified",
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> Reproduction:
    """Figs. 4 to 8 and Tables I to IV. Without a `system`, Fig. 8 and Table IV are left out.

    A `formulation` is that of the case; the system's VPPs keep their own.
    """
    plant, grid = as_plant(case, formulation), None if system is None else as_system(system)
    tcf = compute_tcf(plant, method=tcf_method, solver=solver)
    started = time.perf_counter()
    surface = compute_surface(plant, planes=_PLANES, solver=solver)
    between = time.perf_counter()
    points = surface.surface.grid(GRID_SIZE)
    sampled = sample_surface(plant, scenarios=scenarios, solver=solver, executor=executor)
    shares = sampled(points)
    seconds = (between - started, time.perf_counter() - between)

    cost = compute_cost(plant, segments=_SEGMENTS, solver=solver, executor=executor)
    errors = tables.surface_errors(surface.surface(points), surface.fit(points), shares)
    found = {
        "table1": errors,
        "table2": tables.surface_times(seconds, errors),
        "table3": tables.cost_errors(cost),
        "planes": tables.planes_needed(surface),
        "segments": tables.segments_needed(cost, _SEGMENTS),
    }
    commitment = None
    if grid is not None:
        commitment = compute_uc(grid, scenarios=_SCENARIOS, solver=solver, executor=executor)
        found["table4"] = tables.commitment_costs(commitment)
    return Reproduction(plant, surface, sampled, tcf, cost, commitment, found)
