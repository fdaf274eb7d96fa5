"""Replays a unit commitment schedule under sampled forecast errors."""

import numpy as np


def sampled_risks(system, schedule, count, seed=0):
    """For each kind of limit, how often the worst one is broken in its worst period."""
    data, rng = system.data, np.random.default_rng(seed)
    plants = [*data.units, *data.vpps]
    names = [plant.name for plant in plants]
    risks = dict.fromkeys(("reserve_up", "reserve_down", "line"), 0.0)
    for t, mixture in enumerate(system.mixtures):
        errors = dict(zip(mixture.profiles, mixture.sample(count, rng).T, strict=True))
        wind = np.column_stack([_let_through(system, schedule, f, t, errors) for f in data.wind])
        calls = -np.outer(wind.sum(axis=1), schedule.participation.loc[t, names])
        buses = [system.bus_index(element.bus) for element in (*data.wind, *plants)]
        changes = np.hstack([wind, calls]) @ system.ptdf[:, buses].T
        flows = schedule.flow_mw.loc[t].to_numpy() + changes
        spare = {}
        for way in ("up", "down"):
            spare[way] = getattr(schedule, f"reserve_{way}_mw").loc[t, names].to_numpy()
            for product in data.reserve_products:
                if product.direction == way:
                    spare[way] = (
                        spare[way] - schedule.product_mw[product.name].loc[t, names].to_numpy()
                    )
        excesses = {
            "reserve_up": calls - spare["up"],
            "reserve_down": -calls - spare["down"],
            "line": np.abs(flows) - system.ratings[:, t],
        }
        for kind, excess in excesses.items():
            broken = excess > 1e-6
            # Reserve fails if any plant runs out; each line is a limit of its own.
            often = broken.mean(axis=0).max() if kind == "line" else broken.any(axis=1).mean()
            risks[kind] = max(risks[kind], float(often))
    return risks


def _let_through(system, schedule, farm, t, errors):
    """What a farm gives above its schedule, if it lets through a fixed part of its wind."""
    forecast, size = system.available(farm)[t], farm.p_max_mw[0]
    error = errors.get(farm.profile, 0 * next(iter(errors.values())))
    if not forecast:
        return 0 * error
    scheduled = schedule.p_mw.loc[t, farm.name]
    return np.clip(forecast + size * error, 0, size) * scheduled / forecast - scheduled
