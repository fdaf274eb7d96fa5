"""System reserve: fixed requirements, reserve products, and the plants' shares of the errors."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.balancing import WAYS, Balancing
from vppmodels.blocks.transmission.pricing import open_slack
from vppmodels.data.system.element import at
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import ReserveProduct
from vppmodels.data.system.unit import ThermalUnit


@declare_custom_block("Reserves", rule="build")
class ReservesData(BlockData):
    """Fixed reserve, reserve products and, in `balancing`, the reserve for errors. MW.

    part[r, i, t]:            what plant i holds for product r
    product[r, t]:            sum_i part[r, i, t] + shortfall[r, t] >= its requirement
    response[r, i, t]:        the parts of r and of faster products <= on * ramp * r's response time
    `spare[way][i][t]`:       the plant's reserve less its parts; `within` keeps it above 0
    requirement[way, t]:      sum_i spare + shortfall[way, t] >= the fixed requirement + for_errors

    What interruptible loads take counts as up reserve. `balancing` sets `for_errors[way, t]`.
    A shortfall without a price is held at 0.
    """

    def build(
        self,
        *_: object,
        system: PowerSystem,
        plants: Mapping[str, Any],
        farms: Mapping[str, Any] | None = None,
        loads: Mapping[str, Any] | None = None,
    ) -> None:
        """`plants` have `reserve_up`, `reserve_down` and, if they are switched, `on`.

        `farms` have the output `p`, and the priced `loads` have `served`.
        """
        data, periods = system.data, range(len(system.horizon))
        prices = dict.fromkeys(WAYS, data.reserve.shortfall_cost_per_mwh)
        prices |= {r.name: r.shortfall_cost_per_mwh for r in data.reserve_products}
        self.shortfall = pyo.Var(list(prices), periods, bounds=(0, None))
        slacks = {name: [self.shortfall[name, t] for t in periods] for name in prices}
        cost = sum(open_slack(slacks[r], prices[r], system.horizon.hours) for r in prices)
        self.costs = {"reserve_shortfall": cost}
        self.spare = {
            way: {i: list(getattr(p, f"reserve_{way}").values()) for i, p in plants.items()}
            for way in WAYS
        }
        self._add_products(system, plants, periods)
        self.for_errors = pyo.Expression(WAYS, periods, initialize=0.0)
        self.requirement = pyo.Constraint(WAYS, periods)
        interruptible = [loads[load.name] for load in data.loads if loads and load.interruptible]
        uncertain = {imbalance.period for imbalance in system.imbalances}
        for (way, t), for_errors in self.for_errors.items():
            if (fixed := at(getattr(data.reserve, f"{way}_mw"), t)) or t in uncertain:
                held = sum(spare[t] for spare in self.spare[way].values())
                if way == "up":
                    held += sum(load.served[t] for load in interruptible)
                self.requirement[way, t] = held + self.shortfall[way, t] - for_errors >= fixed
        self.balancing = Balancing(system=system, plants=plants, farms=farms or {}, reserves=self)
        self.costs |= self.balancing.costs

    @property
    def share(self) -> Any:
        """`share[i, t]` of `balancing`."""
        return self.balancing.share

    def shares_of(self, plant: str) -> dict[int, Any]:
        """A plant's share in each period in which its island has an error."""
        periods = dict.fromkeys(t for _, t in self.for_errors)
        return {t: self.share[plant, t] for t in periods if (plant, t) in self.share}

    def _add_products(self, system: PowerSystem, plants: Mapping[str, Any], periods: range) -> None:
        products = system.data.reserve_products
        providers = {r.name: list(plants if r.providers is None else r.providers) for r in products}
        keys = [(r, i, t) for r in providers for i in dict.fromkeys(providers[r]) for t in periods]
        self.part = pyo.Var(keys, bounds=(0, None))
        self.product = pyo.Constraint(list(providers), periods)
        self.response, self.within = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        for r in products:
            for t in periods:
                held = sum(self.part[r.name, i, t] for i in dict.fromkeys(providers[r.name]))
                self.product[r.name, t] = held + self.shortfall[r.name, t] >= at(r.mw, t)
        units = {unit.name: unit for unit in system.data.units}
        for way in WAYS:
            for i, spare in self.spare[way].items():
                own = [r for r in products if r.direction == way and (r.name, i, 0) in self.part]
                for t in periods if own else ():
                    spare[t] = spare[t] - sum(self.part[r.name, i, t] for r in own)
                    self.within[way, i, t] = spare[t] >= 0
                for r in own if i in units else ():
                    self._limit_response(r, own, units[i], plants[i].on)

    def _limit_response(
        self, product: ReserveProduct, own: list[ReserveProduct], unit: ThermalUnit, on: Any
    ) -> None:
        ramp = getattr(unit, f"ramp_{product.direction}_mw_per_hour")
        if ramp is None or (minutes := product.response_minutes) is None:
            return
        faster = [r.name for r in own if (r.response_minutes or np.inf) <= minutes]
        reach = ramp * minutes / 60
        for t in on:
            if reach < at(unit.p_max_mw, t) - at(unit.p_min_mw, t):
                parts = sum(self.part[name, unit.name, t] for name in faster)
                self.response[product.name, unit.name, t] = parts <= reach * on[t]


if TYPE_CHECKING:
    Reserves: Callable[..., ReservesData]
