"""All that the report shows of each period's range, from one task and one linearisation."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from itertools import chain

from vppmodels.case_studies.pfr.result import PeriodRange, PfrResult
from vppmodels.case_studies.pfr.study import Bottlenecks, Gain, contours_and_gains, range_task
from vppmodels.data.case.plant import Plant
from vppmodels.runtime.tasks import run_tasks


def reported_ranges(
    plant: Plant, solver: str, executor: Executor | None
) -> tuple[PfrResult, PfrResult, Bottlenecks]:
    """The result of `compute_pfr`, the linear contours, and the bottlenecks."""
    periods = plant.select(None)
    model, ranges_of = range_task(plant, periods[0], solver=solver)
    found = run_tasks(partial(_period, plant, ranges_of, solver), periods, executor, "P-Q range")
    ranges, contours, gains = (tuple(chain(*part)) for part in zip(*found, strict=True))
    bottlenecks = Bottlenecks.of(plant, gains, solver)
    return PfrResult(plant, model, ranges), PfrResult(plant, "linear", contours), bottlenecks


def _period(
    plant: Plant, ranges_of: Callable[[int], list[PeriodRange]], solver: str, period: int
) -> tuple[list[PeriodRange], list[PeriodRange], list[Gain]]:
    return ranges_of(period), *contours_and_gains(plant, period, solver)
