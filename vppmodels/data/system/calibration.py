"""Widens a system's fitted errors until their sum has the tails that its history has.

A mixture is fitted to errors that are already bounded, and is then cut at the farms' bounds again.
With many farms it also misses how often they all fail together. Both leave the sum too narrow.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.vpp_misses import past_errors
from vppmodels.uncertainty import Mixture
from vppmodels.uncertainty.fitting import error_samples

_DRAWS, _STEPS = 4000, 8
# A tail at the farms' very bounds would take an endless stretch.
_WITHIN_BOUNDS, _MOST_STRETCH = 0.97, 3.0


def calibrated(system: PowerSystem) -> PowerSystem:
    """The system with each period's mixture stretched and moved, but never made narrower."""
    uncertainty, times = system.data.uncertainty, system.horizon.times
    if not (uncertainty and uncertainty.calibrate and system.mixtures) or system.history.empty:
        return system
    profiles, weights = system.mixtures[0].profiles, system.error_weights
    farms = np.isin(profiles, [str(farm.profile) for farm in system.data.wind])
    if not farms.any():
        return system
    forecasts = np.array([system.horizon.profile(name) for name in profiles])
    history, usual = uncertainty.split(system.history, times)[0], weights.mean(axis=1)
    level = history[[f"{name}_forecast" for name in profiles]] @ (usual * farms)
    totals = {"all_forecast": level, "all_actual": level + past_errors(history, profiles) @ usual}
    size = np.abs(usual).sum() or 1.0  # the search for like periods expects per unit
    ahead = pd.DataFrame({"all": (usual * farms) @ forecasts / size}, index=times)
    tails, mixtures = [system.risk("reserve_up"), 1 - system.risk("reserve_down")], {}
    for periods, samples in error_samples(pd.DataFrame(totals) / size, ahead):
        for t, sample in zip(periods.tolist(), samples, strict=True):
            room = np.array([-forecasts[:, t], (1 - forecasts[:, t]).clip(min=0)])
            bounds = np.where(farms, room * (forecasts[:, t] > 0), [[-np.inf], [np.inf]])
            wanted = size * np.quantile(sample, tails)
            mixtures[t] = _widened(system.mixtures[t], usual, bounds, tails, wanted)
    return replace(system, mixtures=tuple(mixtures[t] for t in range(len(times))))


def _widened(
    mixture: Mixture, weights: Floats, bounds: Floats, tails: list[float], wanted: Floats
) -> Mixture:
    """So that the quantiles `tails` of `weights @ errors`, cut at `bounds`, span `wanted`."""
    apart = mixture.sample(_DRAWS, np.random.default_rng(0)) - mixture.mean

    def quantiles(centre: Floats, stretch: float) -> Floats:
        return np.asarray(np.quantile((centre + stretch * apart).clip(*bounds) @ weights, tails))

    centre, stretch = mixture.mean, 1.0
    found, together = quantiles(centre, stretch), mixture.covariance @ weights
    used = weights != 0
    reach = _WITHIN_BOUNDS * np.sort(bounds[:, used] * weights[used], axis=0).sum(axis=1)
    low, high = wanted.clip(*reach)
    target = np.array([min(found[0], low), max(found[1], high)])
    if np.array_equal(target, found) or not (np.ptp(found) > 0 and together @ weights > 0):
        return mixture
    for _ in range(_STEPS):
        stretch = min(stretch * np.ptp(target) / max(np.ptp(found), 1e-9), _MOST_STRETCH)
        moved = np.mean(target - quantiles(centre, stretch))
        centre = centre + moved * together / (together @ weights)
        found = quantiles(centre, stretch)
    means = centre + stretch * (mixture.means - mixture.mean)
    return replace(mixture, means=means, covariances=stretch**2 * mixture.covariances)
