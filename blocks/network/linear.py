"""The linear network between the devices and the point of common coupling (PCC)."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import weighted_sum
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.linear import LinearNetwork, linearise
from vppmodels.data.case.plant import Plant


@declare_custom_block("NetworkBlock", rule="build")
class NetworkBlockData(BlockData):
    """Power at the PCC, (6) and (45)-(46). MW and Mvar, positive when exported.

    p_balance[t]:  p[t] = m[t] @ x[t] + g[t]
    q_balance[t]:  q[t] = h[t] @ x[t] + l[t]

    `x[t]` holds the set-points of every wye and delta DER phase. The constants carry the loads
    and the losses at the point of linearisation. Another network model overrides `linearise`.
    """

    @classmethod
    def linearise(cls, plant: Plant, period: int, point: Floats) -> LinearNetwork:
        """Voltages, currents and PCC power about some set-points: by the AC load flow."""
        return linearise(plant, period, point)

    def build(
        self,
        *index: Any,
        models: Sequence[NetworkConstraints],
        set_points: Mapping[int, Sequence[Any]],
    ) -> None:
        periods = [model.period for model in models]
        self.p, self.q = pyo.Var(periods), pyo.Var(periods)
        self.p_balance, self.q_balance = pyo.Constraint(periods), pyo.Constraint(periods)
        for model in models:
            t = model.period
            p, q = (
                weighted_sum(slope, set_points[t], offset)
                for slope, offset in zip(model.pcc_matrix, model.pcc_offset, strict=True)
            )
            self.p_balance[t] = self.p[t] == p
            self.q_balance[t] = self.q[t] == q


if TYPE_CHECKING:
    NetworkBlock: Callable[..., NetworkBlockData]
