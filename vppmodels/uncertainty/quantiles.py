"""Quantiles of many one-dimensional Gaussian mixtures at once.

The mixtures share their ``k`` weights. Means and deviations have shape ``(k, n)``, a column for
each mixture. A deviation of 0 is a point mass.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from vppmodels.arrays import Floats

_TOLERANCE = 1e-11  # relative to the smaller tail
_EPSILON = float(np.finfo(float).eps)
_DENSITY_SCALE = 1 / np.sqrt(2 * np.pi)


def mixture_cdf(weights: Floats, means: Floats, deviations: Floats, values: Floats) -> Floats:
    """The probability that each mixture is at most its entry of ``values``."""
    result: Floats = weights @ ndtr(_scores(values - means, deviations))
    return result


def mixture_quantile(
    weights: Floats, means: Floats, deviations: Floats, probability: Floats
) -> Floats:
    """The least value at which each mixture's distribution function reaches ``probability``."""
    # The mixture's quantile lies between the least and the greatest of its components'.
    separate = means + deviations * ndtri(probability)
    if len(weights) == 1:
        return np.asarray(separate[0])
    low, high = separate.min(axis=0), separate.max(axis=0)
    if not deviations.all():
        low, high = _close_on_point_masses(weights, means, deviations, probability, low, high)
    result: Floats = high.copy()
    rows = np.flatnonzero(low < high)
    if rows.size:
        start = np.clip(weights @ separate, low, high)
        result[rows] = _newton(
            weights,
            means[:, rows],
            deviations[:, rows],
            probability[rows],
            start[rows],
            (low[rows], high[rows]),
        )
    return result


def _scores(offsets: Floats, deviations: Floats) -> Floats:
    steps = np.where(offsets >= 0, np.inf, -np.inf)
    return np.divide(offsets, deviations, out=steps, where=deviations > 0)


def _close_on_point_masses(
    weights: Floats,
    means: Floats,
    deviations: Floats,
    probability: Floats,
    low: Floats,
    high: Floats,
) -> tuple[Floats, Floats]:
    """Shut the bracket wherever the distribution jumps across the probability."""
    is_point = (deviations == 0) & (low < high)
    for component in np.flatnonzero(is_point.any(axis=1)):
        place = means[component]
        after = mixture_cdf(weights, means, deviations, place) + 4 * _EPSILON
        before = after - weights @ (is_point & (means == place))
        jumps = is_point[component] & (before < probability) & (probability <= after)
        low, high = np.where(jumps, place, low), np.where(jumps, place, high)
    return low, high


def _newton(
    weights: Floats,
    means: Floats,
    deviations: Floats,
    probability: Floats,
    value: Floats,
    bracket: tuple[Floats, Floats],
) -> Floats:
    """Algorithm 1 of the paper, bisecting wherever a step leaves the bracket or stalls."""
    low, high = bracket
    tolerance = np.maximum(_TOLERANCE * np.minimum(probability, 1 - probability), 2 * _EPSILON)
    heights = np.divide(_DENSITY_SCALE, deviations, out=np.zeros_like(means), where=deviations > 0)
    last_error = np.full_like(value, np.inf)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        while True:
            scores = _scores(value - means, deviations)
            excess = weights @ ndtr(scores) - probability
            error = np.abs(excess)
            above = excess >= 0
            low, high = np.where(above, low, value), np.where(above, value, high)
            middle = 0.5 * (low + high)
            searching = (error > tolerance) & (low < middle) & (middle < high)
            if not searching.any():
                return np.where(error > tolerance, high, value)
            step = value - excess / (weights @ (heights * np.exp(-0.5 * scores**2)))
            useful = (low < step) & (step < high) & (error < 0.5 * last_error)
            value = np.where(searching, np.where(useful, step, middle), value)
            last_error = error
