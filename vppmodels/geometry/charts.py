"""Polygons inscribed in the circular limits of capability charts."""

from collections.abc import Iterable

import numpy as np

from vppmodels.geometry.polygon import Polygon

SIDES = 16  # gives up at most 1.9 % of a rating


def inscribed_circle(
    radius: float,
    *,
    p_cuts: Iterable[float] = (),
    q_cuts: Iterable[float] = (),
    q_centre: float = 0,
) -> Polygon:
    """A polygon inside the circle about (0, `q_centre`).

    It has extra vertices where the circle meets the given values of P and Q, so a chart cut
    there keeps its exact corners and reaches rated power.
    """
    if radius <= 0:
        return Polygon.hull([(0.0, q_centre)])
    angles = np.linspace(0, 2 * np.pi, SIDES, endpoint=False)
    points = [(radius * np.cos(a), radius * np.sin(a)) for a in angles]
    for p in p_cuts:
        if abs(p) <= radius:
            points += [(p, side * np.sqrt(radius**2 - p**2)) for side in (-1, 1)]
    for q in np.subtract(list(q_cuts), q_centre):
        if abs(q) <= radius:
            points += [(side * np.sqrt(radius**2 - q**2), q) for side in (-1, 1)]
    return Polygon.hull(np.round(np.add(points, (0.0, q_centre)), 14))
