"""The linear network with an allowance for what the AC equations add."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.component import weighted_sum
from vppmodels.data.period_limits import Losses, PeriodLimits

_CHORDS_EACH_WAY = 3


@declare_custom_block("AllowedNetwork", rule="build")
class AllowedNetworkData(BlockData):
    """Ties inputs `z[t]` to the PCC, allowing for losses. MW, Mvar, cost per hour.

    balance[t, 0]:     p[t] = pcc[0] @ z + offset[0] - to_pcc[0] @ loss[t]
    balance[t, 1]:     q[t] = pcc[1] @ z + offset[1] - to_pcc[1] @ loss[t]
    limit[t, i]:       matrix[i] @ z + row_curvature[i] @ square[t] + row_cover[i] @ loss[t]
                       <= bounds[i]
    mode_of[t, r]:     mode[t, r] = modes[r] @ z + mode_offset[r]
    chord[t, r, j]:    square[t, r] >= a chord of mode[t, r]**2
    least_loss[t, k]:  to_pcc[k] @ loss[t] >= curvature[k] @ square[t] + constant[k]
    cost[t] = price @ loss[t]

    `loss[t, 0]` and `loss[t, 1]` bound the active and reactive losses beyond the linear model's.
    """

    def build(
        self, *index: Any, limits: Sequence[PeriodLimits], inputs: Sequence[Sequence[Any]]
    ) -> None:
        periods = range(len(limits))
        self.p, self.q = pyo.Var(periods), pyo.Var(periods)
        self.loss, self.mode, self.square = (pyo.Var(pyo.Any, dense=False) for _ in range(3))
        for name in ("balance", "limit", "mode_of", "chord", "least_loss"):
            self.add_component(name, pyo.Constraint(pyo.Any))
        self.cost = pyo.Expression(periods, initialize=0.0)
        for t, (period, z) in enumerate(zip(limits, inputs, strict=True)):
            pcc, rows, terms = period.pcc.reshape(2, len(z)), period.matrix, list(z)
            if losses := period.losses:
                terms += self._add_losses(t, losses, z)
                pcc = np.hstack([pcc, np.zeros(losses.curvature.shape), -losses.to_pcc])
                rows = np.hstack([rows, losses.row_curvature, losses.row_cover])
            for k, power in enumerate((self.p[t], self.q[t])):
                self.balance[t, k] = power == weighted_sum(pcc[k], terms, period.pcc_offset[k])
            for i, bound in enumerate(period.bounds.tolist()):
                self.limit[t, i] = (None, weighted_sum(rows[i], terms), bound)

    def _add_losses(self, t: int, losses: Losses, z: Sequence[Any]) -> list[Any]:
        """Add the rows of one period; return its squares and then its two losses."""
        squares = []
        for r, (least, most) in enumerate(zip(losses.mode_min, losses.mode_max, strict=True)):
            mode, square = self.mode[t, r], self.square[t, r]
            mode.bounds, square.bounds = (float(least), float(most)), (0.0, None)
            self.mode_of[t, r] = mode == weighted_sum(losses.modes[r], z, losses.mode_offset[r])
            steps = np.linspace(0, 1, _CHORDS_EACH_WAY + 1)
            ends = np.unique(np.outer([least, most], steps))
            for j, (u, v) in enumerate(pairwise(ends.tolist())):
                self.chord[t, r, j] = square >= (u + v) * mode - u * v
            squares.append(square)
        loss = [self.loss[t, k] for k in range(2)]
        for k in range(2):
            loss[k].bounds = (0.0, float(losses.cap[k]))
            excess = weighted_sum([*losses.curvature[k], *-losses.to_pcc[k]], squares + loss)
            self.least_loss[t, k] = (None, excess, -float(losses.constant[k]))
        self.cost[t] = weighted_sum(losses.price, loss)
        return squares + loss


if TYPE_CHECKING:
    AllowedNetwork: Callable[..., AllowedNetworkData]
