"""Convex piecewise-linear functions, fitted by the method of Magnani and Boyd (2009)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats

_ROUNDS = 60


@dataclass(frozen=True, eq=False)
class MaxAffine:
    """The greatest of several planes; each row of `planes` is the slopes, then the intercept."""

    planes: Floats

    def __call__(self, points: ArrayLike) -> Floats:
        """The value at each point; a point is a row, or a number in one dimension."""
        rows = np.asarray(points, dtype=float).reshape(-1, self.planes.shape[1] - 1)
        return np.asarray((rows @ self.planes[:, :-1].T + self.planes[:, -1]).max(axis=1))


def refine_planes(
    planes: Floats,
    points: Floats,
    values: Floats,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> tuple[MaxAffine, float]:
    """Improve planes by least squares; return them with their mean squared error.

    Each round gives every point to the plane that is greatest there and refits each plane to its
    points. The plain rounds can cycle, so they are damped until the error falls. The function is
    cut to `limits` before it is compared with `values`.
    """
    rows = np.column_stack([points, np.ones(len(values))])
    size = rows.shape[1]
    products = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)

    def assess(candidate: Floats) -> tuple[float, Floats, Floats]:
        heights = rows @ candidate.T
        owner = heights.argmax(axis=1)
        fitted = heights[np.arange(len(rows)), owner]
        misses = values - np.clip(fitted, *limits)
        # A point that the cut already fits must not pull on its plane.
        pulls = (misses != 0) | ((limits[0] < fitted) & (fitted < limits[1]))
        return float(np.mean(misses**2)), np.eye(len(candidate))[owner] * pulls[:, None], misses

    error, members, misses = assess(planes)
    damping = 1e-9
    for _ in range(_ROUNDS):
        normal = (members.T @ products).reshape(-1, size, size)
        scale = np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-9
        pull = members.T @ (rows * misses[:, None])
        step = np.linalg.solve(normal + damping * scale * np.eye(size), pull[..., None])[..., 0]
        trial = assess(planes + step)
        if trial[0] < error:
            gain = 1 - trial[0] / error
            planes, (error, members, misses), damping = planes + step, trial, damping / 5
            if gain < 1e-4:
                break
        elif (damping := max(damping, 1e-7) * 10) > 10:
            break
    return MaxAffine(planes), error


def fit_curve(x: Floats, y: Floats, segments: int) -> MaxAffine:
    """A convex fit with at most `segments` pieces to samples of a convex curve, `x` rising."""
    if len(x) == 1:
        return MaxAffine(np.array([[0.0, y[0]]]))
    middle, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
    unit = (x - middle) / half
    knots = _best_knots(unit, y, min(segments, len(x) - 1))
    slopes = np.diff(y[knots]) / np.diff(unit[knots])
    chords = np.column_stack([slopes, y[knots[:-1]] - slopes * unit[knots[:-1]]])
    slopes, intercepts = refine_planes(chords, unit[:, None], y)[0].planes.T
    return MaxAffine(np.column_stack([slopes / half, intercepts - slopes * middle / half]))


def _best_knots(x: Floats, y: Floats, segments: int) -> list[int]:
    """The samples whose chords miss the others least, by dynamic programming."""
    count = len(x)
    later = np.triu(np.ones((count, count), dtype=bool), 1)
    run = np.where(later, x[None, :] - x[:, None], 1.0)
    slopes = (y[None, :] - y[:, None]) / run
    misses = y[:, None, None] + slopes[:, :, None] * run[:, None, :] - y
    between = later[:, None, :] & later.T[None, :, :]
    cost = np.where(later, (misses**2 * between).sum(axis=2), np.inf)
    best, choices = cost[0], []
    for _ in range(segments - 1):
        totals = best[:, None] + cost
        choices.append(totals.argmin(axis=0))
        best = totals.min(axis=0)
    knots = [count - 1]
    for choice in reversed(choices):
        knots.append(int(choice[knots[-1]]))
    return [0, *reversed(knots)]


def corners(curve: MaxAffine, low: float, high: float) -> Floats:
    """The breakpoints of a curve in one dimension between `low` and `high`, ends included."""
    slopes, intercepts = curve.planes.T
    tolerance = 1e-7 * (high - low)
    points = [low]
    while points[-1] < high:
        current = int((slopes * (points[-1] + tolerance) + intercepts).argmax())
        steeper = slopes > slopes[current] + 1e-7 * (1 + abs(slopes[current]))
        meets = (intercepts[current] - intercepts[steeper]) / (slopes[steeper] - slopes[current])
        following = max(float(meets.min(initial=high)), points[-1] + tolerance)
        points.append(following if following < high - tolerance else high)
    return np.array(points)


def goodness(fitted: Floats, values: Floats) -> tuple[float, float]:
    """Root mean squared error and R2. A constant that is met has R2 = 1."""
    error = float(np.mean((fitted - values) ** 2))
    spread = float(np.var(values))
    return error**0.5, 1 - error / spread if spread > 1e-14 else float(error <= 1e-14)
