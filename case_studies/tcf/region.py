"""One period of a plant, seen through the few quantities that other periods depend on."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from vppmodels.arrays import Floats
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.errors import SolverError, UnknownStatusError
from vppmodels.solvers.lazy import LazyConstraints, LazySolver
from vppmodels.solvers.program import LinearProgram, LpResult

# A point is brought into the period's set by moving the PCC power, if that is enough.
_LINK_WEIGHT = 20.0
_OUTSIDE = 1e-8  # below the solvers' tolerance, so that no cut is missed
_REMEMBERED = 32  # the searches come back to their last few points
# The limits met at the ends of the range seldom bind again. So many are worth a cold start.
_MANY_ENTRIES = 20_000


@dataclass(frozen=True, eq=False)
class LocalProgram:
    """A period's part of the compiled plant, in its own columns `x`.

    `set_points @ x + set_point_offset` are the set-points and `cost @ x` the cost per hour, up to
    a constant. The constraints that span periods depend on `x` only through `links @ x`; the links
    have no column in common. `power @ x + power_offset` is the active power at the PCC.
    """

    program: LinearProgram
    set_points: csr_array
    set_point_offset: Floats
    cost: Floats
    links: Floats
    power: Floats
    power_offset: float
    limits: LazyConstraints


class Dispatch(NamedTuple):
    """A feasible `x` of a period, and its `point`: PCC power, then the value of each link."""

    x: Floats
    point: Floats


class Region:
    """The set of points that one period allows.

    It is known from outside by `cuts @ point <= cut_limits`, which every `nearest` improves, and
    from inside by the dispatches that it returns.
    """

    def __init__(self, local: LocalProgram, solver: str) -> None:
        self.local, self._solver_name = local, solver
        program = local.program
        self._view = np.vstack([local.power, local.links])
        self.size = len(self._view)
        self._shift = np.append(local.power_offset, np.zeros(self.size - 1))
        self._pins = np.arange(self.size)
        self._lp = LazySolver(self._pinned(program), [local.limits], solver)
        self._recent: dict[bytes, tuple[Dispatch, Floats]] = {}
        self.cuts, self.cut_limits = self._rows_on_links()
        self.box = self._shift + _interval(self._view, program.col_lower, program.col_upper)

    def is_feasible(self) -> bool:
        """Whether the period has any dispatch."""
        return self._lp.minimise(self._costs(0.0, 0.0)).has_solution

    def survey(self) -> None:
        """Find the range of PCC power, and the first cuts."""
        ends = [self._best(sign * self._view[0]) for sign in (1, -1)]
        self.box[:, 0] = np.sort([end.point[0] for end in ends])
        middle = (ends[0].point + ends[1].point) / 2
        for beyond in self.box[:, 0] + [-1, 1]:
            self.nearest(np.append(beyond, middle[1:]))
        program = self.local.program
        loaded = self._lp.solver.row_count - self.size - len(program.row_lower)
        if loaded * len(program.col_lower) > _MANY_ENTRIES:
            self._lp = LazySolver(self._pinned(program), [self.local.limits], self._solver_name)

    def nearest(self, point: Floats) -> tuple[Dispatch, Floats]:
        """The dispatch nearest to `point`, and how far each entry moved. Adds a cut if any did."""
        key = np.round(point, 10).tobytes()
        found = self._recent.pop(key, None) or self._project(point)
        self._recent[key] = found
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return found

    def most_profitable(self, price: float, idle: Floats) -> Dispatch:
        """The best dispatch at a price, where each link costs `idle` for each unit from zero."""
        self._pin(np.zeros(self.size))
        cost = self._costs(self.local.cost - price * self._view[0], np.append(0.0, idle))
        return self._dispatch(self._solve(cost))

    def calmed(self, dispatches: list[Floats]) -> list[Floats]:
        """Dispatches with the same points, and no more reactive power than those need."""
        program, count = self.local.program, len(self.local.set_point_offset) // 2
        lp = Assembly()
        own = lp.columns(len(program.col_lower), program.col_lower, program.col_upper)
        supplied, absorbed = lp.columns((2, count), 0.0, cost=1.0)
        lp.rows([(self._view, own)])
        lp.rows([(program.matrix, own)], program.row_lower, program.row_upper)
        rest = -self.local.set_point_offset[count:]
        lp.rows([(self.local.set_points[count:], own), (-1, supplied), (1, absorbed)], rest, rest)
        network, calmed = LazySolver(lp.program(), [self.local.limits], self._solver_name), []
        for x in dispatches:
            network.solver.set_row_bounds(self._pins, self._view @ x, self._view @ x)
            calmed.append(x)  # on the edge of the set, rounding may leave no other
            with suppress(UnknownStatusError):
                if (result := network.minimise(lp.cost)).has_solution:
                    calmed[-1] = result.x[own]
        return calmed

    def at(self, x: Floats) -> Dispatch:
        """The dispatch `x`."""
        return Dispatch(x, self._view @ x + self._shift)

    def set_points(self, x: Floats) -> Floats:
        """The set-points of a dispatch."""
        return np.asarray(self.local.set_points @ x + self.local.set_point_offset)

    def excess(self, x: Floats) -> float:
        """The most by which `x` breaks any limit of the period; plain arithmetic, no solver."""
        program = self.local.program
        rows = program.matrix @ x
        parts = [program.row_lower - rows, rows - program.row_upper, self.local.limits.excess(x)]
        return float(
            np.concatenate([*parts, program.col_lower - x, x - program.col_upper, [0]]).max()
        )

    def _project(self, point: Floats) -> tuple[Dispatch, Floats]:
        self._pin(point)
        weights = np.append(1.0, np.full(self.size - 1, _LINK_WEIGHT))
        result = self._solve(self._costs(0.0, weights))
        if result.objective > _OUTSIDE:
            slope = result.row_duals[self._pins]
            self.cuts = np.vstack([self.cuts, slope])
            self.cut_limits = np.append(self.cut_limits, slope @ point - result.objective)
        dispatch = self._dispatch(result)
        return dispatch, np.abs(dispatch.point - point)

    def _best(self, cost: Floats) -> Dispatch:
        return self._dispatch(self._solve(self._costs(cost, 0.0)))

    def _pinned(self, program: LinearProgram) -> LinearProgram:
        """The program after rows that pin the point, each with two slack columns."""
        eye, zeros = eye_array(self.size), np.zeros(self.size)
        matrix = block_array([[csr_array(self._view), eye, -eye], [program.matrix, None, None]])
        return LinearProgram(
            csr_array(matrix),
            np.concatenate([zeros, program.row_lower]),
            np.concatenate([zeros, program.row_upper]),
            np.concatenate([program.col_lower, zeros, zeros]),
            np.concatenate([program.col_upper, np.full(2 * self.size, np.inf)]),
        )

    def _pin(self, point: Floats) -> None:
        self._lp.solver.set_row_bounds(self._pins, point - self._shift, point - self._shift)

    def _costs(self, on_columns: Floats | float, on_slacks: Floats | float) -> Floats:
        slacks = np.broadcast_to(on_slacks, self.size)
        return np.concatenate([np.broadcast_to(on_columns, self._view.shape[1]), slacks, slacks])

    def _solve(self, cost: Floats) -> LpResult:
        result = self._lp.minimise(cost)
        if not result.has_solution:
            raise SolverError(f"{self._solver_name} found a feasible period to be {result.status}")
        return result

    def _dispatch(self, result: LpResult) -> Dispatch:
        return self.at(result.x[: self._view.shape[1]])

    def _rows_on_links(self) -> tuple[Floats, Floats]:
        """The period's own constraints that can be written in the links alone."""
        program, links = self.local.program, self.local.links
        on_links = program.matrix @ (links.T / (links**2).sum(axis=1))
        rest = abs(program.matrix - csr_array(on_links) @ csr_array(links)).sum(axis=1)
        cuts = np.column_stack([np.zeros(len(on_links)), on_links])
        limits = np.concatenate([program.row_upper, -program.row_lower])
        usable = np.tile(rest < 1e-12, 2) & np.isfinite(limits)
        return np.vstack([cuts, -cuts])[usable], limits[usable]


def _interval(matrix: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least and the greatest `matrix @ x` over a box that may be unbounded."""
    rising, falling = csr_array(matrix.clip(min=0)), csr_array(matrix.clip(max=0))
    return np.array([rising @ lower + falling @ upper, rising @ upper + falling @ lower])
