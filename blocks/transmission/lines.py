"""The transmission grid in the DC approximation, with its limits."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import weighted_sum
from vppmodels.blocks.transmission.line_limits import LineLimits
from vppmodels.blocks.transmission.pricing import open_slack
from vppmodels.data.system.element import at
from vppmodels.data.system.power_system import PowerSystem

# Between so many tangents, a Gaussian margin is understated by about 1 % of the total error.
_WRITTEN_TANGENTS = 7


@declare_custom_block("Transmission", rule="build")
class TransmissionData(BlockData):
    """Power balance and line limits, in MW. Buses b and lines k are numbered as in `system`.

    bus_balance[b, t]:     supply + unserved - surplus - injection = demand; its dual is the price
    island_balance[n, t]:  the injections of each island n sum to 0
    flow_sum[k, t]:        flow[k, t] = PTDF[k] @ injection[:, t] + what phase shifters drive
    limit[k, sign, t]:     sign flow[k, t] - overload[k, t] <= the line's limit
    after outage of c:     |flow[k, t] + LODF[k, c] flow[c, t]| - overload[k, t] <= emergency limit
    under errors e:        sign flow[k, t] + the quantile of sign (PTDF[k] - R) @ (passed e)
                               - overload[k, t] <= the line's limit

    R is the mean of PTDF[k] over the plants that balance, weighted by their shares. With a price
    for outages, `outage_overload[k, t]` is at least the sum of the line's excesses after them.
    A slack without a price is held at 0; freeing it explains an infeasibility.

    `cuts` finds the limits that a solution breaks. Unless `lazy`, they are also written out for
    other solvers: `limit`, and the last two kinds in `written`, the errors' by a few tangents.
    """

    def build(
        self,
        *_: object,
        system: PowerSystem,
        supply: Sequence[tuple[str, Any]],
        shares: Sequence[tuple[str, Any]] = (),
        passed: Mapping[tuple[int, int], Any] | None = None,
        lazy: bool = False,
    ) -> None:
        """`supply` and `shares` pair a bus with an output, or a share of the error, by period.

        `passed` is that of `Balancing`; without it, all of every error passes.
        """
        self.system, self._periods = system, range(len(system.horizon))
        self._shares, self._passed = list(shares), dict((passed or {}).items())
        self.costs: dict[str, Any] = {}
        self._add_balances(supply)
        self._add_overloads()
        self.flow = pyo.Var(pyo.Any, dense=False)
        self.flow_sum, self.limit = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        self.written = pyo.Block()
        if not lazy:
            self._write_limits()
            self._write_outages()
            self._write_margins()

    def cuts(self) -> LineLimits:
        """The finder of broken limits, for one solve."""
        return LineLimits(self, self.system, self._shares, self._passed)

    def flow_of(self, k: int, t: int) -> Any:
        """The variable for the flow on a line, which is made when it is first asked for."""
        if (k, t) not in self.flow_sum:
            grid = self.system.grids[t]
            injections = [self.injection[b, t] for b in range(len(grid.islands))]
            total = weighted_sum(grid.factors(np.array([k]))[0], injections, grid.loop_flows[k])
            self.flow_sum[k, t] = total == self.flow[k, t]
        return self.flow[k, t]

    def flows(self) -> Floats:
        """The solved flow of every line, by line and period."""
        values = [injection.value for injection in self.injection.values()]
        injections = np.reshape(values, (-1, len(self._periods)))
        return np.hstack([g.flows(injections[:, [t]]) for t, g in enumerate(self.system.grids)])

    def _add_balances(self, supply: Sequence[tuple[str, Any]]) -> None:
        system, buses = self.system, range(len(self.system.buses))
        at_bus: list[list[Any]] = [[] for _ in buses]
        for bus, output in supply:
            at_bus[system.bus_index(bus)].append(output)
        self.injection = pyo.Var(buses, self._periods)
        penalties, hours = system.data.penalties, system.horizon.hours
        for name, part, most in zip(
            ("unserved", "surplus"), ("shedding", "surplus"), slack_limits(system), strict=True
        ):
            slack = pyo.Var(buses, self._periods)
            self.add_component(name, slack)
            for index, entry in slack.items():
                entry.bounds = (0, float(most[index]))
            price = getattr(penalties, f"{part}_per_mwh")
            by_bus = ([slack[b, t] for t in self._periods] for b in buses)
            self.costs[part] = sum(open_slack(entries, price, hours) for entries in by_bus)
        self.bus_balance = pyo.Constraint(buses, self._periods)
        self.island_balance = pyo.Constraint(pyo.Any)
        for (b, t), injection in self.injection.items():
            net = sum(output[t] for output in at_bus[b]) + self.unserved[b, t] - self.surplus[b, t]
            self.bus_balance[b, t] = net - injection == float(system.demand[b, t])
        for t, grid in enumerate(system.grids):
            for island in range(grid.islands.max() + 1):
                members = np.flatnonzero(grid.islands == island).tolist()
                self.island_balance[island, t] = sum(self.injection[b, t] for b in members) == 0

    def _add_overloads(self) -> None:
        system, lines = self.system, self.system.data.lines
        after_outage = system.data.penalties.outage_overload_per_mwh
        summed = range(len(lines) if after_outage is not None and len(system.outages) else 0)
        self.overload = pyo.Var(range(len(lines)), self._periods, bounds=(0, None))
        self.outage_overload = pyo.Var(summed, self._periods, bounds=(0, None))
        prices: list[tuple[Any, int, Any]] = [
            (self.overload, k, system.overload_price(line)) for k, line in enumerate(lines)
        ]
        prices += [(self.outage_overload, k, after_outage) for k in summed]
        self.costs["overload"] = sum(
            open_slack((slack[k, t] for t in self._periods), price, system.horizon.hours)
            for slack, k, price in prices
        )

    def _write_limits(self) -> None:
        for k, t in np.argwhere(np.isfinite(self.system.ratings)).tolist():
            for sign in (1, -1):
                loaded = sign * self.flow_of(k, t) - self.overload[k, t]
                self.limit[k, sign, t] = loaded <= float(self.system.ratings[k, t])

    def _write_outages(self) -> None:
        system, written = self.system, self.written
        written.excess = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
        written.outage, written.excess_sum = pyo.ConstraintList(), pyo.ConstraintList()
        for t, grid in enumerate(system.grids if len(system.outages) else ()):
            lost, factors = grid.outage_factors(system.outages)
            for k in np.flatnonzero(np.isfinite(system.emergency_ratings[:, t])).tolist():
                rating, excesses = float(system.emergency_ratings[k, t]), []
                for c, factor in zip(lost.tolist(), factors[k].tolist(), strict=True):
                    after = self.flow_of(k, t) + factor * self.flow_of(c, t)
                    slack = written.excess[k, c, t] if self.outage_overload else self.overload[k, t]
                    excesses.append(slack)
                    for sign in (1, -1):
                        written.outage.add(sign * after - slack <= rating)
                if self.outage_overload:
                    written.excess_sum.add(sum(excesses) <= self.outage_overload[k, t])

    def _write_margins(self) -> None:
        self.written.margin = pyo.ConstraintList()
        limits = self.cuts()
        for g in range(len(self.system.imbalances)):
            rows = limits.tangents(g, _WRITTEN_TANGENTS)
            for places, weights, upper in zip(rows.places, rows.weights, rows.upper, strict=True):
                terms = [limits.expressions[j] for j in places]
                self.written.margin.add(weighted_sum(weights, terms) <= upper)


def slack_limits(system: PowerSystem) -> tuple[Floats, Floats]:
    """By bus and period, the most that can be shed, and the most that can be in surplus."""
    data = system.data
    taken, given = system.demand.clip(0.0), (-system.demand).clip(0.0)
    for unit in data.units:
        given[system.bus_index(unit.bus)] += system.series(unit.p_max_mw)
    for farm in data.wind:
        given[system.bus_index(farm.bus)] += system.available(farm).clip(0.0)
        taken[system.bus_index(farm.bus)] -= system.series(farm.p_min_mw).clip(max=0.0)
    for store in data.storage:
        given[system.bus_index(store.bus)] += system.series(store.discharge_max_mw)
        taken[system.bus_index(store.bus)] += system.series(store.charge_max_mw)
    for vpp in data.vpps:  # its range is not known here
        taken[system.bus_index(vpp.bus)] = given[system.bus_index(vpp.bus)] = np.inf
    return taken, given


@declare_custom_block("Interfaces", rule="build")
class InterfacesData(BlockData):
    """Limits on sums of flows and outputs at the forecast, in MW.

    limit[n, side, t]:  min - overload[n, t] <= the weighted sum <= max + overload[n, t]
    """

    def build(
        self, *_: object, system: PowerSystem, network: Any, plants: Mapping[str, Any]
    ) -> None:
        """`network` is the `Transmission`, and `plants` have the output `p`."""
        data, periods = system.data, range(len(system.horizon))
        number = {line.name: k for k, line in enumerate(data.lines)}
        self.overload = pyo.Var([n.name for n in data.interfaces], periods, bounds=(0, None))
        self.limit = pyo.Constraint(pyo.Any)
        cost = 0.0
        for n in data.interfaces:
            slacks = [self.overload[n.name, t] for t in periods]
            cost = cost + open_slack(slacks, n.overload_cost_per_mwh, system.horizon.hours)
            for t, slack in enumerate(slacks):
                total = sum(w * network.flow_of(number[k], t) for k, w in n.lines.items())
                total += sum(w * plants[i].p[t] for i, w in n.plants.items())
                if n.min_mw is not None:
                    self.limit[n.name, "min", t] = total + slack >= at(n.min_mw, t)
                if n.max_mw is not None:
                    self.limit[n.name, "max", t] = total - slack <= at(n.max_mw, t)
        self.costs = {"overload": cost}


if TYPE_CHECKING:
    Transmission: Callable[..., TransmissionData]
    Interfaces: Callable[..., InterfacesData]
