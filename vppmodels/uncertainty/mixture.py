"""A Gaussian mixture of forecast errors, (12)-(14), and quantiles of its linear combinations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.errors import InputError
from vppmodels.uncertainty.quantiles import mixture_cdf, mixture_quantile

_WEIGHT_TOLERANCE = 1e-6  # weights typed to seven digits pass
_COVARIANCE_TOLERANCE = 1e-8  # relative to the largest entry
_ROUND_OFF = 1e-15  # a variance below this share of its terms is cancellation


@dataclass(frozen=True, eq=False)
class Mixture:
    """The joint distribution of ``actual - forecast`` of some profiles, in per unit.

    Attributes:
        profiles: Names of the ``d`` entries of the error vector.
        weights: Probability of each of the ``k`` components.
        means: Shape ``(k, d)``.
        covariances: Shape ``(k, d, d)``; singular and zero matrices are allowed.

    Raises:
        InputError: With every fault of the parameters.
    """

    profiles: tuple[str, ...]
    weights: Floats
    means: Floats
    covariances: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "profiles", tuple(self.profiles))
        for name in ("weights", "means", "covariances"):
            object.__setattr__(self, name, _frozen_array(name, getattr(self, name)))
        if faults := list(self._faults()):
            raise InputError(*faults)
        object.__setattr__(self, "weights", _frozen_array("", self.weights / self.weights.sum()))

    @cached_property
    def mean(self) -> Floats:
        """The expected error of each profile."""
        return _frozen_array("", self.weights @ self.means)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the whole mixture."""
        offsets = self.means - self.mean
        within: Floats = np.tensordot(self.weights, self.covariances, axes=1)
        return _frozen_array("", within + (offsets.T * self.weights) @ offsets)

    def quantile(self, directions: ArrayLike, probability: ArrayLike) -> Floats:
        """For each row ``a`` of ``directions``, the least x with ``P(a.e <= x) >= probability``.

        ``probability`` is one number or one a row, strictly between 0 and 1.
        """
        means, deviations = self._project(directions)
        wanted = np.full(means.shape[1], probability, dtype=float)
        if not ((wanted > 0) & (wanted < 1)).all():
            raise InputError("a probability must lie strictly between 0 and 1")
        return mixture_quantile(self.weights, means, deviations, wanted)

    def cdf(self, directions: ArrayLike, values: ArrayLike) -> Floats:
        """For each row ``a`` of ``directions``, ``P(a.e <= value)``."""
        means, deviations = self._project(directions)
        return mixture_cdf(self.weights, means, deviations, np.asarray(values, dtype=float))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw ``count`` error vectors, one a row."""
        chosen = rng.choice(len(self.weights), size=count, p=self.weights)
        samples = rng.standard_normal((count, len(self.profiles)))
        for component, covariance in enumerate(self.covariances):
            variances, axes = np.linalg.eigh(covariance)
            root = axes * np.sqrt(np.maximum(variances, 0))
            root[np.diagonal(covariance) <= 0] = 0
            rows = chosen == component
            samples[rows] = self.means[component] + samples[rows] @ root.T
        return samples

    @cached_property
    def _round_off(self) -> Floats:
        return _ROUND_OFF * np.abs(np.diagonal(self.covariances, axis1=1, axis2=2))

    def _project(self, directions: ArrayLike) -> tuple[Floats, Floats]:
        """Means and standard deviations of each component along each row, both ``(k, n)``."""
        columns = np.atleast_2d(np.asarray(directions, dtype=float)).T
        variances = ((self.covariances @ columns) * columns).sum(axis=1)
        variances[variances <= self._round_off @ columns**2] = 0
        return self.means @ columns, np.sqrt(variances)

    def _faults(self) -> Iterator[str]:
        count, size = self.weights.size, len(self.profiles)
        if len(set(self.profiles)) < size:
            yield "profiles: a name is listed twice"
        if self.weights.ndim != 1 or count == 0:
            yield "weights: expected a list with one number for each component"
            return
        if np.any(self.weights < 0):
            yield "weights: none may be negative"
        if not abs(self.weights.sum() - 1) <= _WEIGHT_TOLERANCE:
            yield f"weights: they sum to {self.weights.sum():.7g}, not to 1"
        if self.means.shape != (count, size) or not np.isfinite(self.means).all():
            yield f"means: expected {count} list(s), one a component, of {size} finite number(s)"
        if self.covariances.shape != (count, size, size) or not np.isfinite(self.covariances).all():
            yield f"covariances: expected {count} finite matrices of {size} by {size}"
        elif size:
            yield from _covariance_faults(self.covariances)


def _covariance_faults(covariances: Floats) -> Iterator[str]:
    for index, matrix in enumerate(covariances):
        tolerance = _COVARIANCE_TOLERANCE * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > tolerance:
            yield f"covariances[{index}]: the matrix is not symmetric"
        elif (least := np.linalg.eigvalsh(matrix)[0]) < -tolerance:
            yield f"covariances[{index}]: not positive semidefinite (eigenvalue {least:.3g})"


def _frozen_array(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers, in lists of equal length") from None
    array.setflags(write=False)
    return array
