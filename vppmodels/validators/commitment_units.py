"""The limits of single plants in a unit commitment schedule."""

import math
from collections.abc import Iterator

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.unit import ReserveProvider, ThermalUnit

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
    yield name, "greatest output", high - unit.p_max_mw * on
    yield name, "least output", unit.p_min_mw * on - low
    yield name, "participation offline", schedule.participation[name].to_numpy() * ~on

    rise = _or_unlimited(unit.ramp_up_mw_per_hour) * hours
    fall = _or_unlimited(unit.ramp_down_mw_per_hour) * hours
    before = np.concatenate([[unit.p_initial_mw or 0.0], p[:-1]])
    high_before = np.concatenate([before[:1], high[:-1]])
    running = on & ~starts
    running[0] &= unit.p_initial_mw is not None
    yield name, "ramp up", np.where(running, high - before - rise, 0.0)
    yield name, "ramp down", np.where(running, before - low - fall, 0.0)
    first = max(unit.p_min_mw, rise) if unit.startup_limit_mw is None else unit.startup_limit_mw
    last = max(unit.p_min_mw, fall) if unit.shutdown_limit_mw is None else unit.shutdown_limit_mw
    yield name, "start-up limit", np.where(starts, high - first, 0.0)
    yield name, "shut-down limit", np.where(stops, high_before - last, 0.0)

    held = hours_in_state(unit, on, hours)
    yield name, "least up time", np.where(stops, unit.min_up_hours - held, 0.0)
    yield name, "least down time", np.where(starts, unit.min_down_hours - held, 0.0)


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
