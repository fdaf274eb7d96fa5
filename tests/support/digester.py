"""A file of kinds whose block has rows and costs of no standard form."""

import numpy as np
import pyomo.environ as pyo

from vppmodels import Der, DerData, register_der


class Digester(Der):
    """An engine with gas for `gas_mwh` in any two periods, which wears as its output moves."""

    kind: str = "digester"
    gas_mwh: float
    wear_per_mw: float = 0.0

    def coupling_excess(self, p, horizon):
        burnt = horizon.hours * (p + np.append(0.0, p[:-1]))
        return super().coupling_excess(p, horizon) | {"gas": burnt - self.gas_mwh}

    def hourly_cost(self, p, horizon):
        wear = self.wear_per_mw * np.abs(np.diff(p, prepend=p[0])) / horizon.hours
        return super().hourly_cost(p, horizon) + wear


@register_der(Digester)
class DigesterBlockData(DerData):
    def constrain_period(self, der, horizon, t):
        self.add_component(
            f"excitation_{t}", pyo.Constraint(expr=self.total_q[t] <= self.total_p[t])
        )

    def couple_periods(self, der, horizon):
        p, rows = self.total_p, pyo.ConstraintList()
        self.coupling.rows = rows
        moved = self.coupling.moved = pyo.Var(self.periods[1:])
        rows.add(horizon.hours * p[0] <= der.gas_mwh)
        for t in self.periods[1:]:
            rows.add(horizon.hours * (p[t - 1] + p[t]) <= der.gas_mwh)
            rows.add(moved[t] >= p[t] - p[t - 1])
            rows.add(moved[t] >= p[t - 1] - p[t])
            self.cost[t] += der.wear_per_mw * moved[t] / horizon.hours
