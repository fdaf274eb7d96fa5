"""A scheduled virtual power plant in real time."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.pricing import priced
from vppmodels.data.system.power_system import PowerSystem

_NO_RESERVE_MW = 1e-6


@declare_custom_block("VppCalls", rule="build")
class VppCallsData(BlockData):
    """The calls on the reserve of a `VppPlant` whose schedule was decided before. MW, hours.

    p[t]:                            the scheduled p[t] + called_up[t] - called_down[t]
    reserve_up[t], reserve_down[t]:  what is left of the reserve that is held
    within[way, t]:                  called[t] <= held[t]
    sustain[way]:                    sum(called[t] / held[t]) <= the periods that it must last

    The last is written only for a schedule of constants. The costs are the schedule's, and the
    price of the called energy.
    """

    def build(self, name: str, *, system: PowerSystem, scheduled: Mapping[str, Any]) -> None:
        vpp = next(vpp for vpp in system.data.vpps if vpp.name == name)
        plant, periods = scheduled[name], range(len(system.horizon))
        self.within, self.sustain = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        cost = 0.0
        for way in ("up", "down"):
            held = getattr(plant, f"reserve_{way}")
            called = pyo.Var(periods, bounds=(0, None), initialize=0)
            self.add_component(f"called_{way}", called)
            left = pyo.Expression(periods, rule={t: held[t] - called[t] for t in periods})
            self.add_component(f"reserve_{way}", left)
            if plant.component("held") is None:
                self._limit_calls(way, called, [pyo.value(mw) for mw in held.values()], system)
            else:
                for t in periods:
                    self.within[way, t] = left[t] >= 0
            cost += priced(vpp.called_price(way), called)
        outputs = {t: plant.p[t] + self.called_up[t] - self.called_down[t] for t in periods}
        self.p = pyo.Expression(periods, rule=outputs)
        self.cost = pyo.Expression(periods, rule=dict(plant.cost.items()))
        self.costs = plant.costs | {"called_energy": system.horizon.hours * cost}

    def _limit_calls(self, way: str, called: Any, held: list[float], system: PowerSystem) -> None:
        parts = [called[t] / mw for t, mw in enumerate(held) if mw > _NO_RESERVE_MW]
        for t, mw in enumerate(held):
            called[t].setub(mw if mw > _NO_RESERVE_MW else 0.0)
        if len(parts) > (longest := system.sustained_periods or len(held)):
            self.sustain[way] = sum(parts) <= longest


if TYPE_CHECKING:
    VppCalls: Callable[..., VppCallsData]
