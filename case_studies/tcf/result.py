"""The time-coupling bounds of a plant, and what is known of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.case_studies.tcf.rule import DisaggregationRule
from vppmodels.data.case.plant import Plant
from vppmodels.geometry.trajectories import TrajectoryBounds
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class TcfResult(StudyResult):
    """The bounds of (52), and what is known of the violation (53) that they allow.

    Some trajectory within the bounds is missed by `violation_lower_mw`, summed over the periods,
    and none by more than `violation_upper_mw`. Both refer to the linear model with its margins.
    `rule` is there whenever the proof is a disaggregation rule, so always for `certified`.
    """

    plant: Plant
    method: str
    bounds: TrajectoryBounds
    violation_lower_mw: float
    violation_upper_mw: float
    tolerance_mw: float
    rule: DisaggregationRule | None = None
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """`proved` if the upper bound is within the tolerance, and otherwise `unrefuted`."""
        return "proved" if self.violation_upper_mw <= self.tolerance_mw else "unrefuted"

    @property
    def table(self) -> pd.DataFrame:
        """The bounds: `tcf.csv`. The last period has no ramp."""
        bounds = self.bounds
        return pd.DataFrame(
            {
                "period": range(len(self.plant.horizon)),
                "time": self.plant.horizon.times,
                "p_min_mw": bounds.p_min,
                "p_max_mw": bounds.p_max,
                "ramp_down_mw": np.append(bounds.ramp_down, np.nan),
                "ramp_up_mw": np.append(bounds.ramp_up, np.nan),
                "e_min_mwh": bounds.e_min,
                "e_max_mwh": bounds.e_max,
            }
        )

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        keys = ("method", "status", "violation_lower_mw", "violation_upper_mw", "tolerance_mw")
        own = {key: getattr(self, key) for key in keys}
        return {"tcf": own | self.details | {"notes": list(self.notes)}}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        rule = {} if self.rule is None else {"tcf_rule.csv": self.rule.table}
        return {"tcf.csv": self.table, "tcf.png": self.plot(), **rule}

    def plot(self) -> Figure:
        """The bounds on power, ramp and energy: Fig. 5."""
        from vppmodels.plots.coupling import plot_coupling

        title = f"Time coupling of {self.plant.name}: {self.method}, {self.status}"
        return plot_coupling(self.table, self.plant.horizon.hours, title)
