"""Runs the numerical tests of the paper's section V."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from vppmodels.case_studies.cost.result import CostResult
from vppmodels.case_studies.cost.study import compute_cost
from vppmodels.case_studies.paper import tables
from vppmodels.case_studies.pfr.study import (
    GRID_SIZE,
    SampledSurface,
    SurfaceResult,
    compute_surface,
    sample_surface,
)
from vppmodels.case_studies.tcf.result import TcfResult
from vppmodels.case_studies.tcf.study import compute_tcf
from vppmodels.case_studies.uc.result import UcResult
from vppmodels.case_studies.uc.study import SystemLike, as_system, compute_uc
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.plant import Plant
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLANES, _SEGMENTS = 16, 5  # as in the paper
_SCENARIOS = ("paper", "passive", "offer")


@dataclass(frozen=True, eq=False)
class Reproduction(StudyResult):
    """The studies behind Figs. 4 to 8, and the `tables` by the stem of their file's name."""

    plant: Plant
    surface: SurfaceResult
    sampled: SampledSurface
    tcf: TcfResult
    cost: CostResult
    commitment: UcResult | None
    tables: dict[str, pd.DataFrame]

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        rows = {name: table.to_dict("records") for name, table in self.tables.items()}
        return {"reproduction": {"scenarios": len(self.sampled.polygons), **rows}}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        from vppmodels.plots.costs import plot_all_costs, plot_costs
        from vppmodels.report.reproduction import reproduction_text

        curves = self.cost.table
        noon = curves[curves["period"] == self.surface.period]
        figures = {
            "fig4.png": self.plot(),
            "fig5.png": self.tcf.plot(),
            "fig6.png": plot_costs(noon, self.cost.samples, self.surface.period),
            "fig7.png": plot_all_costs(curves),
            **({} if self.commitment is None else {"fig8.png": self.commitment.plot()}),
        }
        facts = {"scenarios": len(self.sampled.polygons), "tcf": self.tcf.summary()["tcf"]}
        text = reproduction_text(self.tables, case=self.plant.name, **facts)
        return figures | {f"{name}.csv": t for name, t in self.tables.items()} | {"README.md": text}

    def plot(self) -> Figure:
        """The fit and the Monte Carlo surface: Fig. 4."""
        from vppmodels.plots.surfaces import plot_heights

        fit, count = self.surface.fit, len(self.sampled.polygons)
        titles = (f"(a) Fit with {len(fit.planes)} planes", f"(b) Monte Carlo, {count:,} scenarios")
        return plot_heights(self.surface.surface, {titles[0]: fit, titles[1]: self.sampled})


def reproduce_paper(
    case: CaseLike = "cigre15-15min",
    system: SystemLike | None = "ieee24",
    *,
    scenarios: int = 1200,
    tcf_method: str = "certified",
    solver: str = "highs",
    executor: Executor | None = None,
) -> Reproduction:
    """Figs. 4 to 8 and Tables I to IV. Without a `system`, Fig. 8 and Table IV are left out."""
    plant, grid = as_plant(case), None if system is None else as_system(system)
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
