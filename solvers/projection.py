"""Projection of a convex set on a plane, from its support points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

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


class _Found(NamedTuple):
    image: Vector
    point: Vector
    direction: Vector


def project(support: Support, tolerance: float, unchecked: float = 0.0) -> Projection:
    """Push every edge outward until none moves by more than `tolerance` times the set's width.

    An edge is not pushed if the tangents at its ends show that it cannot move by more than
    `unchecked` times the width. At twice the tolerance that halves the solves, for much the same
    polygon and a looser `error`.
    """
    ring = []
    for direction in np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)]):
        found = support(direction)
        if found is None:
            return Projection(np.zeros((0, 2)), np.zeros((0, 0)), 0.0)
        ring.append(_Found(*found, direction))
    width = float(np.ptp([one.image for one in ring], axis=0).max())
    enough = max(tolerance * width, 1e-9)
    error, at = 0.0, 0
    # Walking once around keeps each solve close to the one before, which suits a warm start.
    while at < len(ring):
        start, end = ring[at], ring[(at + 1) % len(ring)]
        p, q = (end.image - start.image).tolist()
        if (length := math.hypot(p, q)) > 1e-9:
            normal = np.array([q / length, -p / length])
            gain = _room(normal, length, start.direction, end.direction) if unchecked else math.inf
            if gain > unchecked * width:
                found = support(normal)
                gain = 0.0 if found is None else float(normal @ (found[0] - start.image))
                if found is not None and gain > enough:
                    ring.insert(at + 1, _Found(*found, normal))
                    continue
            error = max(error, gain)
        at += 1
    images, points, _ = zip(*ring, strict=True)
    return Projection(np.array(images), np.array(points), error)


def _room(normal: Vector, length: float, first: Vector, second: Vector) -> float:
    """The height of the triangle between an edge and the tangents with these outward normals."""
    a, b = (math.acos(min(float(normal @ side), 1.0)) for side in (first, second))
    return length * math.sin(a) * math.sin(b) / math.sin(a + b) if a + b > 0 else 0.0
