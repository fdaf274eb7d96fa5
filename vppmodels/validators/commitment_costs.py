"""The cost of a unit commitment schedule, worked out from its tables."""

import numpy as np
from scipy.stats import norm

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import COST_PARTS, SystemSchedule
from vppmodels.data.system.schema import WindFarm
from vppmodels.data.system.unit import ThermalUnit
from vppmodels.validators.commitment_grid import components, total_error
from vppmodels.validators.commitment_units import hours_in_state, switches

_RELATIVE_ROUND_OFF = 1e-7
# The model bounds expected curtailment by chords. It may overstate it by this part of what it
# would be without any down reserve, and may never understate it.
_CHORD_ALLOWANCE = 0.03


def schedule_costs(system: PowerSystem, schedule: SystemSchedule) -> dict[str, float]:
    """The cost of the horizon by part, with the VPPs' output at `schedule.vpp_cost_per_hour`."""
    data, hours = system.data, system.horizon.hours
    costs = dict.fromkeys(COST_PARTS, 0.0)
    for unit in data.units:
        for part, cost in _unit_costs(unit, schedule, hours).items():
            costs[part] += cost
    for plant in (*data.units, *data.vpps):
        up = plant.reserve_up_cost_per_mwh * schedule.reserve_up_mw[plant.name].sum()
        down = plant.reserve_down_cost_per_mwh * schedule.reserve_down_mw[plant.name].sum()
        costs["reserve"] += hours * (up + down)
    for farm in data.wind:
        unused = system.available(farm) - schedule.p_mw[farm.name].to_numpy()
        costs["curtailment"] += hours * farm.curtailment_cost_per_mwh * unused.sum()
    costs["vpp"] = hours * schedule.vpp_cost_per_hour.to_numpy().sum()
    costs["expected_curtailment"] = _spill_cost(
        system, schedule.reserve_down_mw.sum(axis=1).tolist()
    )
    return {part: float(cost) for part, cost in costs.items()}


def cost_excess(system: PowerSystem, schedule: SystemSchedule) -> dict[str, float]:
    """By how much each part of the schedule's stated cost is wrong, beyond round-off."""
    true = schedule_costs(system, schedule)
    errors = {part: schedule.costs[part] - cost for part, cost in true.items()}
    allowance = _CHORD_ALLOWANCE * _spill_cost(system, [0.0] * len(system.horizon))
    errors["expected_curtailment"] -= min(max(errors["expected_curtailment"], 0.0), allowance)
    round_off = _RELATIVE_ROUND_OFF * float(np.nansum(np.abs(list(true.values()))))
    return {part: abs(error) - round_off for part, error in errors.items()}


def _unit_costs(unit: ThermalUnit, schedule: SystemSchedule, hours: float) -> dict[str, float]:
    on = schedule.on[unit.name].to_numpy() > 0.5
    starts, stops = switches(unit, on)
    outputs, fuel = np.array(unit.fuel_points).T
    lags, prices = np.array(unit.startup_tiers).T
    offline = hours_in_state(unit, on, hours)[starts]
    tiers = np.maximum(np.searchsorted(lags, offline + 1e-9) - 1, 0)
    return {
        "fuel": hours * np.interp(schedule.p_mw[unit.name].to_numpy()[on], outputs, fuel).sum(),
        "no_load": hours * unit.no_load_cost_per_hour * on.sum(),
        "startup": prices[tiers].sum(),
        "shutdown": unit.shutdown_cost * stops.sum(),
    }


def _spill_cost(system: PowerSystem, down_reserve: list[float]) -> float:
    """The penalty on the expected surplus beyond the down reserve."""
    cost = 0.0
    for t, mixture in enumerate(system.mixtures):
        farms = [(f, mw) for f, mw in system.error_sources(t) if isinstance(f, WindFarm)]
        if not farms:
            continue
        prices = [farm.curtailment_cost_per_mwh for farm, _ in farms]
        price = np.average(prices, weights=[mw for _, mw in farms])
        (means,), (deviations,) = components(mixture, total_error(system, t)[None])
        z = (down_reserve[t] - means) / deviations
        surplus = deviations * (norm.pdf(z) - z * norm.sf(z))
        cost += price * system.horizon.hours * (surplus @ mixture.weights)
    return float(cost)
