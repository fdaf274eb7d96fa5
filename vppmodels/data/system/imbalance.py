"""The forecast errors that one island must balance in one period, in MW."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from vppmodels.arrays import Floats, Ints
from vppmodels.data.system.schema import Demand, Vpp, WindFarm
from vppmodels.data.system.vpp_misses import Misses
from vppmodels.uncertainty import Mixture

# So many quasi-random draws place a 5 % tail to about 0.1 points.
_DRAWS = 2**14
# The slope of a sampled quantile is the mean of the draws this many ranks to either side of it.
_NEIGHBOURS = 128
# Bounds that cut off less than this leave the mixture, whose quantiles are exact, as it is.
_NEGLIGIBLE_MASS = 2e-5
_STEP = 1e-5  # of a finite difference, relative to the weights


@dataclass(frozen=True, eq=False)
class Imbalance:
    """What each of `sources`, at `buses`, injects above its forecast.

    That is `scales` times the error of its profile, which is `columns` of the `mixture`, cut to lie
    between `lowest` and `highest`: a farm gives neither less than 0 nor more than its rating.
    A VPP has the scale 0, and its `misses` by its place among the sources.
    """

    period: int
    island: int
    sources: tuple[WindFarm | Demand | Vpp, ...]
    buses: Ints
    mixture: Mixture
    columns: Ints
    scales: Floats
    lowest: Floats
    highest: Floats
    misses: Mapping[int, Misses] = field(default_factory=dict)

    @cached_property
    def loading(self) -> Floats:
        """MW of each source, by row, for a unit error of each profile."""
        return self.scales[:, None] * np.eye(len(self.mixture.profiles))[self.columns]

    @cached_property
    def is_cut(self) -> bool:
        """Whether bounds or misses matter. If so, the distribution is that of `draws`."""
        if self.misses:
            return True
        bounded = np.isfinite(self.lowest)
        rows = self.loading[bounded]
        below = self.mixture.cdf(rows, self.lowest[bounded] - 1e-9) if len(rows) else 0.0
        above = 1 - self.mixture.cdf(rows, self.highest[bounded]) if len(rows) else 0.0
        return bool(np.sum(below + above) > _NEGLIGIBLE_MASS)

    @property
    def draws(self) -> Floats:
        """Equally likely errors, by source and draw."""
        return _draws(self)

    def quantile(self, weights: Floats, probability: float) -> float:
        """The quantile of `weights @ errors`."""
        if not self.is_cut:
            return float(self.mixture.quantile(weights @ self.loading, probability)[0])
        rank = _rank(probability)
        return float(np.partition(weights @ self.draws, rank)[rank])

    def design_error(self, weights: Floats, probability: float) -> Floats:
        """The mean errors at which `weights @ errors` is its quantile: the quantile's gradient."""
        if self.is_cut:
            sums, rank = weights @ self.draws, _rank(probability)
            reach = min(_NEIGHBOURS, rank, _DRAWS - 1 - rank)
            order = np.argpartition(sums, [rank - reach, rank, rank + reach])
            errors = self.draws[:, order[rank - reach : rank + reach + 1]].mean(axis=1)
            level = sums[order[rank]]
        else:
            step = _STEP * np.abs(weights).max() * np.eye(len(weights))
            rows = np.vstack([weights, weights + step, weights - step]) @ self.loading
            level, *around = self.mixture.quantile(rows, probability)
            errors = np.subtract(*np.reshape(around, (2, -1))) / max(2 * step[0, 0], 1e-300)
        return np.asarray(errors * level / total if (total := weights @ errors) else errors)

    def ceiling(self, weights: Floats, probability: float) -> Floats:
        """For each row of `weights`, Cantelli's bound on the quantile, which is quick to find."""
        mean, covariance = self._moments
        variances = np.maximum(((weights @ covariance) * weights).sum(axis=1), 0.0)
        return np.asarray(weights @ mean + np.sqrt(variances * probability / (1 - probability)))

    def mean_surplus(self, levels: Floats) -> Floats:
        """The mean of what the sum of all errors has above each level."""
        if self.is_cut:
            return np.asarray(np.maximum(self.draws.sum(axis=0) - levels[:, None], 0).mean(axis=1))
        mixture, total = self.mixture, self.loading.sum(axis=0)
        spread = np.sqrt(np.maximum(mixture.covariances @ total @ total, 1e-24))
        z = (mixture.means @ total - levels[:, None]) / spread
        parts = spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        return np.asarray(parts @ mixture.weights)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        if self.is_cut:
            return self.draws.mean(axis=1), np.atleast_2d(np.cov(self.draws))
        loading = self.loading
        return loading @ self.mixture.mean, loading @ self.mixture.covariance @ loading.T


def _rank(probability: float) -> int:
    return max(math.ceil(probability * _DRAWS) - 1, 0)


@lru_cache(maxsize=96)  # two days of two islands; a long horizon would fill the memory
def _draws(imbalance: Imbalance) -> Floats:
    mixture = imbalance.mixture
    picks, normals = _quasi_random(len(mixture.profiles))
    chosen = np.searchsorted(np.cumsum(mixture.weights)[:-1], picks)
    errors = np.empty_like(normals)
    for component, covariance in enumerate(mixture.covariances):
        variances, axes = np.linalg.eigh(covariance)
        # The widest axis takes the first coordinate, which is the most evenly spread.
        root = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
        rows = chosen == component
        errors[rows] = mixture.means[component] + normals[rows] @ root.T
    uncut = imbalance.loading @ errors.T
    draws: Floats = uncut.clip(imbalance.lowest[:, None], imbalance.highest[:, None])
    if imbalance.misses:
        own, tie_breaks = np.random.default_rng(0).permuted(np.tile(_scores(), (2, 1)), axis=1)
        system = _scores()[np.lexsort((tie_breaks, draws.sum(axis=0))).argsort()]
        for j, misses in imbalance.misses.items():
            draws[j] = misses.at(imbalance.period, system, own)
    return draws


@cache
def _scores() -> Floats:
    """The normal score of each rank among the draws."""
    return np.asarray(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))


@cache
def _quasi_random(size: int) -> tuple[Floats, Floats]:
    """Uniform numbers that pick a component, and standard normal vectors."""
    from scipy.stats.qmc import Sobol

    points = Sobol(size + 1, seed=0).random(_DRAWS).clip(1e-12, 1 - 1e-12)
    return points[:, 0], ndtri(points[:, 1:])
