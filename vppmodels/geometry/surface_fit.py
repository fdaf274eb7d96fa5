"""Fits the planes of (50) to a confidence surface.

The method of Magnani and Boyd gives the first planes. It works on sample points, which say little
about where a steep plane should stand, so the planes are then moved, added and exchanged to lower
the error integrated over the whole surface.
"""

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.geometry.level_sets import LevelSetError, as_planes, as_slopes
from vppmodels.geometry.piecewise import refine_planes
from vppmodels.geometry.polygon import Polygon
from vppmodels.geometry.surface import Surface, SurfaceFit

_FIT_GRID = 150
_FIRST_PLANES = 12
_EXCHANGES = 3
_UNNOTICED = 1e-4  # squared error that a few points on the wrong side of a wall make
_CANDIDATE_SIDES = 24
_BANDS = ((0.05, 0.2), (0.3, 0.6), (0.7, 0.85), (0.9, 0.99))
# A limit that no error reaches is a vertical wall; a plane climbs it within this part of the width.
_FIRST_RUN, _WALL_RUN = 0.005, 1e-4


def fit_surface(surface: Surface, planes: int) -> SurfaceFit:
    """The fit with at most `planes` planes; it has fewer if more would not improve it."""
    widest = surface.contours[0]
    solid = [c for c in surface.contours if c.area > 1e-4 * widest.area] or [widest]
    centre, width = solid[-1].centre, np.ptp(widest.vertices, axis=0)
    scale = np.where(width > 1e-9, width, max(width.max(), 1.0))
    contours = tuple(Polygon((contour.vertices - centre) / scale) for contour in surface.contours)
    unit = Surface(surface.levels, contours)

    points = unit.grid(_FIT_GRID)
    values = unit(points)
    best = _magnani_boyd(unit, points, values, min(planes, _FIRST_PLANES))
    if contours[0].area > 1e-6:
        about_centre = Surface(unit.levels[: len(solid)], contours[: len(solid)])
        improved = _improve(about_centre, best, planes)
        before, after = (np.mean((SurfaceFit(f)(points) - values) ** 2) for f in (best, improved))
        # The integral is taken about one centre, which can mislead it where there is a sharp peak.
        if after <= before + _UNNOTICED:
            best = improved
    gradients = best[:, :2] / scale
    return SurfaceFit(np.column_stack([gradients, best[:, 2] - gradients @ centre]))


def _magnani_boyd(surface: Surface, points: Floats, values: Floats, count: int) -> Floats:
    first = as_planes(_slopes_across(surface, 0.15, 0.85, count, _FIRST_RUN))
    # Far inside and far outside the fit is cut to its limits, so those points say nothing.
    near = surface.contours[0].excess(points) < 0.04
    near &= surface.contours[-1].excess(points) > -0.04
    return -refine_planes(-first, points[near], -values[near], (-1.0, 0.0))[0].planes


def _improve(surface: Surface, planes: Floats, count: int) -> Floats:
    error = LevelSetError(surface)
    bands = [_slopes_across(surface, *band, _CANDIDATE_SIDES, _WALL_RUN) for band in _BANDS]
    candidates = np.hstack(bands)

    def grown(slopes: Floats) -> Floats:
        return error.descend(np.column_stack([slopes, error.best_addition(slopes, candidates)]), 20)

    slopes = error.descend(as_slopes(planes), 40)
    while slopes.shape[1] < count:
        if error(larger := grown(slopes)) >= 0.999 * error(slopes):
            break
        slopes = larger
    for _ in range(_EXCHANGES):
        exchanged = error.descend(error.without_least_useful(grown(slopes)), 30)
        if error(exchanged) >= error(slopes):
            break
        slopes = exchanged
    return as_planes(error.descend(slopes, 60))


def _slopes_across(surface: Surface, low: float, high: float, count: int, least: float) -> Floats:
    """Slopes between two parts of the surface's height, along the main sides of a contour there."""
    low, high = low * surface.levels[-1], high * surface.levels[-1]
    normals = _main_normals(surface.inner_contour((low + high) / 2), count)
    reach = np.array([(c.vertices @ normals.T).max(axis=0) for c in surface.contours])
    foot, top = np.array([np.interp([low, high], surface.levels, side) for side in reach.T]).T
    runs = np.maximum((foot - top) / (high - low), least)
    offsets = (foot + top) / 2 + runs * ((low + high) / 2 - 0.5)
    if surface.contours[0].area == 0:  # a point or a segment is all edge: its walls stand outside
        offsets += np.where(runs == least, least / 2, 0.0)
    return np.array([np.arctan2(normals[:, 1], normals[:, 0]), offsets, runs])


def _main_normals(contour: Polygon, count: int) -> Floats:
    """`count` normals: neighbouring sides are merged where that changes the area least."""
    normals, _ = contour.halfplanes
    if contour.area > 0:
        edges = np.roll(contour.vertices, -1, axis=0) - contour.vertices
        normals = normals * np.hypot(*edges.T)[:, None]
    while len(normals) > count:
        following = np.roll(normals, -1, axis=0)
        lost = np.abs(normals[:, 0] * following[:, 1] - normals[:, 1] * following[:, 0])
        at = int(lost.argmin())
        normals = normals.copy()
        normals[at] += following[at]
        normals = np.delete(normals, (at + 1) % len(normals), axis=0)
    return np.asarray(normals / np.hypot(*normals.T)[:, None])
