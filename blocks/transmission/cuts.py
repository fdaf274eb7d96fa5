"""Constraints that are too many to write out, and are worked out when a solution breaks them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from vppmodels.arrays import Floats, Ints

#: Well above the solvers' tolerance, and well below the validator's.
BROKEN_MW = 2e-6
# Tangents only approach a curved limit, and a sampled one is rough. After this many, each new one
# asks for a further 0.1 % of the margin, which ends the approach within a few more.
_EXACT_TANGENTS, _CAUTION = 2, 1e-3


def caution(tries: int) -> float:
    """The factor on a limit's margin, after it has been broken so many times."""
    return 1 + _CAUTION * max(tries - _EXACT_TANGENTS + 1, 0)


class Rows:
    """Collects constraints `weights @ values[places] <= upper`."""

    def __init__(self) -> None:
        self.places: list[Ints] = []
        self.weights: list[Floats] = []
        self.upper: list[float] = []

    def add(self, places: Sequence[ArrayLike], weights: Sequence[ArrayLike], upper: float) -> None:
        """Add one, given in parts."""
        self.places.append(np.hstack(places))
        self.weights.append(np.hstack(weights))
        self.upper.append(float(upper))


class Cuts(ABC):
    """Finds the constraints that the values of its `expressions` break. It serves one solve."""

    def __init__(self) -> None:
        self.expressions: list[Any] = []

    def watch(self, expressions: Iterable[Any]) -> Ints:
        """Add linear expressions, and return their places."""
        first = len(self.expressions)
        self.expressions += expressions
        return np.arange(first, len(self.expressions))

    def violated(self, values: Floats, near: float = 0.0) -> tuple[csr_array, Floats] | None:
        """`matrix @ values <= upper` for the limits that are broken, or all but the part `near`."""
        rows = Rows()
        self.find(values, rows, near)
        if not rows.upper:
            return None
        starts = np.cumsum([0, *map(len, rows.places)])
        entries = np.concatenate(rows.weights), np.concatenate(rows.places), starts
        return csr_array(entries, shape=(len(rows.upper), len(values))), np.array(rows.upper)

    @abstractmethod
    def find(self, values: Floats, rows: Rows, near: float) -> None:
        """Add those constraints to `rows`."""
