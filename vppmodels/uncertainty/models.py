"""What the margins need of a distribution of forecast errors, and two that are no mixture."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.uncertainty.mixture import Mixture

# Sorting 8 MB at a time keeps a large feeder's limits times a sample out of memory.
_VALUES_AT_ONCE = 1_000_000


@runtime_checkable
class ErrorModel(Protocol):
    """The errors `actual - forecast` of some profiles in one period, in per unit."""

    @property
    def profiles(self) -> tuple[str, ...]:
        """The names of the entries of the error vector `e`."""

    def quantile(self, directions: ArrayLike, probability: ArrayLike) -> Floats:
        """For each row `a`, a value that `a @ e` stays under with its `probability`.

        `probability` is one number, or one a row.
        """

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` error vectors, one a row."""


@dataclass(frozen=True, eq=False)
class Empirical:
    """The rows of `errors`, all equally likely."""

    profiles: tuple[str, ...]
    errors: Floats

    def quantile(self, directions: ArrayLike, probability: ArrayLike) -> Floats:
        """The least value of `a @ e` that this share of the rows stays at or under."""
        rows, count = np.atleast_2d(np.asarray(directions, float)), len(self.errors)
        shares = np.broadcast_to(probability, len(rows))
        # Rounded, or 0.07 of 100 rows would be 8 of them.
        ranks = (np.ceil(np.round(shares * count, 9)).astype(int) - 1).clip(0, count - 1)
        found, step = np.empty(len(rows)), max(_VALUES_AT_ONCE // count, 1)
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            ordered = np.sort(rows[part] @ np.transpose(self.errors))
            found[part] = ordered[np.arange(len(ordered)), ranks[part]]
        return found

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw rows, with replacement."""
        return np.asarray(rng.choice(self.errors, count))


@dataclass(frozen=True, eq=False)
class MomentBound:
    """Every distribution with the mean and covariance of `mixture`, which gives the samples."""

    mixture: Mixture

    @property
    def profiles(self) -> tuple[str, ...]:
        """Those of the mixture."""
        return self.mixture.profiles

    def quantile(self, directions: ArrayLike, probability: ArrayLike) -> Floats:
        """Cantelli's bound: the mean, and `sqrt(p / (1 - p))` standard deviations."""
        rows, level = np.atleast_2d(np.asarray(directions, float)), np.asarray(probability, float)
        variances = (rows @ self.mixture.covariance * rows).sum(axis=1).clip(min=0)
        return np.asarray(rows @ self.mixture.mean + np.sqrt(variances * level / (1 - level)))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw from the mixture."""
        return self.mixture.sample(count, rng)


@dataclass(frozen=True, eq=False)
class SharedRisk:
    """A model whose quantiles leave each limit a `share` of the risk of all limits together."""

    model: ErrorModel
    share: float

    @property
    def profiles(self) -> tuple[str, ...]:
        """Those of the model."""
        return self.model.profiles

    def quantile(self, directions: ArrayLike, probability: ArrayLike) -> Floats:
        """The model's quantile at `1 - share * (1 - probability)`."""
        return self.model.quantile(
            directions, 1 - self.share * (1 - np.asarray(probability, float))
        )

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw from the model."""
        return self.model.sample(count, rng)
