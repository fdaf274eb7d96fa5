"""Shares out a sample among the components of a Gaussian mixture, by EM from k-means.

The steps, the start and the stopping rule are those of scikit-learn's `GaussianMixture`. On the
400 rows of a period that class spends most of its time checking its arguments, which a backtest
would pay ten thousand times.
"""

import warnings

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.runtime.threads import one_thread

#: A profile whose errors deviate by less has none, per unit.
CONSTANT = 1e-9
#: Of each profile's variance; keeps EM off repeated values.
REGULARISATION = 1e-3
_ROWS_PER_PARAMETER = 4
# EM ends when the mean log-likelihood gains less than this, or after so many steps.
_GAIN, _STEPS = 1e-3, 100
_EMPTY = 10 * np.finfo(float).eps  # the weight of a component that has lost all its rows


def cluster(sample: Floats, seed: int, max_components: int, criterion: str) -> Floats:
    """Each row's share in each component; components are added while the criterion falls."""
    membership: Floats = np.ones((len(sample), 1))
    varying = sample[:, sample.std(axis=0) > CONSTANT]
    rows, size = varying.shape
    parameters = (size + 1) * (size + 2) // 2
    most = min(max_components, rows // (_ROWS_PER_PARAMETER * parameters))
    if size == 0 or most < 2:
        return membership
    scaled = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    price, best = np.log(rows) if criterion == "bic" else 2.0, np.inf
    for count in range(1, most + 1):
        start = membership if count == 1 else _k_means(scaled, count, seed)
        shares, likelihood = expectation_maximisation(scaled, start)
        if (score := price * (count * parameters - 1) - 2 * rows * likelihood) >= best:
            break
        best, membership = score, shares
    return membership


def expectation_maximisation(sample: Floats, membership: Floats) -> tuple[Floats, float]:
    """From a first membership by row and component, the last, and its mean log-likelihood."""
    points, before = np.ascontiguousarray(sample.T), -np.inf
    shares, likelihood = _step(points, membership.T)
    for _ in range(_STEPS):
        settled, before = abs(likelihood - before) < _GAIN, likelihood
        shares, likelihood = _step(points, shares)
        if settled:
            break
    return shares.T, likelihood


def _step(points: Floats, shares: Floats) -> tuple[Floats, float]:
    """Fit the components to their shares of the columns of `points`, and share those out anew."""
    size, count = points.shape
    totals = shares.sum(axis=1, keepdims=True) + _EMPTY
    weights = shares / totals
    offsets = points - (weights @ points.T)[..., None]
    covariances = (offsets * weights[:, None]) @ offsets.transpose(0, 2, 1)
    covariances += REGULARISATION * np.eye(size)
    misfit = (np.linalg.inv(covariances) @ offsets * offsets).sum(axis=1)
    misfit += np.linalg.slogdet(2 * np.pi * covariances)[1][:, None]
    logs = np.log(totals / count) - misfit / 2
    top = logs.max(axis=0)
    odds = np.exp(logs - top)
    sums = odds.sum(axis=0)
    return odds / sums, float((top + np.log(sums)).sum() / count)


def _k_means(sample: Floats, count: int, seed: int) -> Floats:
    # Importing scikit-learn takes a second, which studies without a history are spared.
    from sklearn import config_context
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    checked = config_context(assume_finite=True, skip_parameter_validation=True)
    with warnings.catch_warnings(), one_thread(), checked:
        warnings.simplefilter("ignore", ConvergenceWarning)
        labels = KMeans(count, n_init=1, random_state=seed).fit(sample).labels_
    return np.asarray(np.eye(count)[labels])
