"""Coarse linear ranges of every period at several confidences, for the report."""

from concurrent.futures import Executor
from functools import partial

from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf
from vppmodels.case_studies.pfr.result import AcError, PeriodRange, PfrResult
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.runtime.tasks import run_tasks

_LEVELS = (0.5, 0.95, 0.99)  # no margin, and two that operators ask for
_TOLERANCE = 0.008  # of the width: a few pixels of the plot


def compute_contours(plant: Plant, solver: str, executor: Executor | None) -> PfrResult:
    """Like the linear `compute_pfr`, but it explains neither edges nor empty ranges.

    Only the ranges at the case's own confidence are checked in AC.
    """
    found = run_tasks(partial(_contours, plant, solver), plant.select(None), executor, "contours")
    return PfrResult(plant, "linear", tuple(one for period in found for one in period))


def _contours(plant: Plant, solver: str, period: int) -> list[PeriodRange]:
    highest = max(*_LEVELS, *plant.confidences().values()) if plant.errors else None
    try:
        problem = PeriodOpf(plant, linear_model(plant, period, highest), solver)
    except LoadFlowError as error:
        return [PeriodRange.empty(plant, period, None, str(error))]
    others = [level for level in _LEVELS if plant.errors and level != plant.confidence]
    ranges = []
    for level in (None, *others):
        problem.set_confidence(level)
        polygon, set_points, reach = problem.polygon(_TOLERANCE, quick=True)
        checked = AcError.of(plant, period, polygon, set_points) if level is None else AcError()
        confidence = level or plant.confidence
        ranges.append(PeriodRange(period, confidence, polygon, set_points, reach, ac_error=checked))
    return ranges
