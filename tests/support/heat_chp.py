"""A file of kinds: a heat-led CHP unit, whose heat store is written in constraints of its own."""

import numpy as np
import pyomo.environ as pyo

from vppmodels import Der, DerData, register_der


class HeatChp(Der):
    """Its heat, and that of a boiler, meets `heat_mw` through a tank that ends as it began."""

    kind: str = "heat_chp"
    heat_mw: tuple[float, ...]
    heat_per_mw: float
    tank_mwh: float
    tank_initial_mwh: float
    tank_loss_per_hour: float = 0.0
    boiler_mw: float = 0.0
    boiler_cost_per_mwh: float = 0.0

    def coupling_excess(self, p, horizon):
        kept, low, high, excess = self.kept(horizon), *[self.tank_initial_mwh] * 2, []
        for t, (output, demand) in enumerate(zip(p, self.heat_mw, strict=True)):
            gain = horizon.hours * (self.heat_per_mw * output - demand)
            low, high = kept * low + gain, kept * high + gain + horizon.hours * self.boiler_mw
            floor = self.tank_initial_mwh if t == len(p) - 1 else 0.0
            excess.append(max(floor - high, low - self.tank_mwh))
            low, high = max(low, floor), min(high, self.tank_mwh)
        return super().coupling_excess(p, horizon) | {"tank": np.array(excess)}

    def kept(self, horizon):
        return (1 - self.tank_loss_per_hour) ** horizon.hours


@register_der(HeatChp)
class HeatChpBlockData(DerData):
    def couple_periods(self, der, horizon):
        own, before = self.coupling, der.tank_initial_mwh
        own.tank = pyo.Var(self.periods, bounds=(0, der.tank_mwh))
        own.boiler = pyo.Var(self.periods, bounds=(0, der.boiler_mw))
        own.balance = pyo.ConstraintList()
        for t in self.periods:
            heat = der.heat_per_mw * self.total_p[t] + own.boiler[t] - der.heat_mw[t]
            own.balance.add(own.tank[t] == der.kept(horizon) * before + horizon.hours * heat)
            self.cost[t] += der.boiler_cost_per_mwh * own.boiler[t]
            before = own.tank[t]
        own.balance.add(before >= der.tank_initial_mwh)
