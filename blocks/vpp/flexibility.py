"""The paper's model of a virtual power plant."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.chart import Chart
from vppmodels.blocks.common.ramp import RampLimit
from vppmodels.blocks.common.store import EnergyStore
from vppmodels.data.ders.coupling import Ramp, Store
from vppmodels.errors import InfeasibleError
from vppmodels.geometry.piecewise import MaxAffine
from vppmodels.geometry.polygon import Polygon
from vppmodels.geometry.trajectories import TrajectoryBounds


@declare_custom_block("Flexibility", rule="build")
class FlexibilityData(BlockData):
    """The flexibility set (57) with its cost (62). MW, Mvar, MWh, cost per hour.

    range:          (p[t], q[t]) in polygons[t], (51)
    power[t]:       p_min[t] <= p[t] <= p_max[t], (52)
    ramp:           ramp_down[t] <= p[t+1] - p[t] <= ramp_up[t], (52)
    energy:         e_min[t] <= hours * sum(p[:t+1]) <= e_max[t], (52)
    segment[t, j]:  cost[t] >= a[j] p[t] + b[j], (62)

    The ranges and the trajectory bounds are each deliverable alone, but not always together.
    """

    def build(
        self,
        *index: Any,
        polygons: Sequence[Polygon],
        bounds: TrajectoryBounds,
        costs: Sequence[MaxAffine],
    ) -> None:
        self.periods = list(range(len(bounds.p_min)))
        if not len(polygons) == len(costs) == len(self.periods):
            raise ValueError(
                f"give a polygon and a cost for each of the {len(self.periods)} periods"
            )
        for t, polygon in enumerate(polygons):
            if polygon.is_empty:
                raise InfeasibleError(f"the range of period {t} is empty")
        self.p, self.q, self.cost = (pyo.Var(self.periods) for _ in range(3))
        self.range = Chart(p=self.p, q=self.q, polygons=dict(enumerate(polygons)))
        self.power, self.segment = pyo.Constraint(self.periods), pyo.Constraint(pyo.Any)
        for t, curve in enumerate(costs):
            self.power[t] = (float(bounds.p_min[t]), self.p[t], float(bounds.p_max[t]))
            for j, (slope, intercept) in enumerate(curve.planes.tolist()):
                self.segment[t, j] = self.cost[t] >= slope * self.p[t] + intercept
        power = list(self.p.values())
        ramp = Ramp(np.append(-np.inf, bounds.ramp_down), np.append(np.inf, bounds.ramp_up))
        self.ramp = RampLimit(ramp=ramp, power=power)
        # Energy exported is energy drawn from a lossless store that starts at zero.
        store = Store(0.0, floor=-bounds.e_max, ceiling=-bounds.e_min)
        self.energy = EnergyStore(store=store, hours=bounds.hours, power=power, discharge=())


if TYPE_CHECKING:
    Flexibility: Callable[..., FlexibilityData]
