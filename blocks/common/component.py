"""What the blocks share: fast linear expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.solvers.constraint_matrix import finite, weighted_sum

__all__ = ["farthest_corner", "finite", "weighted_sum"]


def farthest_corner(weights: ArrayLike, high: Sequence[Any], low: Sequence[Any]) -> list[Any]:
    """The corner of the box between `low` and `high` at which `weights @ corner` is greatest."""
    rising = (np.asarray(weights) > 0).tolist()
    return [top if up else bottom for up, top, bottom in zip(rising, high, low, strict=True)]
