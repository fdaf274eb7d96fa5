"""The LP of one step: the compiled plant under the AC limits, linearised where they matter."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.blocks.network.ac_limits import AcLimits, AcPoint
from vppmodels.case_studies.common.causes import BINDING_PRICE
from vppmodels.case_studies.common.compiled import CompiledVpp
from vppmodels.data.case.constraints import POWER
from vppmodels.data.case.linear import set_point_box
from vppmodels.data.case.power_margins import POWER_ROW_NAMES
from vppmodels.network.node_pairs import compact
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.separable.solver import separable_solver
from vppmodels.solvers.warm import WarmSolver

_GOAL_ROWS = 4  # a target has two sides along each of two axes
_SPARE_ROWS = 24  # idle limits kept, as the next step often needs them again
_MINOR_PRICE = 0.02  # of the dearest limit; a cheaper one is no cause
_POWER_WORTH = 10.0  # 0.1 MW of margin ranks like 0.01 p.u. of voltage
_MOST_INSIDE = 5  # tolerances; about the error that a correction leaves
_REACHED = 1e-3  # p.u.; a curved limit leaves this much room at the middle of a short edge


class Goal(NamedTuple):
    """Minimise `max(normals @ (P, Q) - offsets)`; without rows, the greatest excess of a limit."""

    normals: Floats
    offsets: Floats

    def value(self, point: AcPoint) -> float:
        """The goal's value at a point."""
        if len(self.offsets) == 0:
            return point.worst
        return float((self.normals @ point.pcc - self.offsets).max())


LEAST_EXCESS = Goal(np.zeros((0, 2)), np.zeros(0))


class Subproblem:
    """An LP in the plant's columns and one more, the goal's value.

    Gradients are taken once a step. Their constants follow each new load flow, which corrects the
    linearisation's error while the LP keeps its basis. A limit gets a row once it is broken.
    Where an added constraint has P or Q of the PCC, their balance is linearised in the same way.
    """

    def __init__(self, vpp: CompiledVpp, limits: AcLimits, solver: str) -> None:
        self._vpp, self._limits, self._offset = vpp, limits, vpp.fleet.set_point_offset
        self._to_set_points, self._solver = compact(vpp.set_points), solver
        self._from_set_points = compact(vpp.set_points.T)
        self._lp = separable_solver(_with_free_column(vpp.program), vpp.own_rows, solver)
        self._lp.set_row_bounds(vpp.balance, -np.inf, np.inf)
        self._pcc = vpp.pcc[0].indices[: len(vpp.balance)]
        self._cost = np.zeros(len(vpp.program.col_lower) + 1)
        self._cost[-1] = 1.0
        (chance,), power = vpp.limits, vpp.models[0].kinds == POWER
        self._power_rows = self._in_columns(chance.matrix[power], 0.0)
        self._power_bounds = chance.upper[power] - chance.matrix[power] @ self._offset
        self._lp.add_rows(self._power_rows, -np.inf, self._power_bounds)
        self._first = self._lp.row_count
        low, high = set_point_box(limits.plant, limits.period)
        weights, spans = vpp.set_points.tocoo(), np.zeros(vpp.set_points.shape[1])
        np.maximum.at(spans, weights.col, (high - low)[weights.row] / np.abs(weights.data))
        self._moving = np.unique(weights.col)
        self._spans = spans[self._moving]
        self._radius = np.inf
        self._limit_of_row: Ints = np.zeros(0, np.intp)
        self._facing: Complexes = np.zeros(0, complex)
        self._prices = np.zeros(len(POWER_ROW_NAMES) + _GOAL_ROWS)
        self._added_prices = np.zeros(len(vpp.added))

    def set_points(self, columns: Floats) -> Floats:
        """The set-points of a solution."""
        return np.asarray(self._to_set_points @ columns + self._offset)

    def settle(self, columns: Floats, point: AcPoint) -> Floats:
        """The columns with the P and Q of their load flow; `point` learns what those break."""
        if len(self._pcc) == 0:
            return columns
        program, rows, columns = self._vpp.program, self._vpp.added, columns.copy()
        columns[self._pcc] = point.pcc
        matrix = program.matrix[rows]
        values, per_mw = matrix @ columns, abs(matrix[:, self._pcc]).sum(axis=1)
        beyond = np.maximum(values - program.row_upper[rows], program.row_lower[rows] - values)
        outside = np.maximum(columns - program.col_upper, program.col_lower - columns)[self._pcc]
        point.other_excess = float(
            np.append(beyond[per_mw > 0] / per_mw[per_mw > 0], outside).max()
        )
        return columns

    def nearest(self, set_points: Floats) -> Floats | None:
        """The nearest columns that meet the DERs' limits and the power margins; None if none do."""
        program, moved, lp = self._vpp.program, set_points - self._offset, Assembly()
        y = lp.columns(len(program.col_lower), program.col_lower, program.col_upper)
        distance = lp.columns(1, 0.0, 0.0, cost=1.0)
        kept = program.part(np.setdiff1d(np.arange(len(program.row_lower)), self._vpp.balance))
        lp.rows([(kept.matrix, y)], kept.row_lower, kept.row_upper)
        lp.rows([(self._power_rows[:, :-1], y)], upper=self._power_bounds)
        for sign in (1, -1):
            terms = [(sign * self._vpp.set_points, y), (-1, distance.repeat(len(moved)))]
            lp.rows(terms, upper=sign * moved)
        # The set-points themselves usually do, which presolve alone finds out.
        solver = WarmSolver(lp.program(), self._solver)
        if not (result := solver.minimise(lp.cost)).has_solution:
            solver.set_column_bounds(distance, 0.0, np.inf)
            result = solver.minimise(lp.cost)
        return result.x[y] if result.has_solution else None

    def start(self, base: AcPoint, columns: Floats, goal: Goal, radius: float) -> None:
        """Linearise at `base`, whose columns are given, and `confine` the step."""
        self._base, self._goal, self._solved = base, goal, False
        excess = base.excess + base.margins
        self._forget_idle_rows(excess)
        slopes, pcc_slopes = base.slopes(self._limit_of_row)
        self._goal_matrix = np.zeros((_GOAL_ROWS, pcc_slopes.shape[1]))
        self._goal_matrix[: len(goal.offsets)] = goal.normals @ pcc_slopes
        self._matrix = (self._facing[:, None] * slopes).real
        self._pcc_slopes = pcc_slopes[: len(self._pcc)]
        balance = self._in_columns(self._pcc_slopes, 0.0)
        balance[range(len(self._pcc)), self._pcc] = -1.0
        rows = [balance, self._in_columns(self._goal_matrix, -1.0), self._limit_rows(self._matrix)]
        lower, self._upper = self._sides(base, base.margins)
        self._lp.replace_rows(self._first, np.vstack(rows), lower, self._upper)
        floor = -10 * self._limits.tolerance if goal is LEAST_EXCESS else -np.inf
        self._lp.set_column_bounds(len(self._cost) - 1, floor, np.inf)
        self.confine(columns, radius)
        self._add_broken(base, base.margins)

    def correct(self, point: AcPoint, margins: Floats, spare: float = 0.0) -> None:
        """Make the rows exact at a new point, and add those of the limits that it breaks.

        The next solution stays inside the limits by what costs at most `spare` of the goal.
        """
        lower, self._upper = self._sides(point, margins)
        if (price := self._limit_prices.sum()) > 0:
            inside = min(spare / price, _MOST_INSIDE * self._limits.tolerance)
            self._upper[len(self._pcc) + _GOAL_ROWS :] -= inside * (self._limit_prices > 0)
        self._lp.set_row_bounds(self._first + np.arange(len(lower)), lower, self._upper)
        self._add_broken(point, margins)

    def bound(self, point: AcPoint, margins: Floats) -> float:
        """What the goal's value cannot fall below after `correct`, by the last solution's duals."""
        duals = self._last.row_duals[self._first :]
        priced = duals.nonzero()[0]
        moved = self._sides(point, margins)[1][priced] - self._upper[priced]
        return float(self._last.objective + duals[priced] @ moved)

    def solve(self) -> tuple[Floats, float] | None:
        """The best columns and the goal's value that the LP expects; None if it is infeasible."""
        result = self._lp.minimise(self._cost)
        self._solved = result.has_solution
        if not result.has_solution:
            return None
        self._last, duals, first = result, result.row_duals, self._first
        margins = duals[first - len(POWER_ROW_NAMES) : first]
        self._prices = -np.concatenate([margins, duals[first + len(self._pcc) :]])
        self._added_prices = np.abs(duals[self._vpp.added])
        return result.x[:-1], result.objective

    def expected_gain(self, set_points: Floats) -> float:
        """How much the goal's first row improves at the set-points, by the linearisation alone."""
        return float(self._goal_matrix[0] @ (self._base.set_points - set_points))

    def binding_limits(self) -> Ints:
        """The network limits that held the last solution back by much, dearest first."""
        prices = self._limit_prices
        # The least excess breaks any limit for the slightest gain on the one that is the cause.
        least = max(BINDING_PRICE, _MINOR_PRICE * prices.max(initial=0.0))
        dearest = np.argsort(-prices)[: (prices > least).sum()]
        return np.array(list(dict.fromkeys(self._limit_of_row[dearest].tolist())), np.intp)

    def binding_names(self) -> list[str]:
        """The same in the user's terms, with the power margins and the added constraints."""
        own = [*POWER_ROW_NAMES, *map(self._vpp.name, self._vpp.added)]
        prices = np.append(self._prices[: len(POWER_ROW_NAMES)], self._added_prices)
        worth = np.concatenate([_POWER_WORTH * prices, self._limit_prices])
        return [
            own[at] if at < len(own) else self._limits.name(self._limit_of_row[at - len(own)])
            for at in np.argsort(-worth)[: (worth > 100 * BINDING_PRICE).sum()]
        ]

    def prices_hold_at(self, point: AcPoint, columns: Floats) -> bool:
        """Whether the last step left from a point that all but reaches the limits with a price."""
        if not (self._solved and point is self._base and self._radius >= 1):
            return False
        room = -(point.excess + point.margins)[self._limit_of_row]
        power = (self._power_bounds - self._power_rows[:, :-1] @ columns) / _POWER_WORTH
        priced = np.append(self._prices[: len(power)], self._limit_prices) > BINDING_PRICE
        reached = (np.append(power, room)[priced] < _REACHED).all()
        return bool(reached and not (self._added_prices > BINDING_PRICE).any())

    @property
    def _limit_prices(self) -> Floats:
        return self._prices[len(POWER_ROW_NAMES) + _GOAL_ROWS :]

    def _in_columns(self, matrix: Floats, on_value: float) -> Floats:
        rows = np.full((len(matrix), len(self._cost)), on_value)
        rows[:, :-1] = (self._from_set_points @ matrix.T).T
        return rows

    def _limit_rows(self, matrix: Floats) -> Floats:
        return self._in_columns(matrix, -1.0 if self._goal is LEAST_EXCESS else 0.0)

    def _sides(self, point: AcPoint, margins: Floats) -> tuple[Floats, Floats]:
        level = self._pcc_slopes @ (point.set_points - self._offset) - point.pcc[: len(self._pcc)]
        upper = np.concatenate([level, self._bounds_through(point, margins)])
        return np.concatenate([level, np.full(len(upper) - len(level), -np.inf)]), upper

    def _bounds_through(self, point: AcPoint, margins: Floats) -> Floats:
        limits, moved = self._limit_of_row, point.set_points - self._offset
        turned_away = ((self._facing - point.facing(limits)) * point.phasors[limits]).real
        excess = point.excess[limits] + margins[limits] + turned_away
        goal = np.full(_GOAL_ROWS, np.inf)
        goal[: len(self._goal.offsets)] = self._goal.offsets - self._goal.normals @ point.pcc
        # Half the tolerance keeps a limit that no set-point moves from making the LP infeasible.
        slack = np.where(self._limit_prices > 0, 0.0, self._limits.tolerance / 2)
        return np.concatenate(
            [goal + self._goal_matrix @ moved, self._matrix @ moved - excess + slack]
        )

    def _add_broken(self, point: AcPoint, margins: Floats) -> None:
        excess = point.excess + margins
        known, floor = self._limit_of_row, self._limits.tolerance
        if not (excess > floor).any():
            return
        turned = np.abs(self._facing - point.facing(known)) ** 2 / 2 * np.abs(point.phasors[known])
        if self._goal is LEAST_EXCESS:
            floor = max(floor, excess[known].max(initial=0.0) / 2)
        excess[known[turned < self._limits.tolerance / 4]] = -np.inf
        added = _spread_sample(excess, floor)
        if len(added) == 0:
            return
        slopes, facing = self._base.slopes(added)[0], point.facing(added)
        matrix = (facing[:, None] * slopes).real
        self._limit_of_row = np.concatenate([known, added])
        self._facing = np.concatenate([self._facing, facing])
        self._matrix = np.vstack([self._matrix, matrix])
        self._prices = np.concatenate([self._prices, np.zeros(len(added))])
        upper = self._bounds_through(point, margins)[-len(added) :]
        self._upper = np.append(self._upper, upper)
        self._lp.add_rows(self._limit_rows(matrix), -np.inf, upper)

    def _forget_idle_rows(self, excess: Floats) -> None:
        """Dropping rows loses the LP's basis, so wait until there are many to drop."""
        limits = self._limit_of_row
        priced = self._limit_prices > 0
        if len(limits) > priced.sum() + 2 * _SPARE_ROWS:
            kept = np.lexsort((-excess[limits], ~priced))[: priced.sum() + _SPARE_ROWS]
            self._prices = np.concatenate([self._prices[: -len(limits)], self._limit_prices[kept]])
            self._limit_of_row, self._facing = limits[kept], self._facing[kept]

    def confine(self, columns: Floats, radius: float) -> None:
        """Keep each column within `radius` times its span of `columns`."""
        if radius < 1 or self._radius < 1:
            program, moving = self._vpp.program, self._moving
            reach = radius * self._spans if radius < 1 else np.inf
            lower = np.maximum(program.col_lower[moving], columns[moving] - reach)
            upper = np.minimum(program.col_upper[moving], columns[moving] + reach)
            self._lp.set_column_bounds(moving, np.minimum(lower, upper), upper)
        self._radius = radius


def _spread_sample(excess: Floats, floor: float) -> Ints:
    """The most broken limits, and a sample of the rest: the worst tend to be neighbours."""
    broken = np.flatnonzero(excess > floor)
    ranked = broken[np.argsort(-excess[broken])]
    count = 6 + math.isqrt(len(ranked))
    if count >= len(ranked):
        return ranked
    skipped = np.linspace(0, 1, count) ** 2 * (len(ranked) - count)
    return np.asarray(ranked[np.arange(count) + skipped.astype(int)])


def _with_free_column(program: LinearProgram) -> LinearProgram:
    rows = program.matrix.shape[0]
    return LinearProgram(
        sparse.hstack([program.matrix, sparse.csr_array((rows, 1))], format="csr"),
        program.row_lower,
        program.row_upper,
        np.append(program.col_lower, -np.inf),
        np.append(program.col_upper, np.inf),
    )
