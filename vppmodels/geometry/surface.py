"""A confidence surface given by nested contours, and its concave piecewise-linear fit (50)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.geometry.piecewise import MaxAffine
from vppmodels.geometry.polygon import Polygon


@dataclass(frozen=True, eq=False)
class Surface:
    """`contours[k]` is the range at confidence `levels[k]`. Levels rise, and none is empty."""

    levels: Floats
    contours: tuple[Polygon, ...]

    def __call__(self, points: ArrayLike) -> Floats:
        """The confidence (49) at each (P, Q): linear between contours, and 0 outside them all."""
        beyond = np.array(
            [contour.excess(np.reshape(points, (-1, 2))) for contour in self.contours]
        )
        beyond = np.maximum.accumulate(beyond - 1e-9, axis=0)
        count = (beyond <= 0).sum(axis=0)
        inner, outer = np.minimum(count, len(self.levels) - 1), np.maximum(count - 1, 0)
        each = np.arange(len(count))
        span = beyond[inner, each] - beyond[outer, each]
        part = np.divide(-beyond[outer, each], span, out=np.zeros(len(span)), where=span > 0)
        value = self.levels[outer] + part * (self.levels[inner] - self.levels[outer])
        return np.where(count > 0, value, 0.0)

    def grid(self, size: int) -> Floats:
        """`size` by `size` points over the widest contour and a twentieth more on each side."""
        low, high = self.contours[0].vertices.min(axis=0), self.contours[0].vertices.max(axis=0)
        p, q = np.linspace(low - (high - low) / 20, high + (high - low) / 20, size).T
        return np.column_stack([np.repeat(p, size), np.tile(q, size)])

    def inner_contour(self, confidence: float) -> Polygon:
        """The contour of the lowest level that is at least `confidence`; empty if there is none."""
        at = int(np.searchsorted(self.levels, confidence - 1e-12))
        return self.contours[at] if at < len(self.levels) else Polygon.hull([])


@dataclass(frozen=True, eq=False)
class SurfaceFit:
    """The fit (50), capped at 1: the least of `planes @ (P, Q, 1)`, cut to [0, 1]."""

    planes: Floats

    def __call__(self, points: ArrayLike) -> Floats:
        """The fitted confidence at each (P, Q)."""
        return np.clip(-MaxAffine(-self.planes)(points), 0.0, 1.0)

    def polygon(self, confidence: float, within: Polygon) -> Polygon:
        """The polygon (51), cut to lie inside `within`, with at most one side for each plane."""
        if within.area == 0:
            return within
        ring = within.clip(-self.planes[:, :2], self.planes[:, 2] - confidence).vertices
        while len(ring) > max(len(self.planes), 3):
            before, after = np.roll(ring, 1, axis=0) - ring, np.roll(ring, -1, axis=0) - ring
            corner_areas = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
            ring = np.delete(ring, corner_areas.argmin(), axis=0)
        return Polygon(ring)
