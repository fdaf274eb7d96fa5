"""Search for the maximum of a convex function over a polytope, by alternating two LPs."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from vppmodels.solvers.polytope import Polytope
from vppmodels.solvers.program import Vector

_MOST_STEPS = 20  # a cap; the search ends once a step gains nothing


class Witness(NamedTuple):
    """A point, the function's value there, and a subgradient."""

    point: Vector
    value: float
    slope: Vector


def alternating_search(
    evaluate: Callable[[Vector], Witness],
    polytope: Polytope,
    directions: Iterable[Vector],
    *,
    stop_above: float = np.inf,
) -> Witness:
    """The best local maximum reached from the vertices that lie furthest along `directions`.

    Each step moves to the vertex that maximises the function's tangent, so no step loses value.
    The search ends at the first local maximum above `stop_above`. Its result is a lower bound
    on the maximum, never a proof.
    """
    best = None
    for direction in directions:
        found = _climb(evaluate, polytope, direction)
        if best is None or found.value > best.value:
            best = found
        if best.value > stop_above:
            break
    if best is None:
        raise ValueError("the search needs at least one direction")
    return best


def _climb(evaluate: Callable[[Vector], Witness], polytope: Polytope, direction: Vector) -> Witness:
    found = evaluate(polytope.furthest(direction).x)
    for _ in range(_MOST_STEPS):
        vertex = polytope.furthest(found.slope).x
        if found.slope @ (vertex - found.point) <= 1e-9 + 1e-6 * abs(found.value):
            break
        found = evaluate(vertex)
    return found
