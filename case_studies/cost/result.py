"""The cost curves of a plant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.geometry.piecewise import MaxAffine, corners, goodness
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class CostCurve:
    """Samples of one period's least cost per hour against PCC power, and the fit (62)."""

    period: int
    p_mw: Floats
    cost_per_hour: Floats
    fit: MaxAffine

    @property
    def breakpoints(self) -> Floats:
        """PCC power at the ends of the fit's segments."""
        return corners(self.fit, self.p_mw[0], self.p_mw[-1])

    @property
    def goodness(self) -> tuple[float, float]:
        """RMSE and R2 of the fit at the samples."""
        return goodness(self.fit(self.p_mw), self.cost_per_hour)


@dataclass(frozen=True, eq=False)
class CostResult(StudyResult):
    """The cost curves of a plant. They know nothing of stored energy; the offer does."""

    plant: Plant
    curves: tuple[CostCurve, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The breakpoints: `cost.csv`."""
        return self._table([(c, p := c.breakpoints, c.fit(p)) for c in self.curves])

    @property
    def samples(self) -> pd.DataFrame:
        """The least costs that were fitted, with the columns of `table`."""
        return self._table([(c, c.p_mw, c.cost_per_hour) for c in self.curves])

    @property
    def errors(self) -> pd.DataFrame:
        """RMSE and R2 of each period's fit."""
        rows = [(curve.period, *curve.goodness) for curve in self.curves]
        return pd.DataFrame(rows, columns=["period", "rmse", "r2"])

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        spread = self.errors[["rmse", "r2"]].agg(["min", "mean", "max"]).to_dict()
        segments = max(len(curve.breakpoints) - 1 for curve in self.curves)
        return {"cost": {"segments": segments, **spread}}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {"cost.csv": self.table, "cost_fit.csv": self.errors, "cost.png": self.plot()}

    def plot(self) -> Figure:
        """The curve at noon with its samples, and all the curves: Figs. 6 and 7."""
        from vppmodels.plots.costs import plot_costs

        return plot_costs(self.table, self.samples, self.plant.horizon.noon)

    def _table(self, parts: list[tuple[CostCurve, Floats, Floats]]) -> pd.DataFrame:
        periods = np.concatenate([np.full(len(p), curve.period) for curve, p, _ in parts])
        return pd.DataFrame(
            {
                "period": periods,
                "time": self.plant.horizon.times[periods],
                "p_mw": np.concatenate([p for _, p, _ in parts]),
                "cost_per_hour": np.concatenate([cost for _, _, cost in parts]),
            }
        )
