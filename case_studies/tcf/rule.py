"""The rule that turns any trajectory of a certified set into set-points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.case_studies.tables import dispatch_table
from vppmodels.data.plant import Plant
from vppmodels.errors import InputError


@dataclass(frozen=True, eq=False)
class DisaggregationRule:
    """In each period, interpolate between two dispatches by the power at the PCC.

    `set_points[0, t]` delivers `powers[0, t]` MW, and `set_points[1, t]` delivers `powers[1, t]`.
    The rule needs no other period's power, so it also works in real time. It keeps every limit
    for trajectories of its set, but does not seek the least cost.
    """

    plant: Plant
    powers: Floats
    set_points: Floats

    def __call__(self, p_mw: ArrayLike) -> Floats:
        """The set-points of a trajectory, one row a period. Power beyond an end gets that end."""
        wanted, (low, high) = np.asarray(p_mw, float), self.powers
        if wanted.shape != low.shape or not np.isfinite(wanted).all():
            raise InputError(f"p_mw: give one finite power for each of {len(low)} periods")
        place = np.divide(wanted - low, high - low, out=np.zeros(len(low)), where=high > low)
        first, second = self.set_points
        return np.asarray(first + place.clip(0, 1)[:, None] * (second - first))

    def dispatch(self, p_mw: ArrayLike) -> pd.DataFrame:
        """The set-points of a trajectory, with the columns of `dispatch.csv`."""
        periods = pd.DataFrame({"period": range(self.powers.shape[1])})
        return dispatch_table(self.plant, self(p_mw), periods)

    def between(self, powers: Floats) -> DisaggregationRule:
        """The same rule, with its ends at narrower bounds."""
        return DisaggregationRule(self.plant, powers, np.array([self(end) for end in powers]))

    @property
    def table(self) -> pd.DataFrame:
        """Both ends of every period: `tcf_rule.csv`."""
        periods = self.powers.shape[1]
        keys = {
            "period": np.repeat(range(periods), 2),
            "end": ["min", "max"] * periods,
            "p_pcc_mw": self.powers.T.ravel(),
        }
        set_points = np.concatenate(self.set_points.swapaxes(0, 1))
        return dispatch_table(self.plant, set_points, pd.DataFrame(keys))
