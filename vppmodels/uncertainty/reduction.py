"""A few paths in place of many."""

import numpy as np
from scipy.spatial.distance import cdist

from vppmodels.arrays import Floats, Ints


def forward_selection(points: Floats, probabilities: Floats, count: int) -> tuple[Ints, Floats]:
    """At most `count` rows of `points`, each with the probability of the rows nearest to it.

    Each choice is the one that most lowers the mean distance to the nearest chosen row: Heitsch
    and Römisch, "Scenario reduction algorithms in stochastic programming", 2003.
    """
    distances, nearest = cdist(points, points), np.full(len(points), np.inf)
    chosen: list[int] = []
    while len(chosen) < count and (not chosen or probabilities @ nearest > 0):
        chosen.append(int((np.minimum(distances, nearest) @ probabilities).argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    owners = distances[chosen].argmin(axis=0)
    return np.array(chosen), np.bincount(owners, probabilities, len(chosen)).astype(float)
