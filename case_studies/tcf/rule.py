"""The rule that turns any trajectory of a certified set into set-points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.tables import dispatch_table
from vppmodels.case_studies.tcf.bounds import Sides, by_kind, quantities
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError

_KINDS = (("power", "MW"), ("ramp", "MW"), ("energy", "MWh"))
_ROUNDING = 1e-5  # MW or MWh, for bounds that were read from a file


@dataclass(frozen=True, eq=False)
class DisaggregationRule:
    """In each period, interpolate between two dispatches by the power at the PCC.

    `set_points[0, t]` delivers the least power that `sides` allow in period `t`, and
    `set_points[1, t]` the greatest. A period's set-points depend on no other period's power, so the
    rule also works in real time. It does not seek the least cost.
    """

    plant: Plant
    sides: Sides
    set_points: Floats

    @property
    def powers(self) -> Floats:
        """PCC power at the lower (first index 0) and the upper end of each period, MW."""
        return by_kind(self.sides)[0]

    def __call__(self, p_mw: ArrayLike) -> Floats:
        """The set-points of a trajectory, one row a period; `InputError` if outside the set."""
        wanted, horizon = np.asarray(p_mw, float), self.plant.horizon
        if wanted.shape != (len(horizon),) or not np.isfinite(wanted).all():
            raise InputError(f"p_mw: give one finite power for each of {len(horizon)} periods")
        values = quantities(len(horizon), horizon.hours) @ wanted
        excess = np.maximum(self.sides[0] - values, values - self.sides[1])
        faults = [
            f"p_mw: its {name} is outside the set by {by.max():.4g} {unit} "
            f"in {horizon.label(int(by.argmax()))}"
            for (name, unit), by in zip(_KINDS, by_kind(excess), strict=True)
            if by.max(initial=0.0) > _ROUNDING
        ]
        if faults:
            raise InputError(*faults)
        return self._interpolate(wanted)

    def dispatch(self, p_mw: ArrayLike) -> pd.DataFrame:
        """The set-points of a trajectory, with the columns of `dispatch.csv`."""
        periods = pd.DataFrame({"period": range(self.powers.shape[1])})
        return dispatch_table(self.plant, self(p_mw), periods)

    def within(self, sides: Sides) -> DisaggregationRule:
        """The same rule, with its ends at narrower bounds."""
        ends = np.array([self._interpolate(end) for end in by_kind(sides)[0]])
        return DisaggregationRule(self.plant, sides, ends)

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

    def _interpolate(self, wanted: Floats) -> Floats:
        (low, high), (first, second) = self.powers, self.set_points
        place = np.divide(wanted - low, high - low, out=np.zeros(len(low)), where=high > low)
        return np.asarray(first + place.clip(0, 1)[:, None] * (second - first))
