"""A load that cannot be controlled."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.data.ders.load import Load
from vppmodels.data.horizon import Horizon


@declare_custom_block("LoadBlock", rule="build")
class LoadBlockData(BlockData):
    """Forecast demand at constant power factor, (13)-(14). MW and Mvar, positive when consumed.

    p[t] = profile[t] p_mw
    q[t] = profile[t] q_mvar

    These are parameters to read. The same demand enters the load flow that the network block is
    linearised about, and its forecast error the margins of the chance constraints.
    """

    def build(self, *index: Any, load: Load, horizon: Horizon, periods: Sequence[int]) -> None:
        level = horizon.profile(load.profile).tolist()
        self.p = pyo.Param(periods, initialize={t: level[t] * load.p_mw for t in periods})
        self.q = pyo.Param(periods, initialize={t: level[t] * load.q_mvar for t in periods})


if TYPE_CHECKING:
    LoadBlock: Callable[..., LoadBlockData]
