"""The figures and tables of the paper's section V."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from vppmodels.case_studies.cost.result import CostResult
from vppmodels.case_studies.pfr.study import (
    SampledSurface,
    SurfaceResult,
)
from vppmodels.case_studies.tcf.result import TcfResult
from vppmodels.case_studies.uc.result import UcResult
from vppmodels.data.case.plant import Plant
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
