"""The confidence surface (49) of one period, and its fit (50)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf, default_tolerance, explain_infeasible
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.geometry.piecewise import goodness
from vppmodels.geometry.polygon import Polygon
from vppmodels.geometry.surface import Surface, SurfaceFit
from vppmodels.geometry.surface_fit import fit_surface
from vppmodels.result import StudyResult
from vppmodels.runtime.progress import track
from vppmodels.runtime.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (0.001, 0.01, *(step / 20 for step in range(1, 20)), 0.99, 0.999)  # denser at the ends
GRID_SIZE = 200  # finer than the grid of the fit, so that it tests other points


@dataclass(frozen=True, eq=False)
class SurfaceResult(StudyResult):
    """The computed `surface` of a period in the linear model, and its `fit`."""

    plant: Plant
    period: int
    surface: Surface
    fit: SurfaceFit

    def polygon(self, confidence: float) -> Polygon:
        """The polygon (51) of the fit, moved inward until it overstates the range nowhere."""
        return self.fit.polygon(confidence, self.surface.inner_contour(confidence))

    @cached_property
    def errors(self) -> dict[str, float]:
        """RMSE, R2 and greatest overstatement of the fit on a 200 by 200 grid."""
        points = self.surface.grid(GRID_SIZE)
        fitted, computed = self.fit(points), self.surface(points)
        rmse, r2 = goodness(fitted, computed)
        return {"rmse": rmse, "r2": r2, "overstatement": float((fitted - computed).max())}

    @property
    def table(self) -> pd.DataFrame:
        """The vertices of each contour: `surface.csv`."""
        time = self.plant.horizon.times[self.period]
        rows = [
            (self.period, time, level, vertex, p, q)
            for level, contour in zip(self.surface.levels, self.surface.contours, strict=True)
            for vertex, (p, q) in enumerate(contour.vertices)
        ]
        columns = ["period", "time", "confidence", "vertex", "p_mw", "q_mvar"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def planes(self) -> pd.DataFrame:
        """The coefficients of (50): `surface_fit.csv`."""
        table = pd.DataFrame(self.fit.planes, columns=["per_mw", "per_mvar", "constant"])
        return table.rename_axis("plane").reset_index()

    @property
    def sides(self) -> pd.DataFrame:
        """`polygon` at the case's confidence, as the rows `A x <= b` of (51)."""
        normals, limits = self.polygon(self.plant.confidence).halfplanes
        return pd.DataFrame({"per_mw": normals[:, 0], "per_mvar": normals[:, 1], "limit": limits})

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        return {"surface": {"period": self.period, "planes": len(self.fit.planes), **self.errors}}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {
            "surface.csv": self.table,
            "surface_fit.csv": self.planes,
            "surface_polygon.csv": self.sides,
            "surface.png": self.plot(),
        }

    def plot(self) -> Figure:
        """The computed and the fitted surface: Fig. 4."""
        from vppmodels.plots.surfaces import plot_surface

        return plot_surface(self.surface, self.fit, self.plant.horizon.label(self.period))


@one_thread()
def compute_surface(
    case: CaseLike,
    *,
    period: int | None = None,
    planes: int = 16,
    solver: str = "highs",
    formulation: Formulation | None = None,
) -> SurfaceResult:
    """The range of a period, by default noon, at each confidence, fitted with at most `planes`."""
    if planes < 4:
        raise InputError(f"planes: {planes} must be at least 4")
    plant = as_plant(case, formulation)
    (period,) = plant.select([plant.horizon.noon if period is None else period])
    levels = sorted({*LEVELS, plant.confidence}) if plant.errors else [1.0]
    problem = PeriodOpf(plant, linear_model(plant, period, levels[-1]), solver)
    contours = []
    for level in track(levels, "confidence surface", len(levels)):
        problem.set_confidence(level)
        contours.append(problem.polygon(default_tolerance(plant), quick=True)[0])
        if contours[0].is_empty:
            raise InfeasibleError(explain_infeasible(problem, level))
    kept = tuple(contour for contour in contours if not contour.is_empty)
    surface = Surface(np.array(levels[: len(kept)]), kept)
    return SurfaceResult(plant, period, surface, fit_surface(surface, planes))
