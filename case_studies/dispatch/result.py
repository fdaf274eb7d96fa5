"""The set-points for a schedule, and what they deliver."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.tables import dispatch_table
from vppmodels.case_studies.dispatch.states import STATE_COLUMNS
from vppmodels.data.case.plant import Plant
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class DispatchResult(StudyResult):
    """Set-points for a schedule, or for the nearest one that can be met.

    `set_points`, `asked` (P, or P and Q) and `delivered` (P and Q) have one row a period.
    `faults` says, for each period that is missed, by how much and which limits are in the way.
    `states` has the stored energy, indoor temperatures and the variables of a kind's own.
    """

    plant: Plant
    model: str
    set_points: Floats
    asked: Floats
    delivered: Floats
    cost: float
    faults: tuple[str, ...]
    states: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=STATE_COLUMNS))

    @property
    def met(self) -> bool:
        """Whether the schedule is met in every period."""
        return not self.faults

    @property
    def residual_mw(self) -> float:
        """The greatest miss of P in any period."""
        return float(np.abs(self.delivered[:, 0] - self.asked[:, 0]).max())

    @property
    def residual_mvar(self) -> float:
        """The greatest miss of Q in any period; 0 if Q was left free."""
        misses = self.delivered[:, 1 : self.asked.shape[1]] - self.asked[:, 1:]
        return float(np.abs(misses).max(initial=0.0))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The set-points: `dispatch.csv`."""
        periods = pd.DataFrame({"period": range(len(self.set_points))})
        return dispatch_table(self.plant, self.set_points, periods)

    @property
    def schedule(self) -> pd.DataFrame:
        """What the set-points deliver, the nearest schedule that can be met: `delivered.csv`."""
        return schedule_table(self.plant, self.delivered)

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        return {
            "dispatch": {
                "model": self.model,
                "met": self.met,
                "cost": self.cost,
                "residual_mw": self.residual_mw,
                "residual_mvar": self.residual_mvar,
                "faults": list(self.faults),
            }
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {
            "dispatch.csv": self.table,
            "delivered.csv": self.schedule,
            "states.csv": self.states,
            "dispatch.png": self.plot(),
        }

    def plot(self) -> Figure:
        """The schedule asked for and delivered, and the output of each kind of DER."""
        from vppmodels.plots.offers import plot_dispatch

        totals = pd.DataFrame(self.plant.totals(self.set_points).T)
        by_kind = totals.groupby([der.kind for der in self.plant.ders] or totals.index).sum().T
        return plot_dispatch(self.schedule, self.asked[:, 0], by_kind)


def schedule_table(plant: Plant, pcc: Floats) -> pd.DataFrame:
    """(P, Q) by period as a table that can be read as a schedule."""
    columns = {"period": range(len(pcc)), "time": plant.horizon.times}
    return pd.DataFrame(columns | {"p_mw": pcc[:, 0], "q_mvar": pcc[:, 1]})
