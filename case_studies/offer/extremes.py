"""Set-points near the edge of a period's range, at which the AC error is sampled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Floats, Ints
from vppmodels.case_studies.common.period import PeriodOpf, explain_infeasible
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError
from vppmodels.solvers.lazy import LazyConstraints, LazySolver
from vppmodels.solvers.program import LinearProgram

# Directions of (P, Q) in a round: 45 degrees apart, so the range's reach is missed by 8 % at most.
_DIRECTIONS = 8
# How strongly single DERs pull against the common direction, in each round of directions.
_NOISE = (0.0, 0.4, 1.5)
# Reactive power is used less freely than active power, which has a price.
_REACTIVE_NOISE = 0.2
# How far a calmed point may pass a limit that it stood at: 0.0002 p.u., or 0.2 % of a rating.
_LEEWAY = 0.02


def extreme_points(
    plant: Plant, model: NetworkConstraints, solver: str, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A row for each direction, in which the DERs go as far as the limits let them.

    Such points circulate power among DERs and phases, which no dispatch needs to. The second array
    has the same output of each DER and the same total Q, with only what the limits need of that.
    """
    counts = np.tile([len(der.connections) for der in plant.ders], 2)
    sizes, directions = np.repeat([1.0, _REACTIVE_NOISE], len(plant.ders)), []
    for turn, noise in enumerate(_NOISE):
        for angle in 2 * np.pi * (np.arange(_DIRECTIONS) + turn / len(_NOISE)) / _DIRECTIONS:
            common = np.array([np.cos(angle), np.sin(angle)]) @ model.pcc_matrix
            directions.append(
                common + np.repeat(noise * sizes * rng.normal(size=len(sizes)), counts)
            )
    # Only the blocks know a user's constraints, and only they can say why there is no point.
    if not (plant.limits or plant.formulation.changes_blocks):
        corners = _Corners(plant, model, solver)
        if (points := _all(corners.farthest, directions)) is not None:
            return points, corners.calmed(points)
    problem = PeriodOpf(plant, model, solver)
    if (points := _all(problem.maximise, directions)) is None:
        raise InfeasibleError(explain_infeasible(problem, None))
    return points, points


def _all(farthest: Callable[[Floats], Floats | None], directions: list[Floats]) -> Floats | None:
    points = []
    for direction in directions:
        if (point := farthest(direction)) is None:
            return None
        points.append(point)
    return np.array(points)


@dataclass(frozen=True, eq=False)
class _Curves:
    """The capability curve of each phase that moves on its own, padded to one size.

    `der` and `count` are its DER and that DER's phases, and `owner` gives it for every DER phase.
    `corners` are the P of its vertices, and `sides` the rows (a, b, c) of `a P + b Q <= c`.
    """

    der: Ints
    count: Ints
    owner: Ints
    corners: Floats
    sides: Floats
    connected: Floats


@lru_cache(maxsize=1)
def _curves(plant: Plant) -> _Curves:
    charts = [der.capability() for der in plant.ders]
    size = max(len(chart.halfplanes[1]) for chart in charts)
    counts = np.array([len(der.connections) for der in plant.ders])
    free = np.where([der.balanced for der in plant.ders], 1, counts)
    der = np.repeat(np.arange(len(counts)), free)
    return _Curves(
        der,
        counts[der],
        np.repeat(np.arange(len(der)), (counts // free)[der]),
        np.array([np.resize(chart.vertices[:, 0], size) for chart in charts])[der],
        np.array([np.resize(np.column_stack(c.halfplanes), (size, 3)) for c in charts])[der],
        np.array([one.connected_share(plant.horizon) for one in plant.ders])[der],
    )


class _Corners:
    """Each phase goes to the best vertex of its curve, and an LP draws them back into the limits.

    That LP has bounds in place of the curves' sides, so it takes a few steps, not a few hundred.
    """

    def __init__(self, plant: Plant, model: NetworkConstraints, solver: str) -> None:
        self._curves = curves = _curves(plant)
        period = model.period
        share = curves.connected[:, period, None]
        least, most = (end[curves.der, period, None] for end in plant.power_limits)
        self._a, self._b, self._c = curves.sides.transpose(2, 0, 1)[:, :, None]
        self._c = self._c * share[:, None]
        p = np.clip(share * curves.corners, least, most)
        self._vertices = np.array([np.hstack([p, p]), np.hstack(self._q_range(p))])
        self._low, self._high = (f(self._vertices, axis=2).ravel() for f in (np.min, np.max))
        owner = np.append(curves.owner, curves.owner + len(p))
        parts = 1 / np.tile(curves.count, 2)[owner]
        self._spread = csr_array((parts, (np.arange(len(owner)), owner)))
        rows = np.isfinite(model.bounds)
        self._limits = LazyConstraints(
            model.matrix[rows] @ self._spread, model.bounds[rows], model.row_weights[rows]
        )
        empty = csr_array((0, len(self._low))), np.zeros(0), np.zeros(0)
        self._lp = LazySolver(LinearProgram(*empty, self._low, self._high), [self._limits], solver)

    def farthest(self, direction: Floats) -> Floats | None:
        """Set-points far along it; None if this way finds none."""
        weights = self._spread.T @ direction
        best = (weights.reshape(2, -1, 1) * self._vertices).sum(axis=0).argmax(axis=1)
        point = self._vertices[:, np.arange(len(best)), best].ravel()
        if self._limits.excess(point).max(initial=0.0) > 0:
            ends = np.where(weights > 0, [self._low, point], [point, self._high])
            self._lp.solver.set_column_bounds(range(len(point)), *ends)
            if not (result := self._lp.minimise(-weights)).has_solution:
                return None
            p, q = result.x.reshape(2, -1, 1)
            point = np.append(p, np.clip(q, *self._q_range(p)))
        return np.asarray(self._spread @ point)

    def calmed(self, points: Floats) -> Floats:
        """The points moved toward equal phases and equal use of Q, while the limits hold."""
        der, limits = self._curves.der, self._limits
        given = self._spread.T @ points.T / (self._spread**2).sum(axis=0)[:, None]
        p, q = given.reshape(2, len(der), -1)
        weights = 1 / np.bincount(der)[der, None]
        p = np.add.reduceat(weights * p, np.unique(der, return_index=True)[1])[der]
        low, high = self._q_range(p)
        rest = np.clip(0.0, low, high)
        wanted = (weights * (q - rest)).sum(axis=0)
        room = np.where(wanted > 0, high - rest, rest - low)
        q = rest + room * np.clip(wanted / np.maximum((weights * room).sum(axis=0), 1e-12), -1, 1)
        step = np.vstack([p, q]) - given
        slack = np.maximum(limits.upper - given.T @ limits.matrix.T, 0.0) + _LEEWAY / limits.weights
        reach = (slack / np.maximum(step.T @ limits.matrix.T, 1e-12)).min(axis=1, initial=1.0)
        return np.asarray((self._spread @ (given + reach * step)).T)

    def _q_range(self, p: Floats) -> tuple[Floats, Floats]:
        ends = (self._c - self._a * p[..., None]) / np.where(self._b == 0, 1.0, self._b)
        low = ends.max(axis=2, where=self._b < 0, initial=-np.inf)
        return low, ends.min(axis=2, where=self._b > 0, initial=np.inf)
