"""What the blocks share: fast linear expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression

_NEGLIGIBLE = 1e-12


def weighted_sum(weights: ArrayLike, terms: Sequence[Any], constant: float = 0.0) -> Any:
    """`constant + weights @ terms` without the zero terms; always a Pyomo expression."""
    monomials: list[Any] = [float(constant)]
    others = []
    for weight, term in zip(np.asarray(weights, dtype=float).tolist(), terms, strict=True):
        if abs(weight) <= _NEGLIGIBLE:
            continue
        if term.is_variable_type():
            monomials.append(MonomialTermExpression((weight, term)))
        else:
            others.append(weight * term)
    return sum(others, LinearExpression(monomials))


def farthest_corner(weights: ArrayLike, high: Sequence[Any], low: Sequence[Any]) -> list[Any]:
    """The corner of the box between `low` and `high` at which `weights @ corner` is greatest."""
    rising = (np.asarray(weights) > 0).tolist()
    return [top if up else bottom for up, top, bottom in zip(rising, high, low, strict=True)]


def finite(bound: float) -> float | None:
    """A bound as Pyomo wants it: a plain float, or None for none."""
    return float(bound) if np.isfinite(bound) else None
