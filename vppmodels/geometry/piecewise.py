"""Convex piecewise-linear functions, fitted by the method of Magnani and Boyd (2009)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats, Ints

_ROUNDS = 60
# Any less, and a plane whose points lie on one line has a singular fit.
_DAMPING = 1e-10
_EXACT = 1e-12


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
    damping = _DAMPING
    for _ in range(_ROUNDS):
        normal = (members.T @ products).reshape(-1, size, size)
        scale = np.trace(normal, axis1=1, axis2=2)[:, None, None] + 1e-9
        pull = members.T @ (rows * misses[:, None])
        step = np.linalg.solve(normal + damping * scale * np.eye(size), pull[..., None])[..., 0]
        trial = assess(planes + step)
        if trial[0] < error:
            gain = 1 - trial[0] / error
            planes, (error, members, misses), damping = (
                planes + step,
                trial,
                max(damping / 5, _DAMPING),
            )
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
    level, size = y.mean(), np.ptp(y) or 1.0
    scaled = (y - level) / size
    runs = _best_runs(unit, scaled, segments)
    lines = np.array([np.polyfit(unit[run], scaled[run], 1) for run in runs])
    slopes, intercepts = size * refine_planes(lines, unit[:, None], scaled)[0].planes.T
    return MaxAffine(np.column_stack([slopes / half, level + intercepts - slopes * middle / half]))


def _best_runs(x: Floats, y: Floats, most: int) -> list[slice]:
    """The runs of samples that straight lines fit best, by dynamic programming.

    It stops at the fewest runs that fit exactly, whose lines then meet at the true corners.
    Neighbouring runs may share a sample.
    """
    misses = _run_errors(x, y)
    best = misses[0]
    rounds: list[tuple[Floats, Ints]] = []
    while len(rounds) + 1 < min(most, len(x) - 1) and best[-1] > _EXACT:
        totals = np.minimum(best, np.roll(best, 1))[:, None] + misses
        totals[0] = np.inf
        rounds.append((best, totals.argmin(axis=0)))
        best = totals.min(axis=0)
    last, runs = len(x) - 1, []
    for earlier, starts in reversed(rounds):
        first = int(starts[last])
        runs.append(slice(first, last + 1))
        last = first if earlier[first] <= earlier[first - 1] else first - 1
    return [slice(0, last + 1), *reversed(runs)]


def _run_errors(x: Floats, y: Floats) -> Floats:
    """The least squared error of a line through the samples `i` to `j`; infinite unless `i < j`."""
    run, rise = np.triu(x - x[:, None]), np.triu(y - y[:, None])
    parts = (np.triu(np.ones_like(run)), run, rise, run**2, run * rise, rise**2)
    n, sx, sy, sxx, sxy, syy = (part.cumsum(axis=1) for part in parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = syy - sy**2 / n - (sxy - sx * sy / n) ** 2 / (sxx - sx**2 / n)
    return np.where(n > 1, errors, np.inf)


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
