"""Convex polygons in the P-Q plane. An empty set, a point and a segment are polygons too."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InfeasibleError

_RELATIVE_TOLERANCE = 1e-9  # above round-off, below the solvers' tolerance


def hull_order(points: Floats) -> Ints:
    """Indices of the convex hull's vertices, counter-clockwise.

    Qhull refuses the flat and single-point sets that are ordinary here, hence a monotone chain.
    """
    if len(points) == 0:
        return np.zeros(0, dtype=np.intp)
    tolerance = _RELATIVE_TOLERANCE * max(float(np.abs(points).max()), 1e-3)
    xy = points.tolist()
    order = sorted(range(len(xy)), key=xy.__getitem__)

    def bulge(a: int, b: int, c: int) -> float:
        (ax, ay), (bx, by), (cx, cy) = xy[a], xy[b], xy[c]
        return float((bx - ax) * (cy - ay) - (by - ay) * (cx - ax))

    def chain(indices: list[int]) -> list[int]:
        kept: list[int] = []
        for index in indices:
            while len(kept) > 1 and bulge(kept[-2], kept[-1], index) <= 0:
                kept.pop()
            kept.append(index)
        return kept[:-1]

    def needless(a: int, b: int, c: int) -> bool:
        start, middle, end = (complex(*xy[i]) for i in (a, b, c))
        along = ((middle - start) / (end - start)).real if end != start else 0.0
        return abs(middle - start - min(max(along, 0.0), 1.0) * (end - start)) <= tolerance

    ring = chain(order) + chain(order[::-1]) or order[:1]
    for index in list(ring):
        at = ring.index(index)
        if len(ring) > 1 and needless(ring[at - 1], index, ring[(at + 1) % len(ring)]):
            ring.pop(at)
    return np.array(ring, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Polygon:
    """A convex polygon; `vertices` has one row (P, Q) per vertex, counter-clockwise.

    An empty one has no centre and no range: asking raises `InfeasibleError` with `why_empty`.
    """

    vertices: Floats
    why_empty: str = field(default="the polygon is empty", repr=False)

    @classmethod
    def hull(cls, points: ArrayLike) -> Polygon:
        """The smallest convex polygon that holds the points."""
        array = np.asarray(points, dtype=float).reshape(-1, 2)
        return cls(array[hull_order(array)])

    @classmethod
    def box(cls, p_min: float, p_max: float, q_min: float, q_max: float) -> Polygon:
        """A rectangle."""
        return cls.hull([(p_min, q_min), (p_max, q_min), (p_max, q_max), (p_min, q_max)])

    @property
    def is_empty(self) -> bool:
        """Whether it holds no point."""
        return len(self.vertices) == 0

    @property
    def area(self) -> float:
        """The enclosed area."""
        if len(self.vertices) < 3:
            return 0.0
        p, q = (self.vertices - self.vertices[0]).T
        return float(p @ np.roll(q, -1) - q @ np.roll(p, -1)) / 2

    @property
    def centre(self) -> Floats:
        """The mean of the vertices, which lies inside."""
        return np.asarray(self._points().mean(axis=0))

    @property
    def p_range(self) -> tuple[float, float]:
        """The least and greatest P."""
        return float(self._points()[:, 0].min()), float(self.vertices[:, 0].max())

    @property
    def q_range(self) -> tuple[float, float]:
        """The least and greatest Q."""
        return float(self._points()[:, 1].min()), float(self.vertices[:, 1].max())

    def _points(self) -> Floats:
        if self.is_empty:
            raise InfeasibleError(self.why_empty)
        return self.vertices

    @cached_property
    def halfplanes(self) -> tuple[Floats, Floats]:
        """Unit normals `A` and offsets `b` such that the polygon is `A @ (P, Q) <= b`."""
        if self.is_empty:
            return np.array([[1.0, 0.0], [-1.0, 0.0]]), np.array([-1.0, -1.0])
        if len(self.vertices) == 1:
            edges = np.array([[0.0, 1.0], [-1.0, 0.0], [0.0, -1.0], [1.0, 0.0]])
        else:
            edges = np.roll(self.vertices, -1, axis=0) - self.vertices
        if len(self.vertices) == 2:
            edges = np.vstack([edges, edges[:, ::-1] * [1, -1]])
        normals = edges[:, ::-1] * [1, -1] / np.hypot(*edges.T)[:, None]
        normals[np.abs(normals) < 1e-12] = 0.0
        return normals, (normals @ self.vertices.T).max(axis=1)

    def excess(self, points: ArrayLike) -> Floats:
        """How far each point lies beyond the side that it breaks most; negative inside."""
        normals, offsets = self.halfplanes
        pairs = np.asarray(points, dtype=float)
        beyond = normals @ pairs.reshape(-1, 2).T
        beyond -= offsets[:, None]
        return np.asarray(beyond.max(axis=0).reshape(pairs.shape[:-1]))

    def clip(self, normals: ArrayLike, offsets: ArrayLike) -> Polygon:
        """The part where `normals @ (P, Q) <= offsets`."""
        sides = np.asarray(normals, dtype=float).reshape(-1, 2)
        limits = np.asarray(offsets, dtype=float).reshape(-1)
        lengths = np.maximum(np.hypot(*sides.T), 1e-300)
        ring = self.vertices
        while len(ring) and len(sides):
            beyond = (sides @ ring.T - limits[:, None]) / lengths[:, None]
            tolerance = _RELATIVE_TOLERANCE * max(float(np.abs(ring).max()), 1e-3)
            worst = beyond.max(axis=1)
            deepest = int(worst.argmax())
            if worst[deepest] <= tolerance:
                break
            ring = _cut(ring, beyond[deepest], tolerance)
            pending = worst > tolerance
            pending[deepest] = False
            sides, limits, lengths = sides[pending], limits[pending], lengths[pending]
        return self if ring is self.vertices else Polygon.hull(ring)

    def between(
        self,
        p_min: float = -np.inf,
        p_max: float = np.inf,
        q_min: float = -np.inf,
        q_max: float = np.inf,
    ) -> Polygon:
        """The part inside a box."""
        return self.clip([(-1, 0), (1, 0), (0, -1), (0, 1)], [-p_min, p_max, -q_min, q_max])

    def outline(self, count: int) -> Floats:
        """`count` points evenly spaced along the boundary."""
        ring = np.vstack([self.vertices, self.vertices[:1]])
        distance = np.concatenate([[0.0], np.hypot(*np.diff(ring, axis=0).T).cumsum()])
        stops = np.linspace(0.0, distance[-1], count, endpoint=False)
        return np.column_stack([np.interp(stops, distance, axis) for axis in ring.T])


def range_width(pcc: Floats) -> float:
    """The width in P of some (P, Q) points, or a quarter of that in Q if there is little P."""
    return float(max(np.ptp(pcc, axis=0) * [1.0, 0.25]))


def _cut(ring: Floats, beyond: Floats, tolerance: float) -> Floats:
    """One Sutherland-Hodgman step: keep the part of the ring where `beyond <= 0`."""
    inside = beyond <= tolerance
    following = np.arange(1, len(ring) + 1) % len(ring)
    crosses = inside != inside[following]
    drop = np.where(crosses, beyond - beyond[following], 1.0)
    crossings = ring + np.clip(beyond / drop, 0.0, 1.0)[:, None] * (ring[following] - ring)
    both = np.stack([ring, crossings], axis=1).reshape(-1, 2)
    return both[np.column_stack([inside, crosses]).ravel()]
