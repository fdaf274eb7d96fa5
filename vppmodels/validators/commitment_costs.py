"""The cost of a unit commitment schedule, worked out from its tables."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtr

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import COST_PARTS, SystemSchedule
from vppmodels.data.system.schema import WindFarm
from vppmodels.data.system.unit import ThermalUnit
from vppmodels.validators.commitment_errors import components, passed_parts
from vppmodels.validators.commitment_units import hours_in_state, switches

_RELATIVE_ROUND_OFF = 1e-7
# The model bounds expected curtailment by chords. It may overstate it by this part of what it
# would be without any down reserve, and may never understate it.
_CHORD_ALLOWANCE = 0.03


def schedule_costs(system: PowerSystem, schedule: SystemSchedule) -> dict[str, float]:
    """The cost of the horizon by part, with the VPPs' output at `schedule.vpp_cost_per_hour`."""
    data, hours = system.data, system.horizon.hours
    costs = dict.fromkeys(COST_PARTS, 0.0)

    def paid(price: Any, table: str, name: str) -> float:
        return 0.0 if price is None else hours * (schedule.column(table, name) * price).sum()

    for unit in data.units:
        for part, cost in _unit_costs(unit, schedule, hours).items():
            costs[part] += cost
    for plant in (*data.units, *data.vpps):
        up = plant.reserve_up_cost_per_mwh * schedule.reserve_up_mw[plant.name].sum()
        down = plant.reserve_down_cost_per_mwh * schedule.reserve_down_mw[plant.name].sum()
        costs["reserve"] += hours * (up + down)
    for vpp, way in product(data.vpps, ("up", "down")):
        held, called = getattr(vpp, f"reserve_{way}_cost_per_mwh"), vpp.called_price(way)
        costs["reserve"] += paid(held, f"called_{way}_mw", vpp.name)
        costs["called_energy"] += paid(called, f"called_{way}_mw", vpp.name)
        if called:
            expected = called * system.called_part(vpp, way)
            costs["called_energy"] += paid(expected, f"reserve_{way}_mw", vpp.name)
    for farm in data.wind:
        unused = system.available(farm) - schedule.p_mw[farm.name].to_numpy()
        costs["curtailment"] += hours * farm.curtailment_cost_per_mwh * unused.sum()
        costs["fuel"] += paid(farm.cost_per_mwh, "p_mw", farm.name)
    for store in data.storage:
        costs["storage"] += (
            paid(store.charge_cost_per_mwh, "charge_mw", store.name)
            + paid(store.discharge_cost_per_mwh, "charge_mw", store.name)
            + paid(store.discharge_cost_per_mwh, "p_mw", store.name)
            + paid(store.spill_cost_per_mwh, "spill_mw", store.name)
            + paid(store.holding_cost_per_mwh_hour, "energy_mwh", store.name)
        )
    costs["link"] = sum(paid(k.cost_per_mwh, "link_mw", k.name) for k in data.links)
    costs["served_load"] -= sum(paid(d.value_per_mwh, "served_mw", d.name) for d in data.loads)
    for part, table, name, price in priced_slacks(system):
        costs[part] += paid(price, table, name)
    costs["vpp"] = hours * schedule.vpp_cost_per_hour.to_numpy().sum()
    costs["expected_curtailment"] = _spill_cost(system, schedule, 1.0)
    return {part: float(cost) for part, cost in costs.items()}


def priced_slacks(system: PowerSystem) -> Iterator[tuple[str, str, str, Any]]:
    """Every limit that could give way: part of the cost, table, column, and price or None."""
    data, penalties = system.data, system.data.penalties
    for bus in system.buses:
        yield "shedding", "shed_mw", bus, penalties.shedding_per_mwh
        yield "surplus", "surplus_mw", bus, penalties.surplus_per_mwh
    for way in ("up", "down"):
        yield "reserve_shortfall", "shortfall_mw", way, data.reserve.shortfall_cost_per_mwh
    for r in data.reserve_products:
        yield "reserve_shortfall", "shortfall_mw", r.name, r.shortfall_cost_per_mwh
    for line in data.lines:
        yield "overload", "overload_mw", line.name, system.overload_price(line)
        yield "overload", "outage_overload_mw", line.name, penalties.outage_overload_per_mwh
    for n in data.interfaces:
        yield "overload", "interface_overload_mw", n.name, n.overload_cost_per_mwh


def cost_excess(system: PowerSystem, schedule: SystemSchedule) -> dict[str, float]:
    """By how much each part of the schedule's stated cost is wrong, beyond round-off."""
    true = schedule_costs(system, schedule)
    errors = {part: schedule.costs[part] - cost for part, cost in true.items()}
    allowance = _CHORD_ALLOWANCE * _spill_cost(system, schedule, 0.0)
    errors["expected_curtailment"] -= min(max(errors["expected_curtailment"], 0.0), allowance)
    round_off = _RELATIVE_ROUND_OFF * float(np.nansum(np.abs(list(true.values()))))
    return {part: abs(error) - round_off for part, error in errors.items()}


def _unit_costs(unit: ThermalUnit, schedule: SystemSchedule, hours: float) -> dict[str, float]:
    on = schedule.on[unit.name].to_numpy() > 0.5
    starts, stops = switches(unit, on)
    p = schedule.p_mw[unit.name].to_numpy()
    curves = {t: np.array(unit.fuel_curve(t)) for t in np.flatnonzero(on).tolist()}
    fuel = sum(np.interp(p[t], curve[:, 0], curve[:, 1]) for t, curve in curves.items())
    lags, prices = np.array(unit.startup_tiers).T
    offline = hours_in_state(unit, on, hours)[starts]
    tiers = np.maximum(np.searchsorted(lags, offline + 1e-9) - 1, 0)
    return {
        "fuel": hours * fuel,
        "no_load": hours * (on * unit.no_load_cost_per_hour).sum(),
        "startup": prices[tiers].sum(),
        "shutdown": unit.shutdown_cost * stops.sum(),
    }


def _spill_cost(system: PowerSystem, schedule: SystemSchedule, part: float) -> float:
    """The penalty on the expected surplus beyond a part of the down reserve."""
    cost = 0.0
    for group in system.imbalances:
        sizes = zip(group.sources, group.scales, strict=True)
        farms = [(f.curtailment_cost_per_mwh, mw) for f, mw in sizes if isinstance(f, WindFarm)]
        if not any(price for price, _ in farms):
            continue
        price = np.average([price for price, _ in farms], weights=[mw for _, mw in farms])
        plants = [plant.name for plant in system.balancing_plants(group)]
        down = part * schedule.reserve_down_mw.loc[group.period, plants].sum()
        passed = np.average(passed_parts(system, schedule, group), weights=np.abs(group.scales))
        if group.is_cut:
            surplus = np.maximum(passed * group.draws.sum(axis=0) - down, 0.0).mean()
        else:
            (means,), (deviations,) = components(group, np.full((1, len(group.sources)), passed))
            z = (down - means) / deviations
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            surplus = (deviations * (density - z * ndtr(-z))) @ group.mixture.weights
        cost += price * system.horizon.hours * surplus
    return float(cost)
