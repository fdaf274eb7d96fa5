"""A virtual power plant with every device in detail."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.der.load import LoadBlock
from vppmodels.blocks.network.chance import ChanceConstraints
from vppmodels.blocks.network.linear import NetworkBlock
from vppmodels.blocks.vpp.fleet import Fleet
from vppmodels.data.case.constraints import PeriodModel
from vppmodels.data.case.plant import Plant


@declare_custom_block("DetailedVpp", rule="build")
class DetailedVppData(BlockData):
    """The DERs, loads, network and chance constraints of a plant. MW, Mvar, cost per hour.

    p[t], q[t]:  power exported at the PCC
    cost[t]:     the DERs' cost
    demand[t]:   forecast of the case's own loads, beside those of the feeder file
    fleet, load[name].device, network, chance:  the parts

    `models` has one `PeriodModel` for every period of the horizon. With `coupled=False` it has
    just one, and the rows that span periods are left out, as in the range (47) and cost (60).
    """

    def build(
        self,
        *index: Any,
        plant: Plant,
        models: Sequence[PeriodModel],
        coupled: bool = True,
        chords: int | None = None,
        around: Floats | None = None,
    ) -> None:
        self.periods = [model.period for model in models]
        if len(models) != (len(plant.horizon) if coupled else 1):
            raise ValueError("give one model for each period, or a single one with coupled=False")
        period = None if coupled else self.periods[0]
        self.fleet = Fleet(plant=plant, period=period, chords=chords, around=around)
        self.load = pyo.Block([load.name for load in plant.loads], concrete=True)
        for load in plant.loads:
            block = LoadBlock(load=load, horizon=plant.horizon, periods=self.periods)
            self.load[load.name].device = block
        set_points = {t: self.fleet.set_points(t) for t in self.periods}
        self.network = NetworkBlock(models=models, set_points=set_points)
        self.chance = ChanceConstraints(models=models, set_points=set_points)
        self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)
        self.cost = pyo.Expression(self.periods, rule=dict(self.fleet.cost.items()))
        demand = {t: sum(load.device.p[t] for load in self.load.values()) for t in self.periods}
        self.demand = pyo.Expression(self.periods, rule=demand)


if TYPE_CHECKING:
    DetailedVpp: Callable[..., DetailedVppData]
