"""The power flexibility range (PFR): the P-Q polygon of each period, section III-D."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.cases import CaseLike, as_plant
from vppmodels.case_studies.operating import linear_model
from vppmodels.case_studies.parallel import run_tasks
from vppmodels.case_studies.period import PeriodProblem, explain_infeasible
from vppmodels.case_studies.rays import range_opf, solve_range_opf
from vppmodels.case_studies.tables import dispatch_table
from vppmodels.data.plant import Plant
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class PeriodRange:
    """The range of one period at one confidence, with the set-points of each vertex.

    The linear model's true range reaches at most `error_mva` beyond an edge; NaN if unknown.
    `fault` says why the polygon is empty.
    """

    period: int
    confidence: float
    polygon: Polygon
    set_points: Floats
    error_mva: float
    fault: str | None = None


@dataclass(frozen=True, eq=False)
class PfrResult:
    """The ranges of a plant."""

    plant: Plant
    model: str
    ranges: tuple[PeriodRange, ...]

    def polygon(self, period: int, confidence: float | None = None) -> Polygon:
        """The range of a period, at the first confidence computed unless one is given."""
        for found in self.ranges:
            if found.period == period and confidence in (None, found.confidence):
                return found.polygon
        raise KeyError(f"no range was computed for period {period} at confidence {confidence}")

    @property
    def faults(self) -> list[str]:
        """Why each empty range is empty."""
        return [found.fault for found in self.ranges if found.fault]

    @property
    def table(self) -> pd.DataFrame:
        """The vertices, counter-clockwise: `pfr.csv`."""
        table = self._keys()
        table.insert(1, "time", self.plant.horizon.times[table["period"]])
        table[["p_mw", "q_mvar"]] = np.vstack([found.polygon.vertices for found in self.ranges])
        return table

    @property
    def dispatch(self) -> pd.DataFrame:
        """The set-points of each vertex: `pfr_dispatch.csv`."""
        set_points = np.vstack([found.set_points for found in self.ranges])
        return dispatch_table(self.plant, set_points, self._keys())

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        errors = [found.error_mva for found in self.ranges]
        return {"pfr": {"model": self.model, "error_mva": max(errors), "infeasible": self.faults}}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {"pfr.csv": self.table, "pfr_dispatch.csv": self.dispatch, "pfr.png": self.plot()}

    def plot(self) -> Figure:
        """The polygons in the P-Q plane."""
        from vppmodels.plots.ranges import plot_ranges

        return plot_ranges(self.table)

    def _keys(self) -> pd.DataFrame:
        rows = [
            (found.period, found.confidence, vertex)
            for found in self.ranges
            for vertex in range(len(found.set_points))
        ]
        table = pd.DataFrame(rows, columns=["period", "confidence", "vertex"])
        return table.astype({"period": int, "confidence": float, "vertex": int})


def compute_pfr(
    case: CaseLike,
    *,
    periods: Sequence[int] | None = None,
    confidences: Sequence[float] | None = None,
    model: str = "linear",
    rays: int | None = None,
    tolerance: float | None = None,
    solver: str = "highs",
    executor: Executor | None = None,
) -> PfrResult:
    """The P-Q range of each period at each confidence; by default all, at the case's own.

    The range is projected until no edge moves by more than `tolerance` times its width, or
    traced along `rays` by the paper's OPF. An infeasible period gives an empty polygon and an
    entry in `faults`.
    """
    if model != "linear":
        raise InputError(f"model: {model!r} is not one of 'linear'")
    plant = as_plant(case)
    levels: list[float | None] = [*dict.fromkeys(confidences or ())] or [None]
    for level in levels:
        plant.confidences(level)
    task = partial(
        _linear_ranges, plant, levels, rays, tolerance or default_tolerance(plant), solver
    )
    found = run_tasks(task, plant.select(periods), executor, "P-Q range")
    return PfrResult(plant, model, tuple(one for period in found for one in period))


def default_tolerance(plant: Plant) -> float:
    """Tolerance of the projection. A single bus has few vertices, so it gets them all."""
    return 1e-7 if plant.feeder is None else 1e-3


def _linear_ranges(
    plant: Plant,
    levels: list[float | None],
    rays: int | None,
    tolerance: float,
    solver: str,
    period: int,
) -> list[PeriodRange]:
    highest = max(levels, key=lambda level: level or 0.0)
    problem = PeriodProblem(plant, linear_model(plant, period, highest), solver)
    ranges = []
    for level in levels:
        if len(levels) > 1:
            problem.set_confidence(level)
        if rays is None:
            polygon, set_points, error = problem.polygon(tolerance)
        else:
            opf, error = range_opf(plant, problem.model), np.nan
            polygon, set_points = solve_range_opf(opf, rays=rays, solver=solver)
        fault = explain_infeasible(problem, level) if polygon.is_empty else None
        confidence = level or plant.confidence
        ranges.append(PeriodRange(period, confidence, polygon, set_points, error, fault))
    return ranges
