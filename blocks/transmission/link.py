"""An HVDC link."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.pricing import priced
from vppmodels.data.horizon import Horizon
from vppmodels.data.system.branches import Link
from vppmodels.data.system.element import at


@declare_custom_block("LinkFlow", rule="build")
class LinkFlowData(BlockData):
    """The chosen flow, in MW.

    flow[t]:    p_min[t] <= flow[t] <= p_max[t]
    p_from[t]:  -flow[t], the injection at `from_bus`
    p_to[t]:    efficiency[t] flow[t], that at `to_bus`
    """

    def build(self, name: str, *, links: Mapping[str, Link], horizon: Horizon) -> None:
        link, periods = links[name], range(len(horizon))
        self.flow = pyo.Var(periods)
        self.p_from, self.p_to = pyo.Expression(periods), pyo.Expression(periods)
        for t, flow in self.flow.items():
            most = at(link.p_max_mw, t)
            flow.bounds = (-most if link.p_min_mw is None else at(link.p_min_mw, t), most)
            self.p_from[t], self.p_to[t] = -flow, at(link.efficiency, t) * flow
        self.costs = {"link": horizon.hours * priced(link.cost_per_mwh, self.flow)}


if TYPE_CHECKING:
    LinkFlow: Callable[..., LinkFlowData]
