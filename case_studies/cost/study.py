"""The cost curve of each period, (58)-(62)."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.common.cost import FINE_CHORDS
from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf, explain_infeasible
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.geometry.piecewise import MaxAffine, corners, fit_curve, goodness
from vppmodels.result import StudyResult
from vppmodels.runtime.tasks import run_tasks
from vppmodels.solvers.errors import SolverError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 41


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


def compute_cost(
    case: CaseLike,
    *,
    periods: Sequence[int] | None = None,
    segments: int = 5,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> CostResult:
    """Sample each period's least cost over its range of PCC power, and fit `segments` pieces."""
    if segments < 1:
        raise InputError(f"segments: {segments} must be at least 1")
    plant = as_plant(case, formulation)
    task = partial(_curve, plant, segments, solver)
    return CostResult(plant, tuple(run_tasks(task, plant.select(periods), executor, "cost curves")))


def build_cost_opf(
    case: CaseLike, period: int, p_mw: float, *, formulation: Formulation | None = None
) -> pyo.ConcreteModel:
    """The quadratic program (60)-(61) of one sample, with the plant as `model.vpp`."""
    plant = as_plant(case, formulation)
    linear = linear_model(plant, plant.select([period])[0])
    model = pyo.ConcreteModel()
    model.vpp = DetailedVpp(plant=plant, models=[linear], coupled=False)
    model.p_mw = pyo.Param(initialize=p_mw, mutable=True)
    model.sample = pyo.Constraint(expr=model.vpp.p[period] == model.p_mw)
    model.cost = pyo.Objective(expr=model.vpp.cost[period])
    return model


def _curve(plant: Plant, segments: int, solver: str, period: int) -> CostCurve:
    problem = PeriodOpf(plant, linear_model(plant, period), solver, chords=FINE_CHORDS)
    lowest, highest = (problem.support(np.array([side, 0.0])) for side in (-1.0, 1.0))
    if lowest is None or highest is None:
        raise InfeasibleError(explain_infeasible(problem, None))
    low, high = float(lowest[0][0]), float(highest[0][0])

    def least_cost(p: float) -> float:
        # At either end the feasible set is one point, which rounding can put out of reach.
        for inward in (0.0, 1e-8, 1e-6):
            problem.hold_p(p + inward * (low + high - 2 * p))
            if (found := problem.cheapest()) is not None:
                return found[1]
        raise SolverError(f"{solver} found no dispatch for {p:g} MW inside period {period}'s range")

    p = np.linspace(low, high, max(_SAMPLES, 2 * segments + 1) if high - low > 1e-7 else 1)
    cost = np.array([least_cost(sample) for sample in p])
    return CostCurve(period, p, cost, fit_curve(p, cost, segments))
