"""A wind farm, or any other curtailable source, in the transmission system."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.pricing import priced
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import WindFarm


@declare_custom_block("WindOutput", rule="build")
class WindOutputData(BlockData):
    """Scheduled output in MW. A curtailed farm lets through the part p / available of its wind.

    p[t]:                  min(p_min[t], available[t]) <= p[t] <= available[t]
    costs["curtailment"]:  price * hours * sum(available[t] - p[t])
    costs["fuel"]:         hours * sum(cost[t] p[t])
    """

    def build(self, name: str, *, farms: Mapping[str, WindFarm], system: PowerSystem) -> None:
        farm, hours = farms[name], system.horizon.hours
        available = system.available(farm)
        least, most = np.minimum(farm.p_min_mw, available).tolist(), available.tolist()
        self.p = pyo.Var(range(len(most)), bounds=dict(enumerate(zip(least, most, strict=True))))
        price = farm.curtailment_cost_per_mwh * hours
        self.costs = {
            "curtailment": price * sum(most) - priced(price, self.p),
            "fuel": hours * priced(farm.cost_per_mwh, self.p),
        }


if TYPE_CHECKING:
    WindOutput: Callable[..., WindOutputData]
