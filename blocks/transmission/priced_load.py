"""A load that is served only as far as it pays."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.pricing import priced
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import Demand


@declare_custom_block("PricedLoad", rule="build")
class PricedLoadData(BlockData):
    """What the load takes, in MW.

    served[t]:             0 <= served[t] <= its forecast
    p[t]:                  -served[t]
    costs["served_load"]:  -hours * sum(value[t] served[t])
    """

    def build(self, name: str, *, loads: Mapping[str, Demand], system: PowerSystem) -> None:
        load, periods = loads[name], range(len(system.horizon))
        wanted = system.wanted(load).clip(0.0).tolist()
        self.served = pyo.Var(periods, bounds={t: (0, wanted[t]) for t in periods})
        self.p = pyo.Expression(periods, rule={t: -self.served[t] for t in periods})
        value = system.horizon.hours * priced(load.value_per_mwh, self.served)
        self.costs = {"served_load": -value}


if TYPE_CHECKING:
    PricedLoad: Callable[..., PricedLoadData]
