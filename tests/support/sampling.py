"""Replays a unit commitment schedule under sampled forecast errors."""

import numpy as np


def sampled_risks(system, schedule, count, seed=0):
    """For each kind of limit, how often the worst one is broken in its worst period."""
    data, rng = system.data, np.random.default_rng(seed)
    plants = [*data.units, *data.vpps]
    names = [plant.name for plant in plants]
    ratings = np.array([np.inf if k.limit_mw is None else k.limit_mw for k in data.lines])
    risks = dict.fromkeys(("reserve_up", "reserve_down", "line"), 0.0)
    for t, mixture in enumerate(system.mixtures):
        errors = dict(zip(mixture.profiles, mixture.sample(count, rng).T, strict=True))
        wind = np.column_stack([farm.p_max_mw[0] * errors[farm.profile] for farm in data.wind])
        calls = -np.outer(wind.sum(axis=1), schedule.participation.loc[t, names])
        buses = [system.bus_index(element.bus) for element in (*data.wind, *plants)]
        changes = np.hstack([wind, calls]) @ system.ptdf[:, buses].T
        flows = schedule.flow_mw.loc[t].to_numpy() + changes
        excesses = {
            "reserve_up": calls - schedule.reserve_up_mw.loc[t, names].to_numpy(),
            "reserve_down": -calls - schedule.reserve_down_mw.loc[t, names].to_numpy(),
            "line": np.abs(flows) - ratings,
        }
        for kind, excess in excesses.items():
            broken = excess > 1e-6
            # Reserve fails if any plant runs out; each line is a limit of its own.
            often = broken.mean(axis=0).max() if kind == "line" else broken.any(axis=1).mean()
            risks[kind] = max(risks[kind], float(often))
    return risks
