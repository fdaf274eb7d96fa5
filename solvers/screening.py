"""The greatest value of a convex function among many points, from its values at a few.

If the slopes of `f` lie in a box, then `f(v) <= f(w) + rise(v - w)` for any `w`, where `rise` is
the greatest `slope @ (v - w)` in that box. A mean of several `w` has at most the mean of their
values, so it serves too. Each such `w` rules out all the points near it at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from vppmodels.solvers.alternating import Witness
from vppmodels.solvers.program import LinearProgram, Vector
from vppmodels.solvers.warm import WarmSolver


class Anchor(NamedTuple):
    """A point at which the function is at most `value`."""

    point: Vector
    value: float


class Screen:
    """Points that may still beat the best value, each with an upper bound on its own."""

    def __init__(self, points: Vector, slopes: Vector, solver: str) -> None:
        self._points, self._bounds = points, np.full(len(points), np.inf)
        self._middle, self._half = slopes.mean(axis=0), (slopes[1] - slopes[0]) / 2
        self._ruled_out = -np.inf
        # The dual of finding the best mean: max slope @ v - level, over the anchors' rows.
        empty, size = np.empty(0), points.shape[1]
        sides = np.append(slopes[0], -np.inf), np.append(slopes[1], np.inf)
        self._lp = WarmSolver(LinearProgram(csr_array((0, size + 1)), empty, empty, *sides), solver)
        self._anchors = np.empty((0, size + 1))

    @property
    def upper(self) -> float:
        """A bound on the function at every point."""
        return float(self._bounds.max(initial=self._ruled_out))

    @property
    def is_done(self) -> bool:
        """Whether every point has been ruled out or evaluated."""
        return not len(self._points)

    def run(
        self,
        best: Witness,
        anchor_of: Callable[[Vector], Anchor],
        climb: Callable[[Vector], tuple[float, Witness]],
        tolerance: float,
        goes_on: Callable[[Witness], bool],
    ) -> Witness:
        """Rule out the points, promising and nearby ones first, and return the best witness.

        Args:
            best: The best witness so far.
            anchor_of: Gives an anchor that bounds a point nearly exactly.
            climb: Gives the value at a point, and a witness at least as good.
            tolerance: By how much a bound may exceed the best value.
            goes_on: Whether to go on, given the best witness.
        """
        away = np.zeros(len(self._points))
        while len(self._points) and goes_on(best):
            # A point near the last one takes a third of the simplex steps.
            top = int((self._bounds - away).argmax())
            point, enough = self._points[top], best.value + tolerance
            anchor = self._best_mean(point)
            if anchor is None or self._bound(anchor, point[None])[0] > enough:
                anchor = anchor_of(point)
                away = self._distances(point, self._points)
                self._anchors = np.vstack([self._anchors, [*anchor.point, anchor.value]])
                self._lp.add_rows(np.append(anchor.point, -1.0)[None], -np.inf, anchor.value)
            self._bounds = np.minimum(self._bounds, self._bound(anchor, self._points))
            if self._bounds[top] > enough:
                self._bounds[top], found = climb(point)
                best = max(best, found, key=lambda witness: witness.value)
            out = self._bounds <= best.value + tolerance
            out[top] = True
            self._ruled_out = max(self._ruled_out, self._bounds[out].max())
            self._bounds[out] = -np.inf
            if 4 * out.sum() >= len(out):  # copying them costs as much as a round
                self._points, self._bounds, away = (
                    self._points[~out],
                    self._bounds[~out],
                    away[~out],
                )
        return best

    def _bound(self, anchor: Anchor, points: Vector) -> Vector:
        apart = self._distances(anchor.point, points)
        return np.asarray(
            anchor.value - anchor.point @ self._middle + points @ self._middle + apart
        )

    def _distances(self, point: Vector, points: Vector) -> Vector:
        return np.asarray(cdist(point[None], points, "cityblock", w=self._half)[0])

    def _best_mean(self, point: Vector) -> Anchor | None:
        if not len(self._anchors):
            return None
        weights = np.abs(self._lp.minimise(np.append(-point, 1.0)).row_duals)
        mean = weights @ self._anchors / weights.sum()
        return Anchor(mean[:-1], float(mean[-1]))
