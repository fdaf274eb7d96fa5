"""The true optimum of a fleet: a textbook model of each device, from its keys alone.

It uses SciPy and nothing of vppmodels, so it shares no approximation with the blocks.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Device:
    """Columns with bounds and costs, constraints on them, and the output `output @ columns`."""

    def __init__(self, der, periods, hours, profiles=None):
        self.periods, self.hours, self.profiles = periods, hours, profiles or {}
        self.lower, self.upper, self.cost, self.binary, self.rows = [], [], [], [], []
        self.fixed_cost = der.cost_per_hour * hours * periods
        self.terms = getattr(self, f"_{der.kind}")(der)
        self.output = self.matrix(self.terms)
        self.cost = np.concatenate(self.cost) + hours * der.cost_per_mwh * self.output.sum(axis=0)
        self.lower, self.upper, self.binary = map(
            np.concatenate, (self.lower, self.upper, self.binary)
        )
        matrices = [self.matrix(terms) for terms, _, _ in self.rows]
        self.constraints = sparse.vstack([sparse.csr_array((0, len(self.cost))), *matrices]).tocsr()
        self.sides = [
            np.concatenate([[], *(np.broadcast_to(row[side], periods) for row in self.rows)])
            for side in (1, 2)
        ]

    def best(self, prices):
        """The most profitable output, and its cost."""
        objective = self.cost - self.hours * prices @ self.output
        # Charging and discharging at once can only pay where a price is not positive.
        result = milp(
            objective,
            constraints=LinearConstraint(self.constraints, *self.sides),
            bounds=Bounds(self.lower, self.upper),
            integrality=self.binary * (prices.min() <= 0),
            options={"mip_rel_gap": 1e-6},
        )
        assert result.success, result.message
        return self.output @ result.x, self.cost @ result.x + self.fixed_cost

    def columns(self, lower, upper, cost=0.0, *, binary=False):
        for kept, value in zip(
            (self.lower, self.upper, self.cost, self.binary),
            (lower, upper, self.hours * cost, binary),
            strict=True,
        ):
            kept.append(np.broadcast_to(value, self.periods).astype(float))
        return len(self.lower) - 1

    def matrix(self, terms):
        """`terms` has a factor for some groups of columns: a matrix, or numbers for a diagonal."""
        count = sum(np.size(part) for part in self.lower) // self.periods
        factors = [terms.get(group, 0.0) for group in range(count)]
        dense = [
            f if np.ndim(f) == 2 else np.diag(np.broadcast_to(f, self.periods)) for f in factors
        ]
        return sparse.csr_array(np.hstack(dense))

    def state(self, start, kept, lower, upper, gains, inflow=0.0):
        """state[t] = kept[t] state[t-1] + gains @ columns + inflow[t]"""
        kept, state = np.broadcast_to(kept, self.periods), self.columns(lower, upper)
        level = inflow + kept * start * (np.arange(self.periods) == 0)
        step = np.eye(self.periods) - np.diag(kept[1:], -1)
        self.rows.append(({state: step} | {k: -v for k, v in gains.items()}, level, level))

    def _storage(self, der, share=1.0, start=None, floor=None):
        taken, given = -der.p_min_mw * share, der.p_max_mw * share
        charge = self.columns(0, taken, der.charge_cost_per_mwh)
        discharge = self.columns(0, given, der.discharge_cost_per_mwh)
        if der.p_max_mw > 0:
            way = self.columns(0, 1, binary=True)
            self.rows.append(({charge: 1, way: taken}, -np.inf, taken))
            self.rows.append(({discharge: 1, way: -given}, -np.inf, 0))
        if floor is None:
            floor = np.full(self.periods, der.e_min_mwh)
            floor[-1] = max(der.e_min_mwh, der.e_final_mwh or 0)
        gains = {
            charge: self.hours * der.charge_efficiency,
            discharge: -self.hours / der.discharge_efficiency,
        }
        kept = (1 - der.self_discharge_per_hour) ** (self.hours * (np.asarray(share) > 0))
        self.state(der.e_initial_mwh if start is None else start, kept, floor, der.e_max_mwh, gains)
        return {charge: -1, discharge: 1}

    def _ev(self, der):
        assert der.self_discharge_per_hour == 0
        edges = np.clip(
            self.hours * np.arange(self.periods + 1), der.arrival_hour, der.departure_hour
        )
        rate, floor = -der.p_min_mw * der.charge_efficiency, np.full(self.periods, der.e_min_mwh)
        later = der.departure_hour - edges[-1]
        floor[-1] = max(der.e_min_mwh, (der.e_final_mwh or 0) - rate * later)
        start = max(der.e_initial_mwh, floor[-1] - rate * (edges[-1] - edges[0]))
        return self._storage(der, np.diff(edges) / self.hours, start, floor)

    def _hvac(self, der):
        """A cooler that can always keep its band."""
        kept, drawn = np.exp(-self.hours / der.time_constant_hours), self.columns(0, der.demand_mw)
        gains = {drawn: -(1 - kept) * der.kelvin_per_mwh * der.time_constant_hours}
        band, outdoor = (der.indoor_min_c, der.indoor_max_c), np.array(der.outdoor_c)
        self.state(der.indoor_initial_c, kept, *band, gains, (1 - kept) * outdoor)
        return {drawn: -1}

    def _heat_chp(self, der):
        power = self.columns(der.p_min_mw, der.p_max_mw)
        boiler = self.columns(0, der.boiler_mw, der.boiler_cost_per_mwh)
        floor = der.tank_initial_mwh * (np.arange(self.periods) == self.periods - 1)
        gains = {power: self.hours * der.heat_per_mw, boiler: self.hours}
        kept, demand = (1 - der.tank_loss_per_hour) ** self.hours, np.array(der.heat_mw)
        self.state(der.tank_initial_mwh, kept, floor, der.tank_mwh, gains, -self.hours * demand)
        return {power: 1}

    def _pv(self, der):
        weather = self.profiles.get(getattr(der, "profile", None), 1.0)
        most = np.clip(weather * der.p_max_mw, 0, der.p_max_mw)
        power = self.columns(np.minimum(der.p_min_mw, most), most)
        if der.ramp_mw_per_hour is not None:
            assert getattr(der, "p_initial_mw", None) is None
            step = np.eye(self.periods) - np.eye(self.periods, k=-1)
            step[0], limit = 0, der.ramp_mw_per_hour * self.hours
            self.rows.append(({power: step}, -limit, limit))
        if der.cost_per_mw2h:
            # Tangents lie below the cost, so the optimum is not understated.
            square = self.columns(0, np.inf, der.cost_per_mw2h)
            for point in np.linspace(der.p_min_mw, der.p_max_mw, 17):
                self.rows.append(({square: 1, power: -2 * point}, -(point**2), np.inf))
        return {power: 1}

    _wind = _chp = _pv


def best_schedules(ders, days, hours):
    """The fleet's best output on each price day, by day and period, and its cost on each."""
    outputs, costs = np.zeros(days.shape), np.zeros(len(days))
    for der in ders:
        device = Device(der, days.shape[1], hours)
        for row, prices in enumerate(days):
            p, cost = device.best(prices)
            outputs[row] += p
            costs[row] += cost
    return outputs, costs
