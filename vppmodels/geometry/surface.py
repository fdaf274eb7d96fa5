"""A confidence surface given by nested contours, and its concave piecewise-linear fit (50)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.geometry.piecewise import MaxAffine, refine_planes
from vppmodels.geometry.polygon import Polygon

_FIT_GRID = 150
_STARTS = 6
# A limit that no error reaches is a vertical wall; a plane climbs it within this part of the width.
_STEEPEST = 0.004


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
        """The polygon (51), shrunk about its centre until it lies inside `within`."""
        if within.is_empty:
            return within
        low, high = within.vertices.min(axis=0), within.vertices.max(axis=0)
        pad = (high - low).max()
        frame = Polygon.box(low[0] - pad, high[0] + pad, low[1] - pad, high[1] + pad)
        fitted = frame.clip(-self.planes[:, :2], self.planes[:, 2] - confidence)
        normals, offsets = within.halfplanes
        common = fitted.clip(normals, offsets)
        if common.area == 0:
            return common
        spokes = fitted.vertices - common.centre
        stretch = (spokes @ normals.T / (offsets - normals @ common.centre)).max()
        return Polygon(common.centre + spokes / max(stretch, 1.0))


def fit_surface(surface: Surface, planes: int, seed: int = 0) -> SurfaceFit:
    """The best of several Magnani-Boyd fits, each started from the sides of a contour."""
    widest = surface.contours[0]
    centre = widest.centre
    width = np.ptp(widest.vertices, axis=0)
    scale = np.where(width > 1e-9, width, max(width.max(), 1.0))
    unit = Surface(
        surface.levels, tuple(Polygon((c.vertices - centre) / scale) for c in surface.contours)
    )
    points = unit.grid(_FIT_GRID)
    # Far inside and far outside the fit is cut to its limits, so those points say nothing.
    near = (unit.contours[0].excess(points) < 0.04) & (unit.contours[-1].excess(points) > -0.04)
    points = points[near]
    values = -unit(points)
    rng = np.random.default_rng(seed)
    fits = []
    for start in range(_STARTS):
        contour = unit.contours[int(len(unit.contours) * (start + 1) / (_STARTS + 1))]
        first = _planes_along(unit, _main_normals(contour, planes, rng if start else None))
        fits.append(refine_planes(-first, points, values, (-1.0, 0.0)))
    best = -min(fits, key=lambda fit: fit[1])[0].planes
    slopes = best[:, :2] / scale
    return SurfaceFit(np.column_stack([slopes, best[:, 2] - slopes @ centre]))


def _main_normals(contour: Polygon, count: int, rng: np.random.Generator | None) -> Floats:
    """`count` normals: neighbouring sides are merged where that changes the area least."""
    normals, _ = contour.halfplanes
    if contour.area > 0:
        edges = np.roll(contour.vertices, -1, axis=0) - contour.vertices
        normals = normals * np.hypot(*edges.T)[:, None]
    while len(normals) > count:
        following = np.roll(normals, -1, axis=0)
        lost = np.abs(normals[:, 0] * following[:, 1] - normals[:, 1] * following[:, 0])
        at = int((lost if rng is None else lost * rng.uniform(0.5, 2.0, len(lost))).argmin())
        normals = normals.copy()
        normals[at] += following[at]
        normals = np.delete(normals, (at + 1) % len(normals), axis=0)
    return np.asarray(normals / np.hypot(*normals.T)[:, None])


def _planes_along(surface: Surface, normals: Floats) -> Floats:
    """Planes that fall along each normal as the contours' reach in that direction grows."""
    reach = np.array([(c.vertices @ normals.T).max(axis=0) for c in surface.contours])
    low, middle, high = (
        np.array([np.interp(level, surface.levels, column) for column in reach.T])
        for level in (0.15, 0.5, 0.85)
    )
    slopes = 0.7 / np.maximum(low - high, _STEEPEST)
    return np.column_stack([-slopes[:, None] * normals, 0.5 + slopes * middle])
