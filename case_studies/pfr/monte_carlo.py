"""The confidence surface by Monte Carlo simulation, the reference of section V-B."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf, default_tolerance
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon
from vppmodels.runtime.tasks import run_tasks
from vppmodels.uncertainty import Empirical

_SCENARIOS_A_TASK = 50  # enough to outweigh setting up the LP
# Screening at this confidence drops no constraint that a sampled error can break.
_SCREENING = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class SampledSurface:
    """The range of each scenario. Called with points, it gives the share that holds each."""

    polygons: tuple[Polygon, ...]

    def __call__(self, points: ArrayLike) -> Floats:
        """The share of the scenarios in which each (P, Q) is feasible."""
        rows = np.reshape(points, (-1, 2))
        counts = np.zeros(len(rows))
        for polygon in self.polygons:
            counts += polygon.excess(rows) <= 1e-9
        return counts / len(self.polygons)


def sample_surface(
    case: CaseLike,
    *,
    period: int | None = None,
    scenarios: int = 1200,
    seed: int = 0,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> SampledSurface:
    """Draw forecast errors for a period, by default noon, and project the range of each draw.

    The constraints are those of `compute_surface` with each quantile replaced by the drawn value.
    So here all limits must hold together, but the set-points may follow the error.
    """
    if scenarios < 1:
        raise InputError(f"scenarios: {scenarios} must be at least 1")
    plant = as_plant(case, formulation)
    if not plant.errors:
        raise InputError(f"{plant.name}: there are no errors to sample; add [uncertainty]")
    (period,) = plant.select([plant.horizon.noon if period is None else period])
    errors = plant.errors[period].sample(scenarios, np.random.default_rng(seed))
    batches = np.split(errors, range(_SCENARIOS_A_TASK, scenarios, _SCENARIOS_A_TASK))
    found = run_tasks(partial(_ranges, plant, period, solver), batches, executor, "scenarios")
    return SampledSurface(tuple(polygon for batch in found for polygon in batch))


def _ranges(plant: Plant, period: int, solver: str, errors: Floats) -> list[Polygon]:
    problem = PeriodOpf(plant, linear_model(plant, period, _SCREENING), solver)
    profiles, polygons = plant.errors[period].profiles, []
    for error in errors:
        # Every quantile of an error that is certain is the error itself.
        problem.use(problem.model.at_confidence(plant, None, Empirical(profiles, error[None])))
        polygons.append(problem.polygon(default_tolerance(plant))[0])
    return polygons
