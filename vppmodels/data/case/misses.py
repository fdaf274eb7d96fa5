"""By how much a plant misses its schedule when an error is larger than its margin.

Only the margins count, not what else the DERs may have spare, so a miss is estimated high.
"""

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.data.case.power_margins import PowerMargins

#: Equally likely values that stand for a period's misses; they resolve a tail of 1 %.
LEVELS = 100
_DRAWS_A_LEVEL = 80


def miss_mw(plant: Plant, period: int, errors: Floats) -> Floats:
    """What the plant gives above its schedule, for each row of per-unit `errors`.

    That is the shortage beyond its upward margin, as a negative number, or else what its loads
    fail to take beyond its downward margin. A surplus of its renewables is curtailed.
    """
    model = plant.errors[period]
    margins = PowerMargins.of(plant, period, model)
    available, most, least = margins.bounds(plant.confidences()["power"])
    (floor, forecast), (lowest, highest) = margins.renewable_range, margins.dispatchable_range
    up = forecast - available + max(highest - most, 0.0)
    down = max(-least - floor - lowest, 0.0)
    forecasts = np.array([plant.horizon.profile(name)[period] for name in model.profiles])
    shortage, surplus = margins.errors @ np.maximum(errors, -np.abs(forecasts)).T
    return np.asarray(np.where(shortage > up, up - shortage, np.maximum(surplus - down, 0.0)))


def miss_levels(plant: Plant) -> Floats | None:
    """By period, `LEVELS` equally likely misses in rising order; None without errors."""
    if plant.uncertainty is None or not plant.mixtures:
        return None
    rng, count = np.random.default_rng(plant.uncertainty.seed), LEVELS * _DRAWS_A_LEVEL
    draws = [miss_mw(plant, t, m.sample(count, rng)) for t, m in enumerate(plant.period_errors)]
    return np.asarray(np.sort(draws).reshape(len(draws), LEVELS, -1).mean(axis=2).round(6))
