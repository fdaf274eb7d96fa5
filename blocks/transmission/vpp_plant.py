"""A virtual power plant as a plant of the transmission system."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.pricing import priced
from vppmodels.blocks.transmission.vpp_reserve import Moves, VppReserve
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import VppSchedule
from vppmodels.data.system.schema import Vpp


@declare_custom_block("VppPlant", rule="build")
class VppPlantData(BlockData):
    """`count` identical VPPs that act alike. MW, and cost per hour.

    `feeder` is the block of one of them: its offer, the paper's model or the detailed one.
    A `VppSchedule` in its place makes every quantity a constant.

    p[t], cost[t]:                   count times those of the feeder
    reserve_up[t], reserve_down[t]:  count times held[way, t], within their stated limits
    reserve_sum[way, t]:             held[way, t] is that of `reserve`, a `VppReserve`

    Called energy costs its price times the mean part of the reserve that the errors call.
    """

    def build(
        self,
        name: str,
        *,
        system: PowerSystem,
        models: Mapping[str, Any],
        moves: Mapping[str, Moves],
    ) -> None:
        """A VPP holds no reserve unless it has `moves`, or its block has a reserve of its own."""
        vpp = next(vpp for vpp in system.data.vpps if vpp.name == name)
        periods, model = range(len(system.horizon)), models[name]
        if isinstance(model, VppSchedule):
            fields = model.p_mw, model.cost_per_hour, model.reserve_up_mw, model.reserve_down_mw
            one = [field.tolist() for field in fields]
        else:
            self.feeder = model
            one = [model.p, model.cost, *self._add_reserve(vpp, system, moves.get(name))]
        self.p, self.cost, self.reserve_up, self.reserve_down = (
            pyo.Expression(periods, rule={t: vpp.count * part[t] for t in periods}) for part in one
        )
        up, down = sum(self.reserve_up.values()), sum(self.reserve_down.values())
        held = vpp.reserve_up_cost_per_mwh * up + vpp.reserve_down_cost_per_mwh * down
        hours = system.horizon.hours
        self.costs = {"vpp": hours * sum(self.cost.values()), "reserve": hours * held}
        self.costs["called_energy"] = hours * sum(
            priced(price * system.called_part(vpp, way), getattr(self, f"reserve_{way}"))
            for way in ("up", "down")
            if (price := vpp.called_price(way))
        )

    def _add_reserve(self, vpp: Vpp, system: PowerSystem, moves: Moves | None) -> list[Any]:
        periods = range(len(system.horizon))
        if hasattr(self.feeder, "reserve_up"):
            given = {"up": self.feeder.reserve_up, "down": self.feeder.reserve_down}
        elif moves is not None:
            sustained = system.sustained_periods
            self.reserve = VppReserve(moves=moves, periods=periods, sustained=sustained)
            given = {"up": self.reserve.up, "down": self.reserve.down}
        else:
            return [[0.0] * len(periods)] * 2
        limits = {"up": vpp.reserve_up_max_mw, "down": vpp.reserve_down_max_mw}
        self.held = pyo.Var(list(limits), periods, bounds=(0, None))
        self.reserve_sum = pyo.Constraint(list(limits), periods)
        for (way, t), held in self.held.items():
            self.reserve_sum[way, t] = held == given[way][t]
            if (limit := limits[way]) is not None:
                held.setub(limit / vpp.count)
        return [[self.held[way, t] for t in periods] for way in limits]


if TYPE_CHECKING:
    VppPlant: Callable[..., VppPlantData]
