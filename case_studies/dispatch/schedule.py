"""A price-taking self-schedule, with any of a plant's three models."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.infeasibility import explain_day
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.dispatch.result import DispatchResult, schedule_table
from vppmodels.case_studies.dispatch.study import disaggregate
from vppmodels.case_studies.evaluate.model import plant_block
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.priced import priced_plant
from vppmodels.errors import InfeasibleError
from vppmodels.result import StudyResult
from vppmodels.runtime.threads import one_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ScheduleResult(StudyResult):
    """The `planned` (P, Q) at the PCC, its `claimed_cost`, and the `dispatch` of its P."""

    plant: Plant
    model: str
    prices: Floats
    planned: Floats
    claimed_cost: float
    dispatch: DispatchResult

    @property
    def profit(self) -> float:
        """Revenue for the power that is delivered, less the true cost."""
        revenue = self.plant.horizon.hours * self.prices @ self.dispatch.delivered[:, 0]
        return float(revenue - self.dispatch.cost)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The schedule, with Q left free as it has no price: `schedule.csv`."""
        table = schedule_table(self.plant, self.planned).drop(columns="q_mvar")
        return table.assign(price_per_mwh=self.prices)

    def summary(self) -> dict[str, Any]:
        """Its keys of `summary.json`."""
        costs = {"claimed_cost": self.claimed_cost, "true_cost": self.dispatch.cost}
        own = {"model": self.model, **costs, "profit": self.profit}
        return {"schedule": own} | self.dispatch.summary()

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {"schedule.csv": self.table} | self.dispatch.files()

    def plot(self) -> Figure:
        """The schedule and its dispatch."""
        return self.dispatch.plot()


@one_thread()
def self_schedule(
    case: CaseLike,
    prices: ArrayLike | str | PathLike[str] | None = None,
    *,
    model: str = "offer",
    units: int = 12,
    solver: str = "highs",
    formulation: Formulation | None = None,
    **keys: Any,
) -> ScheduleResult:
    """Schedule against prices, and disaggregate.

    `prices` are a file, a pandas object or a price per MWh for each period; by default those of
    the case's `[market]`. `keys` are keys of that table, such as `column`, and replace its own.
    """
    plant = as_plant(priced_plant(case, prices, keys), formulation)
    by_period = np.asarray(plant.market.prices)
    block = plant_block(plant, model, units=units, solver=solver, exact=True)
    best = PriceTaker(block, plant.horizon.hours, solver).best(by_period)
    if best is None:
        raise InfeasibleError(explain_day(plant, solver) or f"the {model} model has no schedule")
    dispatch = disaggregate(plant, best[0][:, 0], solver=solver)
    return ScheduleResult(plant, model, by_period, *best, dispatch)
