"""A virtual power plant as its offer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.network.allowance import AllowedNetwork
from vppmodels.blocks.vpp.virtual_unit import VirtualUnitBlock
from vppmodels.data.offer.schema import Offer


@declare_custom_block("OfferBlock", rule="build")
class OfferBlockData(BlockData):
    """An offer as a linear model, every point of which can be delivered. MW, Mvar, cost per hour.

    p[t], q[t]:       power exported at the PCC
    cost[t]:          the units' costs and the fixed cost; never less than the true cost
    unit[k].virtual:  the virtual units
    network:          ties their outputs to the PCC, within the network and chance constraints
    """

    def build(self, *index: Any, offer: Offer) -> None:
        self.periods = list(range(offer.periods))
        self.unit = pyo.Block(range(len(offer.units)), concrete=True)
        banded = any(period.losses for period in offer.limits)
        for holder, unit in zip(self.unit.values(), offer.units, strict=True):
            holder.virtual = VirtualUnitBlock(unit=unit, hours=offer.hours, banded=banded)
        blocks = [holder.virtual for holder in self.unit.values()]
        self.network = AllowedNetwork(
            limits=offer.limits,
            inputs=[self.outputs(t) for t in self.periods],
            lowest=[self.outputs(t, lossless=True) for t in self.periods] if banded else None,
        )
        self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)
        costs = {
            t: fixed + self.network.cost[t] + sum(block.cost[t] for block in blocks)
            for t, fixed in enumerate(offer.fixed_cost_per_hour.tolist())
        }
        self.cost = pyo.Expression(self.periods, rule=costs)

    def outputs(self, t: int, *, lossless: bool = False) -> list[Any]:
        """Active and then reactive output of every unit; if `lossless`, for the linear network."""
        blocks = [holder.virtual for holder in self.unit.values()]
        ends = [(b.p_low, b.q_low) if lossless else (b.p, b.q) for b in blocks]
        return [p[t] for p, _ in ends] + [q[t] for _, q in ends]


if TYPE_CHECKING:
    OfferBlock: Callable[..., OfferBlockData]
