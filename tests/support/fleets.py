"""Seeded fleets of unlike DERs, for a day that starts at midnight."""

from unittest.mock import patch

import numpy as np

from vppmodels import Ev, Hvac, Storage
from vppmodels.data.ders import kinds


def batteries(count, periods=24, seed=0):
    """1 to 6 hours, 85 to 95 % each way, 20 to 80 % full, and as full at the end."""
    rng, found = np.random.default_rng([seed, 0]), []
    for number in range(count):
        power = rng.uniform(0.005, 0.05)
        energy, efficiency = power * rng.uniform(1, 6), rng.uniform(0.85, 0.95)
        stored = energy * rng.uniform(0.2, 0.8)
        found.append(
            Storage(
                name=f"battery{number}",
                p_max_mw=power,
                e_max_mwh=energy,
                e_initial_mwh=stored,
                e_final_mwh=stored,
                charge_efficiency=efficiency,
                discharge_efficiency=efficiency,
                self_discharge_per_hour=rng.uniform(0, 1e-3),
                discharge_cost_per_mwh=rng.uniform(0, 5),
            )
        )
    return found


def cars(count, periods=24, seed=0, *, to_grid=False):
    """Stays of 2 to 12 hours that begin at any time, some before the day or ending after it."""
    rng, found = np.random.default_rng([seed, 1]), []
    for number in range(count):
        power, arrival = rng.choice([0.0037, 0.0074, 0.011, 0.022]), rng.uniform(-3, 22)
        stay, capacity = rng.uniform(2, 12), rng.uniform(0.04, 0.09)
        stored = capacity * rng.uniform(0.15, 0.5)
        needed = min(0.92 * power * stay * rng.uniform(0.2, 0.8), 0.9 * capacity - stored)
        found.append(
            Ev(
                name=f"car{number}",
                p_min_mw=-power,
                p_max_mw=power * to_grid,
                arrival_hour=arrival,
                departure_hour=arrival + stay,
                e_max_mwh=capacity,
                e_min_mwh=0.1 * capacity,
                e_initial_mwh=stored,
                e_final_mwh=stored + needed,
                charge_efficiency=0.92,
                discharge_efficiency=0.92,
            )
        )
    return found


def coolers(count, periods=24, seed=0):
    """Buildings with time constants of 2 to 12 hours, on a day of 24 to 34 degrees."""
    rng, found = np.random.default_rng([seed, 2]), []
    hours = (np.arange(periods) + 0.5) * 24 / periods
    for number in range(count):
        power, constant = rng.uniform(0.01, 0.06), rng.uniform(2, 12)
        low, band = rng.uniform(19, 22), rng.uniform(2, 4)
        found.append(
            Hvac(
                name=f"cooler{number}",
                demand_mw=power,
                indoor_min_c=low,
                indoor_max_c=low + band,
                indoor_initial_c=low + band * rng.uniform(0.2, 0.8),
                outdoor_c=tuple(29 + 5 * np.cos((hours - 15) * np.pi / 12)),
                time_constant_hours=constant,
                kelvin_per_mwh=rng.uniform(16, 30) / (constant * power),
                power_factor=rng.uniform(0.9, 1),
            )
        )
    return found


def heat_led_chps(count, periods=24, seed=0, *, boiler=False):
    """Units with a tank of 1 to 6 hours of their heat."""
    with patch.dict(kinds._KINDS):  # so that no other test finds their kind
        from support.heat_chp import HeatChp

    rng, found = np.random.default_rng([seed, 3]), []
    hours = (np.arange(periods) + 0.5) * 24 / periods
    for number in range(count):
        power, ratio = rng.uniform(0.02, 0.1), rng.uniform(1.1, 1.8)
        shape = 1 + 0.35 * np.cos((hours - rng.uniform(5, 10)) * np.pi / 6)
        tank = power * ratio * rng.uniform(1, 6)
        found.append(
            HeatChp(
                name=f"chp{number}",
                p_max_mw=power,
                cost_per_mwh=rng.uniform(90, 150),
                heat_mw=tuple(power * ratio * rng.uniform(0.3, 0.65) * shape),
                heat_per_mw=ratio,
                tank_mwh=tank,
                tank_initial_mwh=tank * rng.uniform(0.2, 0.8),
                tank_loss_per_hour=rng.uniform(0, 0.02),
                boiler_mw=power * ratio * boiler,
                boiler_cost_per_mwh=rng.uniform(35, 50),
            )
        )
    return found


def digesters(count, seed=0):
    """Engines whose gas limits any two periods together, and whose wear is a cost of their own."""
    with patch.dict(kinds._KINDS):
        from support.digester import Digester

    rng = np.random.default_rng([seed, 4])
    return [
        Digester(
            name=f"gas{number}", p_max_mw=size, gas_mwh=size * hours, cost_per_mwh=60, wear_per_mw=2
        )
        for number, (size, hours) in enumerate(rng.uniform((0.02, 1.5), (0.1, 3.5), (count, 2)))
    ]
