"""The linear network with an allowance for what the AC equations add."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import farthest_corner, finite, weighted_sum
from vppmodels.data.offer.network import AddedLimits, Losses, PeriodNetwork
from vppmodels.solvers.constraint_matrix import ConstraintMatrix

# For a file that does not say.
_CHORDS_EACH_WAY = 3


@declare_custom_block("LossAwareNetwork", rule="build")
class LossAwareNetworkData(BlockData):
    """Ties inputs `z[t]` to the PCC, allowing for losses. MW, Mvar, cost per hour.

    balance[t, k]:     (p[t], q[t])[k] = pcc[k] @ z + offset[k] - loss[t, k]
    limit[t, i]:       matrix[i] @ z + row_curvature[i] @ square[t] <= bounds[i]
    mode_of[t, r]:     mode[t, r] = modes[r] @ z + mode_offset[r]
    chord[t, r, j]:    square[t, r] >= a chord of mode[t, r]**2
    least_loss[t, k]:  loss[t, k] + unmet[t, k] >= curvature[k] @ square[t] + constant[k]
    given_up[t, k]:    loss[t, k] = pcc[k] @ (z - lowest)
    added[i]:          the user's constraints on z, p, q and the columns `inner`
    cost[t] = unmet_price (unmet[t, 0] + unmet[t, 1])

    `loss` bounds the active and reactive losses beyond the linear model's, which may well be
    smaller. With `lowest`, the inputs have room to fall by as much: `lowest` meets the PCC with
    no such loss, `z` with all of it, and each limit holds everywhere between the two.
    """

    def build(
        self,
        *index: Any,
        limits: Sequence[PeriodNetwork],
        inputs: Sequence[Sequence[Any]],
        lowest: Sequence[Sequence[Any]] | None = None,
        added: AddedLimits | None = None,
        further: Mapping[int, Any] | None = None,
    ) -> None:
        """`further` has MW that are lost besides in some periods, and join `least_loss`."""
        periods = range(len(limits))
        self.p, self.q = pyo.Var(periods), pyo.Var(periods)
        for name in ("loss", "unmet", "mode", "square"):
            self.add_component(name, pyo.Var(pyo.Any, dense=False))
        for name in ("balance", "mode_of", "chord", "least_loss", "given_up"):
            self.add_component(name, pyo.Constraint(pyo.Any))
        self.limit = ConstraintMatrix()
        self.cost = pyo.Expression(periods, initialize=0.0)
        for t, (period, z) in enumerate(zip(limits, inputs, strict=True)):
            pcc, squares = period.pcc.reshape(2, len(z)), []
            rows = period.matrix.reshape(len(period.bounds), len(z))
            if period.losses:
                squares = self._add_losses(t, period.losses, z, (further or {}).get(t, 0.0))
                rows = np.hstack(
                    [rows, period.losses.row_curvature.reshape(len(rows), len(squares))]
                )
            for k, power in enumerate((self.p[t], self.q[t])):
                loss = self.loss[t, k] if period.losses else 0.0
                self.balance[t, k] = power + loss == weighted_sum(pcc[k], z, period.pcc_offset[k])
                if lowest is not None:
                    fall = weighted_sum(np.append(pcc[k], -pcc[k]), [*z, *lowest[t]])
                    self.given_up[t, k] = fall == loss
            terms = [*z, *squares]
            if lowest is not None:
                # Each coefficient meets the end of the band that is worse for it.
                falling = np.minimum(period.matrix, 0.0).reshape(len(rows), len(z))
                rows = np.hstack([rows - np.pad(falling, ((0, 0), (0, len(squares)))), falling])
                terms += lowest[t]
            if len(period.bounds):
                self.limit.add_matrix(t, rows, terms, upper=period.bounds)
        if added is not None:
            self._add_users(added, inputs, lowest or inputs)

    def _add_users(self, added: AddedLimits, *ends: Sequence[Sequence[Any]]) -> None:
        bounds = [*zip(map(finite, added.inner_lower), map(finite, added.inner_upper), strict=True)]
        self.inner = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
        high, low = (
            [one for t, z in enumerate(end) for one in (*z, self.p[t], self.q[t])]
            + list(self.inner.values())
            for end in ends
        )
        for t in range(len(self.p)) if added.priced else ():
            self.cost[t] += self.inner[len(bounds) - len(self.p) + t]
        matrix, self.added = added.matrix(len(high) - len(bounds)), pyo.Constraint(pyo.Any)
        for i, bound in enumerate(added.bounds.tolist()):
            span = slice(matrix.indptr[i], matrix.indptr[i + 1])
            sides = ([side[j] for j in matrix.indices[span]] for side in (high, low))
            corner = farthest_corner(matrix.data[span], *sides)
            self.added[i] = (None, weighted_sum(matrix.data[span], corner), bound)

    def _add_losses(self, t: int, losses: Losses, z: Sequence[Any], further: Any) -> list[Any]:
        """Add the rows of one period; return its squares."""
        squares = []
        for r, (least, most) in enumerate(zip(losses.mode_min, losses.mode_max, strict=True)):
            mode, square = self.mode[t, r], self.square[t, r]
            mode.bounds, square.bounds = (float(least), float(most)), (0.0, None)
            self.mode_of[t, r] = mode == weighted_sum(losses.modes[r], z, losses.mode_offset[r])
            steps = np.linspace(0, 1, (losses.chords[r] if losses.chords else _CHORDS_EACH_WAY) + 1)
            ends = np.unique(np.outer([least, most], steps))
            for j, (u, v) in enumerate(pairwise(ends.tolist())):
                self.chord[t, r, j] = square >= (u + v) * mode - u * v
            squares.append(square)
        for k in range(2):
            self.loss[t, k].bounds = (min(float(losses.constant[k]), 0.0), float(losses.cap[k]))
            self.unmet[t, k].bounds = (0.0, float(losses.unmet_cap[k]))
            least = weighted_sum(losses.curvature[k], squares, losses.constant[k])
            self.least_loss[t, k] = self.loss[t, k] + self.unmet[t, k] >= least + (further, 0.0)[k]
        self.cost[t] = losses.unmet_price * (self.unmet[t, 0] + self.unmet[t, 1])
        return squares


@declare_custom_block("AllowedNetwork", rule="build")
class AllowedNetworkData(LossAwareNetworkData):
    """`LossAwareNetwork` under its released name."""


if TYPE_CHECKING:
    LossAwareNetwork: Callable[..., LossAwareNetworkData]
    AllowedNetwork: Callable[..., AllowedNetworkData]
