"""Power transfer distribution factors of the DC load flow."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from vppmodels.arrays import Floats, Ints

_ROUND_OFF = 1e-10


def transfer_factors(ends: Ints, reactances: Floats, bus_count: int) -> Floats:
    """Flow on each line, by row, for a unit injected at each bus and taken out at bus 0.

    `ends` has a row (from, to) for each line. The lines must connect all buses.
    """
    count = len(reactances)
    factors = np.zeros((count, bus_count))
    if count == 0:
        return factors
    entries = np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), ends.ravel())
    incidence = coo_array(entries, shape=factors.shape).tocsc()[:, 1:]
    weighted = diags_array(1 / reactances) @ incidence
    factors[:, 1:] = splu((incidence.T @ weighted).tocsc()).solve(weighted.T.toarray()).T
    factors[np.abs(factors) < _ROUND_OFF] = 0.0
    return factors
