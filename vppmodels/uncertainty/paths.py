"""Paths of errors over a horizon: each period's distribution, joined through ranks.

A template of paths gives the dependence between periods and profiles. Draws from each period's
model are then put in the template's order, profile by profile (the Schaake shuffle).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from vppmodels.arrays import Floats
from vppmodels.uncertainty.mixture import Mixture
from vppmodels.uncertainty.models import ErrorModel

# The part of a path's variance that is a blend of all days, and not its own day's. Without it
# there would be only as many paths as days; with much more, whole bad days would be lost.
_BLENDED = 0.25


def joined(models: Sequence[ErrorModel], template: Floats, rng: np.random.Generator) -> Floats:
    """Draws of each period's model, in the order of `template`: by path, period and profile."""
    paths = np.empty_like(template)
    for period, model in enumerate(models):
        ordered = np.sort(model.sample(len(template), rng), axis=0)
        np.put_along_axis(paths[:, period], template[:, period].argsort(axis=0), ordered, axis=0)
    return paths


def like_past_days(scores: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A template with the dependence that `scores` have, by day, period and profile."""
    days, known = len(scores), np.isfinite(scores)
    ranks = np.where(known, scores, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
    normal = ndtri(np.where(known, (ranks + 0.5) / known.sum(axis=0).clip(min=1), 0.5))
    # A gap takes the values of the day before, which keeps its periods dependent on each other.
    for day in [*range(days), *range(days)]:
        normal[day] = np.where(known[day], normal[day], normal[day - 1])
    blend = np.tensordot(rng.standard_normal((count, days)), normal, axes=1) / np.sqrt(days)
    template = np.sqrt(1 - _BLENDED) * normal[np.arange(count) % days] + np.sqrt(_BLENDED) * blend
    # Where no day had an error, the order is left to chance.
    return np.asarray(template + 1e-9 * rng.standard_normal(template.shape))


def persistent(
    mixtures: Sequence[Mixture], correlation: float, count: int, rng: np.random.Generator
) -> Floats:
    """Paths with each period's mixture, driven by normal variables of this lag-one correlation.

    One variable picks the component, and the others the place within it.
    """
    size = len(mixtures[0].profiles)
    paths, drivers = np.empty((count, len(mixtures), size)), rng.standard_normal((count, size + 1))
    for period, mixture in enumerate(mixtures):
        chosen = np.cumsum(mixture.weights)[:-1].searchsorted(ndtr(drivers[:, 0]))
        variances, axes = np.linalg.eigh(mixture.covariances)
        roots = (axes * np.sqrt(variances.clip(min=0))[:, None]) @ axes.transpose(0, 2, 1)
        offsets = np.einsum("nij,nj->ni", roots[chosen], drivers[:, 1:])
        paths[:, period] = mixture.means[chosen] + offsets
        fresh = rng.standard_normal(drivers.shape)
        drivers = correlation * drivers + np.sqrt(1 - correlation**2) * fresh
    return paths
