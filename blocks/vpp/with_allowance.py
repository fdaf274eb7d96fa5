"""Every DER in detail, with the offer's allowance for the AC equations."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.network.allowance import AllowedNetwork
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodLimits


@declare_custom_block("AllowedVpp", rule="build")
class AllowedVppData(BlockData):
    """The bound on what aggregation can reach: a linear model. MW, Mvar, cost per hour.

    p[t], q[t]:  power exported at the PCC
    cost[t]:     the DERs' cost
    fleet:       the DERs
    network:     ties their set-points to the PCC, by `limits` in the set-points `x`

    Unlike an offer it keeps no room for losses that do not occur, so where power has a negative
    value it can plan on losses that the feeder will not have.
    """

    def build(self, *index: Any, plant: Plant, limits: Sequence[PeriodLimits]) -> None:
        self.fleet = Fleet(plant=plant, chords=COST_CHORDS)
        self.periods = list(self.fleet.periods)
        inputs = [self.fleet.set_points(t) for t in self.periods]
        self.network = AllowedNetwork(limits=limits, inputs=inputs)
        self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)
        costs = {t: self.fleet.cost[t] + self.network.cost[t] for t in self.periods}
        self.cost = pyo.Expression(self.periods, rule=costs)


if TYPE_CHECKING:
    AllowedVpp: Callable[..., AllowedVppData]
