"""Coarse linear ranges of a period at several confidences, for the report."""

from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf
from vppmodels.case_studies.pfr.bottlenecks import Gain, period_gains
from vppmodels.case_studies.pfr.result import AcError, PeriodRange
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError

_LEVELS = (0.5, 0.95, 0.99)  # no margin, and two that operators ask for
_TOLERANCE = 0.008  # of the width: a few pixels of the plot


def contours_and_gains(
    plant: Plant, period: int, solver: str
) -> tuple[list[PeriodRange], list[Gain]]:
    """The contours of a period, and its `period_gains` from the same model.

    Edges and empty ranges are not explained. Only the case's own confidence is checked in AC.
    """
    highest = max(*_LEVELS, *plant.confidences().values()) if plant.errors else None
    try:
        problem = PeriodOpf(plant, linear_model(plant, period, highest), solver)
    except LoadFlowError as error:
        return [PeriodRange.empty(plant, period, None, str(error))], []
    others = [level for level in _LEVELS if plant.errors and level != plant.confidence]
    ranges, gains = [], []
    for level in (None, *others):
        problem.set_confidence(level)
        polygon, set_points, reach = problem.polygon(_TOLERANCE, quick=True)
        checked = AcError()
        if level is None:
            checked = AcError.of(plant, period, polygon, set_points)
            gains = period_gains(problem.vpp, solver)
        confidence = level or plant.confidence
        ranges.append(PeriodRange(period, confidence, polygon, set_points, reach, ac_error=checked))
    return ranges, gains
