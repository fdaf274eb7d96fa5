"""One day of a backtest: declare a schedule, operate it, and perhaps declare again."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from vppmodels.case_studies.backtest.model import PastDays
from vppmodels.case_studies.backtest.planning import best_plan, can_plan
from vppmodels.case_studies.backtest.result import OperatedDay
from vppmodels.case_studies.dispatch.controller import Controller
from vppmodels.case_studies.dispatch.result import DispatchResult
from vppmodels.case_studies.dispatch.schedule import self_schedule
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.limits import DerLimits, PlantState
from vppmodels.errors import InfeasibleError, LoadFlowError

# A day without a schedule at its confidence is tried at these, and then without margins.
_LOWER_CONFIDENCES = (0.9, 0.8, 0.65, 0.5)


@dataclass(frozen=True)
class Operator:
    """Runs days. A schedule stands for `standing` periods; the rest is as in `self_schedule`."""

    days: PastDays
    standing: int
    model: str
    units: int
    solver: str

    def __call__(self, day: pd.Timestamp, state: PlantState | None = None) -> OperatedDay:
        """A day from `state`, or else from the case's initial values."""
        rows: list[dict[str, float]] = []
        notes, stored = [], 0.0
        for first in range(0, len(self.days.plant.horizon), self.standing):
            plant = self.days.plant_of(day, first, state)
            count, prices = min(self.standing, len(plant.horizon)), np.asarray(plant.market.prices)
            try:
                plan, promised = self._declared(plant)
            except (InfeasibleError, LoadFlowError) as error:
                notes.append(f"No schedule: {error}")
                rows += [{"price_per_mwh": price, "promised": 0.0} for price in prices[:count]]
                continue
            actual = {name: row[:count] for name, row in self.days.actual(day, plant).items()}
            steps = Controller(plan, solver=self.solver).run(actual)
            rows += [
                {
                    "scheduled_mw": plan.asked[t, 0],
                    "delivered_mw": step.delivered[0],
                    "held": step.held,
                    "limits_kept": step.limits_kept,
                    "price_per_mwh": prices[t],
                    "cost": step.cost,
                    "der_mw": plant.totals(step.set_points).sum(),
                    "promised": promised[t],
                }
                for t, step in enumerate(steps)
            ]
            state = steps[-1].state
            stored += _stored_mwh(replace(plant, state=state), self.days.daily)
            stored -= _stored_mwh(plant, self.days.daily)
        return OperatedDay(rows, stored, state, " ".join(notes))

    def _declared(self, plant: Plant) -> tuple[DispatchResult, list[float]]:
        """The plan, whose schedule is what it delivers, and the confidence of each period."""
        *cautious, last = _with_less_caution(plant)
        for tried in cautious:
            try:
                return self._plan(tried), _promised(tried)
            except InfeasibleError:
                continue
        return self._plan(last), [0.0] * len(plant.horizon)

    def _plan(self, plant: Plant) -> DispatchResult:
        if self.model == "detailed" and can_plan(plant):
            return best_plan(plant, self.solver)
        plan = self_schedule(plant, model=self.model, units=self.units, solver=self.solver).dispatch
        return replace(plan, asked=plan.delivered[:, :1])


def _with_less_caution(plant: Plant) -> Iterator[Plant]:
    yield plant
    assert plant.uncertainty is not None
    for confidence in (c for c in _LOWER_CONFIDENCES if c < plant.confidence):
        lower = plant.uncertainty.model_copy(update={"confidence": confidence})
        yield replace(plant, uncertainty=lower)
    certain = replace(plant.formulation, errors=None)
    yield replace(plant, uncertainty=None, mixtures=(), formulation=certain)


def _promised(plant: Plant) -> list[float]:
    """The confidence that was asked for, or the lower one that the reserves have."""
    promised = np.full(len(plant.horizon), plant.confidence)
    if (reserves := plant.reserves) is not None and not reserves.have(plant.confidence):
        whole_day = plant.uncertainty is not None and plant.uncertainty.scope == "day"
        promised = np.minimum(promised, reserves.attained if whole_day else reserves.held)
    return list(promised.tolist())


def _stored_mwh(plant: Plant, daily: Collection[str]) -> float:
    """The initial energy of the stores that last from day to day."""
    lasting = (der for der in plant.ders if der.name not in daily)
    stores = (DerLimits.of(der, plant.horizon, plant.state).store for der in lasting)
    return sum(store.initial for store in stores if store is not None)
