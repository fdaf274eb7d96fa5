"""A storage plant on the transmission grid."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.transmission.pricing import priced
from vppmodels.data.horizon import Horizon
from vppmodels.data.system.element import at
from vppmodels.data.system.storage import GridStorage

_WAYS = ("charge", "discharge")


@declare_custom_block("StoragePlant", rule="build")
class StoragePlantData(BlockData):
    """Charge, discharge and spill in MW, and the energy at the end of each period in MWh.

    p[t]:               discharge[t] - charge[t]
    balance[t]:         energy[t] = (1 - loss)^h energy[t-1]
                            + h (eta_c charge[t] - discharge[t] / eta_d + inflow[t] - spill[t])
    rate[way, t, end]:  least * running[way, t] <= charge[t] or discharge[t] <= most * running
    one_way[t]:         running[charge, t] + running[discharge, t] <= 1
    ramp[way, t]:       -down h <= the change of charge, or of discharge <= up h

    The binaries `running` exist only where a least rate or `one_way` needs them.
    """

    def build(self, name: str, *, stores: Mapping[str, GridStorage], horizon: Horizon) -> None:
        store, hours, periods = stores[name], horizon.hours, range(len(horizon))
        for key, low, high in (
            ("charge", 0.0, store.charge_max_mw),
            ("discharge", 0.0, store.discharge_max_mw),
            ("spill", 0.0, store.inflow_mw),
            ("energy", store.e_min_mwh, store.e_max_mwh),
        ):
            bounds = {t: (at(low, t), at(high, t)) for t in periods}
            self.add_component(key, pyo.Var(periods, bounds=bounds))
        self.p = pyo.Expression(
            periods, rule={t: self.discharge[t] - self.charge[t] for t in periods}
        )
        self._add_energy(store, hours, periods)
        self._add_modes(store, periods)
        self._add_ramps(store, hours, periods)
        cost = (
            priced(store.charge_cost_per_mwh, self.charge)
            + priced(store.discharge_cost_per_mwh, self.discharge)
            + priced(store.spill_cost_per_mwh, self.spill)
            + priced(store.holding_cost_per_mwh_hour, self.energy)
        )
        self.costs = {"storage": hours * cost}

    def _add_energy(self, store: GridStorage, hours: float, periods: range) -> None:
        last = self.energy[periods[-1]]
        last.setlb(max(last.lb, store.e_final_mwh or 0.0))
        if store.e_final_max_mwh is not None:
            last.setub(min(last.ub, store.e_final_max_mwh))
        self.balance = pyo.Constraint(periods)
        for t in periods:
            before = self.energy[t - 1] if t else last if store.cyclic else store.e_initial_mwh
            gained = at(store.charge_efficiency, t) * self.charge[t] + at(store.inflow_mw, t)
            spent = self.discharge[t] / at(store.discharge_efficiency, t) + self.spill[t]
            kept = (1 - at(store.loss_per_hour, t)) ** hours
            self.balance[t] = self.energy[t] == kept * before + hours * (gained - spent)

    def _add_modes(self, store: GridStorage, periods: range) -> None:
        least = {"charge": store.charge_min_mw, "discharge": store.discharge_min_mw}
        exclusive = {
            t
            for t in periods
            if not at(store.simultaneous, t) and self.charge[t].ub and self.discharge[t].ub
        }
        modes = [(w, t) for w in _WAYS for t in periods if t in exclusive or at(least[w], t)]
        self.running = pyo.Var(modes, domain=pyo.Binary)
        self.rate = pyo.Constraint(modes, ["least", "most"])
        for (way, t), running in self.running.items():
            power = self.component(way)[t]
            self.rate[way, t, "most"] = power <= power.ub * running
            if floor := at(least[way], t):
                self.rate[way, t, "least"] = power >= floor * running
        self.one_way = pyo.Constraint(periods)
        for t in sorted(exclusive):
            self.one_way[t] = sum(self.running[way, t] for way in _WAYS) <= 1

    def _add_ramps(self, store: GridStorage, hours: float, periods: range) -> None:
        self.ramp = pyo.Constraint(_WAYS, periods)
        for way in _WAYS:
            up, down = (getattr(store, f"{way}_ramp_{d}_mw_per_hour") for d in ("up", "down"))
            if up is None and down is None:
                continue
            power, initial = self.component(way), getattr(store, f"{way}_initial_mw")
            low, high = (None if r is None else s * r * hours for r, s in ((down, -1), (up, 1)))
            for t in periods:
                self.ramp[way, t] = (low, power[t] - (power[t - 1] if t else initial), high)


if TYPE_CHECKING:
    StoragePlant: Callable[..., StoragePlantData]
