"""Projection of a convex set on a plane, from its support points."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vppmodels.solvers.program import Vector

#: Gives the image of a point that is farthest along a direction, and the point; None if empty.
Support = Callable[[Vector], tuple[Vector, Vector] | None]


@dataclass(frozen=True, eq=False)
class Projection:
    """Boundary points `images` in the plane, counter-clockwise, and the `points` behind them.

    Their convex hull lies inside the true projection, which reaches at most `error` beyond any
    of its edges. Both arrays have no rows if the set is empty.
    """

    images: Vector
    points: Vector
    error: float


def project(support: Support, tolerance: float) -> Projection:
    """Push every edge outward until none moves by more than `tolerance` times the set's width."""
    ring = []
    for direction in ((1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)):
        found = support(np.array(direction))
        if found is None:
            return Projection(np.zeros((0, 2)), np.zeros((0, 0)), 0.0)
        ring.append(found)
    width = float(np.ptp([image for image, _ in ring], axis=0).max())
    enough = max(tolerance * width, 1e-9)
    error, at = 0.0, 0
    # Walking once around keeps each solve close to the one before, which suits a warm start.
    while at < len(ring):
        start, end = ring[at][0], ring[(at + 1) % len(ring)][0]
        length = math.dist(start, end)
        if length > 1e-9:
            normal = np.array([end[1] - start[1], start[0] - end[0]]) / length
            found = support(normal)
            gain = 0.0 if found is None else float(normal @ (found[0] - start))
            if found is not None and gain > enough:
                ring.insert(at + 1, found)
                continue
            error = max(error, gain)
        at += 1
    images, points = zip(*ring, strict=True)
    return Projection(np.array(images), np.array(points), error)
