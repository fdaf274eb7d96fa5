"""The limits of single plants in a unit commitment schedule."""

import math
from collections.abc import Iterator

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.data.system.element import ReserveProvider
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.storage import GridStorage
from vppmodels.data.system.unit import ThermalUnit

#: An element, one of its limits, and by how much that is exceeded in each period.
Excess = tuple[str, str, Floats]


def reserve_excess(plant: ReserveProvider, schedule: SystemSchedule) -> Iterator[Excess]:
    """Reserves and participation against their signs and the plant's stated limits."""
    name = plant.name
    yield name, "negative participation", -schedule.participation[name].to_numpy()
    for way, table, limit in (
        ("up", schedule.reserve_up_mw, plant.reserve_up_max_mw),
        ("down", schedule.reserve_down_mw, plant.reserve_down_max_mw),
    ):
        held = table[name].to_numpy()
        yield name, f"negative {way} reserve", -held
        yield name, f"{way} reserve limit", held - _or_unlimited(limit)


def unit_excess(unit: ThermalUnit, schedule: SystemSchedule, hours: float) -> Iterator[Excess]:
    """Output, ramps, and times online and offline."""
    name = unit.name
    state, p = schedule.on[name].to_numpy(), schedule.p_mw[name].to_numpy()
    high = p + schedule.reserve_up_mw[name].to_numpy()
    low = p - schedule.reserve_down_mw[name].to_numpy()
    on = state > 0.5
    starts, stops = switches(unit, on)
    yield name, "on or off", np.abs(state - on.astype(float))
    yield name, "must run", unit.must_run - on.astype(float)
    yield name, "fixed status", 1.0 * (np.array(unit.status) == np.where(on, "off", "on"))
    least = np.broadcast_to(unit.p_min_mw, len(p))
    yield name, "greatest output", high - np.array(unit.p_max_mw) * on
    yield name, "least output", least * on - low
    yield name, "participation offline", schedule.participation[name].to_numpy() * ~on

    rise = _or_unlimited(unit.ramp_up_mw_per_hour) * hours
    fall = _or_unlimited(unit.ramp_down_mw_per_hour) * hours
    before = np.concatenate([[unit.p_initial_mw or 0.0], p[:-1]])
    high_before = np.concatenate([before[:1] + unit.reserve_up_initial_mw, high[:-1]])
    running = on & ~starts
    running[0] &= unit.p_initial_mw is not None
    yield name, "ramp up", np.where(running, high - before - rise, 0.0)
    top = high_before if unit.ramp_down_from_reserve else before
    yield name, "ramp down", np.where(running, top - low - fall, 0.0)

    def limit(given: object, default: Floats) -> Floats:
        return default if given is None else np.broadcast_to(np.array(given, float), len(p))

    first = limit(unit.startup_limit_mw, np.maximum(least, rise))
    last = limit(unit.shutdown_limit_mw, np.maximum(least, fall))
    with_reserve = limit(unit.shutdown_reserve_limit_mw, last)
    earlier = np.maximum(np.arange(len(p)) - 1, 0)
    beyond = np.maximum(before - last[earlier], high_before - with_reserve[earlier])
    yield name, "start-up limit", np.where(starts, high - first, 0.0)
    yield name, "shut-down limit", np.where(stops, beyond, 0.0)
    yield name, "least output at a start", np.where(starts, unit.startup_least_mw - p, 0.0)
    known = stops & ((np.arange(len(p)) > 0) | (unit.p_initial_mw is not None))
    yield name, "least output at a stop", np.where(known, unit.shutdown_least_mw - before, 0.0)

    held = hours_in_state(unit, on, hours)
    yield name, "least up time", np.where(stops, unit.min_up_hours - held, 0.0)
    yield name, "least down time", np.where(starts, unit.min_down_hours - held, 0.0)


def storage_excess(store: GridStorage, schedule: SystemSchedule, hours: float) -> Iterator[Excess]:
    """Rates, ramps and stored energy."""
    name = store.name
    charge, energy, spill = (
        schedule.column(f, name) for f in ("charge_mw", "energy_mwh", "spill_mw")
    )
    discharge = schedule.column("p_mw", name) + charge
    for way, power in (("charge", charge), ("discharge", discharge)):
        least, most = (np.array(getattr(store, f"{way}_{end}_mw")) for end in ("min", "max"))
        yield name, f"greatest {way}", power - most
        yield name, f"least {way}", np.maximum(np.minimum(power, least - power), -power)
        change = np.diff(power, prepend=getattr(store, f"{way}_initial_mw"))
        for side, sign in (("up", 1), ("down", -1)):
            ramp = _or_unlimited(getattr(store, f"{way}_ramp_{side}_mw_per_hour"))
            yield name, f"{way} ramp {side}", sign * change - ramp * hours
    yield (
        name,
        "charge and discharge",
        np.minimum(charge, discharge) * ~np.array(store.simultaneous),
    )
    inflow = np.array(store.inflow_mw)
    yield name, "spill", np.maximum(-spill, spill - inflow)
    before = np.concatenate([energy[-1:] if store.cyclic else [store.e_initial_mwh], energy[:-1]])
    flow = (
        charge * store.charge_efficiency - discharge / store.discharge_efficiency + inflow - spill
    )
    kept = before * (1 - np.array(store.loss_per_hour)) ** hours
    yield name, "energy balance", np.abs(energy - kept - hours * flow)
    yield name, "greatest energy", energy - store.e_max_mwh
    yield name, "least energy", np.array(store.e_min_mwh) - energy
    ends = (
        (store.e_final_mwh or 0.0) - energy[-1],
        energy[-1] - _or_unlimited(store.e_final_max_mwh),
    )
    yield name, "final energy", np.append(np.zeros(len(energy) - 1), max(ends))


def switches(unit: ThermalUnit, on: Bools) -> tuple[Bools, Bools]:
    """The periods in which the unit has just started, and those in which it has just stopped."""
    before = np.concatenate([[unit.on_initial], on[:-1]])
    return on & ~before, before & ~on


def hours_in_state(unit: ThermalUnit, on: Bools, hours: float) -> Floats:
    """How long the state of the period before had lasted when each period began."""
    state, held, result = unit.on_initial, _or_unlimited(unit.hours_initial), []
    for now in on.tolist():
        result.append(held)
        state, held = now, hours + (held if now == state else 0.0)
    return np.array(result)


def _or_unlimited(limit: float | None) -> float:
    return math.inf if limit is None else limit
