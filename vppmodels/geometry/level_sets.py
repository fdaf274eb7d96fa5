"""The squared error of the fit (50), integrated over its level sets.

A plane is held as a column (angle, offset, run) of `slopes`: at height `a` it is the line
`(cos angle, sin angle) @ x = offset - run * (a - 1/2)`. A vertical wall is then just a small run.
For a fit `f` of a surface `g`, `(f - g)**2 - g**2` is the integral of `2 (a - g)` from `a = 0` to
`f`. So the error depends on the planes only through how far each level set of `f` reaches along
each ray from the origin, and it changes continuously with them however steep they are.
"""

import numpy as np
from scipy.interpolate import PPoly
from scipy.optimize import minimize

from vppmodels.arrays import Floats, Ints
from vppmodels.geometry.surface import Surface

_RAYS, _HEIGHTS = 240, 20
_FARTHEST = 2.0
_LEAST_RUN = 1e-5
_STEP = np.array([[0.08], [0.01], [0.03]])  # changes of angle, offset and run that weigh alike


def as_planes(slopes: Floats) -> Floats:
    """Rows of coefficients of (P, Q, 1)."""
    angles, offsets, runs = slopes
    return np.column_stack([-np.cos(angles) / runs, -np.sin(angles) / runs, 0.5 + offsets / runs])


def as_slopes(planes: Floats) -> Floats:
    """The inverse of `as_planes`."""
    runs = 1 / np.maximum(np.hypot(planes[:, 0], planes[:, 1]), 1e-6)
    return np.array([np.arctan2(-planes[:, 1], -planes[:, 0]), (planes[:, 2] - 0.5) * runs, runs])


class LevelSetError:
    """The error against a surface of unit width whose contours all surround the origin.

    Distance `r` along a ray is handled as nearness `1 / r`, and as the area `r**2 / 2` swept.
    """

    def __init__(self, surface: Surface) -> None:
        self._angles = (np.arange(_RAYS) + 0.5) * 2 * np.pi / _RAYS
        self._heights = (np.arange(_HEIGHTS) + 0.5) / _HEIGHTS
        rays = np.column_stack([np.cos(self._angles), np.sin(self._angles)])
        sides = (contour.halfplanes for contour in surface.contours)
        nearness = np.array([(rays @ normals.T / limits).max(axis=1) for normals, limits in sides])
        outward = np.minimum.accumulate(_swept(nearness), axis=0)[::-1]
        ends = (np.zeros(_RAYS), outward[-1], np.full(_RAYS, _FARTHEST**2))
        knots = np.vstack([ends[0], outward, *ends[1:]])
        knots += 1e-9 * np.arange(len(knots))[:, None]
        # The rays are laid end to end, so that one piecewise polynomial holds the whole surface.
        self._starts = 2 * _FARTHEST**2 * np.arange(_RAYS)[:, None]
        x = (knots.T + self._starts).ravel()
        y = np.tile(np.r_[surface.levels[-1], surface.levels[::-1], 0.0, 0.0], _RAYS)
        self._height = PPoly(np.array([np.diff(y) / np.diff(x), y[:-1]]), x)
        self._volume = self._height.antiderivative()
        self._volume_before = self._volume(self._starts)
        exact = [np.interp(self._heights, surface.levels, ray, right=1e9) for ray in nearness.T]
        self._least = self._integral(np.array(exact))

    def __call__(self, slopes: Floats) -> float:
        """A fixed multiple of the integrated squared error."""
        return float(self._integral(self._nearness(slopes).max(axis=0)) - self._least)

    def descend(self, slopes: Floats, steps: int) -> Floats:
        """The slopes after at most `steps` evaluations by L-BFGS."""

        def scaled(flat: Floats) -> tuple[float, Floats]:
            error, gradient = self._with_gradient(flat.reshape(3, -1) * _STEP)
            return error, (gradient * _STEP).ravel()

        lowest = np.repeat([-np.inf, -np.inf, _LEAST_RUN / _STEP[2, 0]], slopes.shape[1])
        found = minimize(
            scaled,
            np.maximum((slopes / _STEP).ravel(), lowest),
            jac=True,
            method="L-BFGS-B",
            bounds=[(low, None) for low in lowest],
            options={"maxfun": steps},
        )
        return np.asarray(found.x.reshape(3, -1) * _STEP)

    def best_addition(self, slopes: Floats, candidates: Floats) -> Floats:
        """The candidate that lowers the error most."""
        now, offered = self._nearness(slopes).max(axis=0), self._nearness(candidates)
        candidate, ray, height = np.nonzero(offered > now)  # each cuts only a few rays
        after = self._terms(offered[candidate, ray, height], ray, height)
        changes = after - self._terms(now, *np.indices(now.shape))[ray, height]
        return np.asarray(candidates[:, np.bincount(candidate, changes, len(offered)).argmin()])

    def without_least_useful(self, slopes: Floats) -> Floats:
        """The slopes less the one that is missed least."""
        nearness = self._nearness(slopes)
        second, first = np.sort(nearness, axis=0)[-2:]
        errors = self._integral(np.where(nearness == first, second, first))
        return np.delete(slopes, errors.argmin(), axis=1)

    def _distances(self, slopes: Floats) -> Floats:
        """How far from the origin each plane passes at each height."""
        return np.asarray(
            np.maximum(slopes[1, :, None] - np.outer(slopes[2], self._heights - 0.5), 1e-3)
        )

    def _nearness(self, slopes: Floats) -> Floats:
        """By plane, ray and height."""
        facing = np.cos(self._angles - slopes[0, :, None])
        return np.asarray(facing[:, :, None] / self._distances(slopes)[:, None, :])

    def _integral(self, nearness: Floats) -> Floats:
        terms = self._terms(nearness, np.arange(_RAYS)[:, None], np.arange(_HEIGHTS))
        return np.asarray(terms.sum(axis=(-2, -1)))

    def _terms(self, nearness: Floats, ray: Ints, height: Ints) -> Floats:
        area = _swept(nearness)
        below = self._volume(area + self._starts[ray, 0]) - self._volume_before[ray, 0]
        return np.asarray(self._heights[height] * area - below)

    def _with_gradient(self, slopes: Floats) -> tuple[float, Floats]:
        turns, distances = self._angles[:, None] - slopes[0], self._distances(slopes)
        facing, rays = np.cos(turns), np.arange(_RAYS)[:, None]
        owner = (facing[:, None, :] * (1 / distances).T.copy()).argmax(axis=2)
        distance = distances[owner, np.arange(_HEIGHTS)]
        nearness = np.maximum(facing[rays, owner] / distance, 1 / _FARTHEST)
        misfit = self._heights - self._height(_swept(nearness) + self._starts)
        by_offset = misfit / (nearness**2 * distance)
        by_angle = -by_offset * np.sin(turns)[rays, owner] / nearness
        parts = (by_angle, by_offset, by_offset * (0.5 - self._heights))
        gradient = [np.bincount(owner.ravel(), part.ravel(), slopes.shape[1]) for part in parts]
        return float(self._integral(nearness) - self._least), np.array(gradient)


def _swept(nearness: Floats) -> Floats:
    return np.asarray(0.5 / np.maximum(nearness, 1 / _FARTHEST) ** 2)
