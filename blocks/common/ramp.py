"""Ramp limits."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import finite
from vppmodels.data.ders.coupling import Ramp


@declare_custom_block("RampLimit", rule="build")
class RampLimitData(BlockData):
    """Limits the change of `power` from one period to the next, (9). MW.

    step[t]:  down[t] <= power[t] - power[t-1] <= up[t]

    The first period is limited only where the initial output is known. Where the output may turn
    out anywhere between `lowest` and `power`, `step` holds the greatest rise and `fall[t]` the
    greatest fall.
    """

    def build(
        self, *index: Any, ramp: Ramp, power: Sequence[Any], lowest: Sequence[Any] | None = None
    ) -> None:
        self.step, self.fall = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        for t in range(ramp.initial is None, len(power)):
            down, up = finite(ramp.down[t]), finite(ramp.up[t])
            before = power[t - 1] if t else ramp.initial
            if lowest is not None:
                if down is not None:
                    self.fall[t] = (down, lowest[t] - before, None)
                down, before = None, lowest[t - 1] if t else ramp.initial
            if down is not None or up is not None:
                self.step[t] = (down, power[t] - before, up)


if TYPE_CHECKING:
    RampLimit: Callable[..., RampLimitData]
