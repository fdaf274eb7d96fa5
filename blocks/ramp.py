"""Ramp limits."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.component import finite
from vppmodels.data.coupling import Ramp


@declare_custom_block("RampLimit", rule="build")
class RampLimitData(BlockData):
    """Limits the change of `power` from one period to the next, (9). MW.

    step[t]:  down[t] <= power[t] - power[t-1] <= up[t]

    The first period is limited only where the initial output is known.
    """

    def build(self, *index: Any, ramp: Ramp, power: Sequence[Any]) -> None:
        self.step = pyo.Constraint(pyo.Any)
        for t, before in enumerate([ramp.initial, *power[:-1]]):
            down, up = finite(ramp.down[t]), finite(ramp.up[t])
            if before is not None and (down is not None or up is not None):
                self.step[t] = (down, power[t] - before, up)


if TYPE_CHECKING:
    RampLimit: Callable[..., RampLimitData]
