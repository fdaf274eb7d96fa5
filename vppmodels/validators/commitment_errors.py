"""The chance that forecast errors break a limit, from the normal distribution or by counting."""

import numpy as np
from scipy.special import ndtr

from vppmodels.arrays import Floats
from vppmodels.data.system.imbalance import Imbalance
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.data.system.schema import WindFarm

ROUND_OFF_MW = 1e-5


def passed_parts(system: PowerSystem, schedule: SystemSchedule, group: Imbalance) -> Floats:
    """The part of each source's error that reaches the grid."""
    t = group.period
    return np.array(
        [
            schedule.p_mw.at[t, s.name] / system.available(s)[t] if isinstance(s, WindFarm) else 1.0
            for s in group.sources
        ]
    )


def components(group: Imbalance, weights: Floats) -> tuple[Floats, Floats]:
    """Mean and standard deviation of each row of `weights @ errors`, by row and component."""
    mixture, directions = group.mixture, weights @ group.loading
    variances = np.einsum("ni,kij,nj->nk", directions, mixture.covariances, directions)
    return directions @ mixture.means.T, np.sqrt(np.maximum(variances, 1e-24))


def chance_above(group: Imbalance, weights: Floats, levels: Floats) -> Floats:
    """For each row of `weights`, the chance that `weights @ errors` exceeds its level."""
    levels = levels + ROUND_OFF_MW
    if not group.is_cut:
        means, deviations = components(group, weights)
        return np.asarray(ndtr((means - levels[:, None]) / deviations) @ group.mixture.weights)
    draws, chances = group.draws, np.zeros(len(levels))
    for row in np.flatnonzero(~(np.abs(weights) @ np.abs(draws).max(axis=1) <= levels)):
        chances[row] = 1 - np.mean(weights[row] @ draws <= levels[row])
    return chances
