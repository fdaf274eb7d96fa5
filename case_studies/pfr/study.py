"""The power flexibility range (PFR): the P-Q polygon of each period, section III-D."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.network.ac_limits import is_large
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf, default_tolerance, explain_infeasible
from vppmodels.case_studies.pfr.ac_ranges import ac_ranges, follows_ac
from vppmodels.case_studies.pfr.bottlenecks import Bottlenecks, Gain
from vppmodels.case_studies.pfr.contours import contours_and_gains
from vppmodels.case_studies.pfr.model import range_opf
from vppmodels.case_studies.pfr.monte_carlo import SampledSurface, sample_surface
from vppmodels.case_studies.pfr.rays import solve_range_opf
from vppmodels.case_studies.pfr.result import AcError, PeriodRange, PfrResult
from vppmodels.case_studies.pfr.surface import GRID_SIZE, SurfaceResult, compute_surface
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.geometry.polygon import Polygon
from vppmodels.runtime.tasks import run_tasks

__all__ = [
    "GRID_SIZE",
    "Bottlenecks",
    "Gain",
    "PeriodRange",
    "PfrResult",
    "SampledSurface",
    "SurfaceResult",
    "compute_pfr",
    "compute_surface",
    "contours_and_gains",
    "range_task",
    "sample_surface",
    "solve_range_opf",
]


def compute_pfr(
    case: CaseLike,
    *,
    periods: Sequence[int] | None = None,
    confidences: Sequence[float] | None = None,
    model: str = "ac",
    rays: int | None = None,
    tolerance: float | None = None,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> PfrResult:
    """The P-Q range of each period at each confidence; by default all, at the case's own.

    With the model `ac`, the set-points of each vertex meet the AC equations and every limit, and
    the edges are checked. `linear` is the paper's model, which can also be traced along `rays`.
    Edges are pushed until none moves by more than `tolerance` times the range's width. An
    infeasible period gives an empty polygon and an entry in `faults`. A `formulation` with a
    network model of its own is solved as it is, and the result's `model` is then `linear`.
    """
    if model not in ("ac", "linear"):
        raise InputError(f"model: {model!r} is not one of 'ac', 'linear'")
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"tolerance: {tolerance:g} must lie between 0 and 1, exclusive")
    plant = as_plant(case, formulation)
    levels: list[float | None] = [*dict.fromkeys(confidences or ())] or [None]
    for level in levels:
        plant.confidences(level)
    chosen = plant.select(periods)
    model, task = range_task(
        plant, chosen[0], levels, model, rays=rays, tolerance=tolerance, solver=solver
    )
    found = run_tasks(task, chosen, executor, "P-Q range")
    return PfrResult(plant, model, tuple(one for period in found for one in period))


def range_task(
    plant: Plant,
    first: int,
    levels: Sequence[float | None] = (None,),
    model: str = "ac",
    *,
    rays: int | None = None,
    tolerance: float | None = None,
    solver: str,
) -> tuple[str, Callable[[int], list[PeriodRange]]]:
    """The model that applies, judged on the `first` period, and what gives a period's ranges."""
    if model == "ac" and plant.network and not rays and not follows_ac(plant, first):
        model = "linear"
    if model == "linear" or plant.network is None:  # a single bus is linear
        ranges = partial(_linear_ranges, rays=rays, tolerance=tolerance or default_tolerance(plant))
    elif rays is None:
        usual = 4e-3 if is_large(plant) else 2e-3
        ranges = partial(ac_ranges, tolerance=tolerance or usual)
    else:
        raise InputError("rays: the ray OPF is the paper's linear one; choose the model 'linear'")
    return model, partial(_unless_overloaded, partial(ranges, solver=solver), plant, list(levels))


def _unless_overloaded(
    ranges: partial[list[PeriodRange]], plant: Plant, levels: list[float | None], period: int
) -> list[PeriodRange]:
    """A period without any load flow is infeasible, and does not cost the others their ranges."""
    try:
        return ranges(plant, period, levels)
    except LoadFlowError as error:
        return [PeriodRange.empty(plant, period, level, str(error)) for level in levels]


def _linear_ranges(
    plant: Plant,
    period: int,
    levels: list[float | None],
    *,
    rays: int | None,
    tolerance: float,
    solver: str,
) -> list[PeriodRange]:
    highest = max(levels, key=lambda level: level or 0.0)
    problem = PeriodOpf(plant, linear_model(plant, period, highest), solver)
    ranges = []
    for level in levels:
        if len(levels) > 1:
            problem.set_confidence(level)
        if rays is None:
            polygon, set_points, error = problem.polygon(tolerance)
        else:
            opf, error = range_opf(plant, problem.model), np.nan
            polygon, set_points = solve_range_opf(opf, rays=rays, solver=solver)
        if polygon.is_empty:
            ranges.append(
                PeriodRange.empty(plant, period, level, explain_infeasible(problem, level))
            )
            continue
        found = PeriodRange(
            period,
            level or plant.confidence,
            polygon,
            set_points,
            error,
            binding=tuple(tuple(problem.binding(normal)) for normal in _edge_normals(polygon)),
            ac_error=AcError.of(plant, period, polygon, set_points),
        )
        ranges.append(found)
    return ranges


def _edge_normals(polygon: Polygon) -> Floats:
    count = len(polygon.vertices)
    return polygon.halfplanes[0][: count if count > 1 else 0]
