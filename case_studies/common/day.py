"""The whole horizon as one warm LP that follows a schedule as closely and cheaply as it can."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.case_studies.common.operating import CompiledFleet
from vppmodels.data.case.constraints import CURRENT_SIDES, PeriodModel
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.program import LinearProgram, LpResult
from vppmodels.solvers.warm import WarmSolver

# Prices in units of the dearest marginal cost. Limits come first, then the schedule, then cost;
# reactive power has a token price so that it rests where nothing needs it.
_LIMIT_PRICE, _MISS_PRICE, _REACTIVE_PRICE = 1e4, 1e2, 1e-5
_MISS_STEPS = (0.001, 0.004, 0.01)
_ROWS_AT_ONCE = 12
_FEASIBLE = 1e-8
_MANY_SIDES = 50_000

Key = tuple[int, int, int]


class _Row(NamedTuple):
    columns: Ints
    values: Floats
    lower: float
    upper: float


class DaySolution(NamedTuple):
    """By period: set-points, cost per hour, miss plus excess, and the rows that hold it back."""

    set_points: Floats
    costs: Floats
    shortfall: Floats
    binding: list[list[int]]


class DayProblem:
    """The compiled DERs under one `PeriodModel` for each period.

    `schedule` has a row for each period, with P, or P and Q, or nothing. The price of missing it
    rises with the miss, in parts of each period's `widths`, which spreads a miss over the periods.
    Limits may be broken at a far higher price, so there is a solution whenever the DERs' own
    limits allow one.
    """

    def __init__(
        self, fleet: CompiledFleet, schedule: Floats, widths: Floats, solver: str = "highs"
    ) -> None:
        self._fleet, self._schedule = fleet, schedule
        program, (periods, axes) = fleet.program, schedule.shape
        cost = np.asarray(fleet.costs.sum(axis=0)).ravel()
        cost = cost / max(np.abs(cost).max(initial=0.0), 1e-9)
        lp = Assembly()
        self._own = lp.columns(len(cost), program.col_lower, program.col_upper, cost)
        self._x = lp.columns((periods, fleet.set_points.shape[0] // periods))
        reactive = self._x[:, self._x.shape[1] // 2 :].ravel()
        supplied, absorbed = lp.columns((2, len(reactive)), 0.0, cost=_REACTIVE_PRICE)
        tiers = np.column_stack([np.outer(widths, _MISS_STEPS), np.full(periods, np.inf)])
        prices = _MISS_PRICE * 2.0 ** np.arange(tiers.shape[1])
        self._misses = lp.columns(
            (periods, axes, 2, len(prices)), 0.0, tiers[:, None, None], prices
        )
        self._excess = lp.columns(periods, 0.0, cost=_LIMIT_PRICE)
        waits = _may_wait(program)
        self._waiting = (program.matrix[waits], program.row_upper[waits])
        kept = (program.row_lower[~waits], program.row_upper[~waits])
        lp.rows([(program.matrix[~waits], self._own)], *kept)
        offset = fleet.set_point_offset
        lp.rows([(1, self._x.ravel()), (-fleet.set_points, self._own)], offset, offset)
        lp.rows([(1, reactive), (-1, supplied), (1, absorbed)], 0.0, 0.0)
        self._lp, self._cost = WarmSolver(lp.program(), solver), lp.cost
        self._own_rows = self._lp.row_count
        self._loaded: list[tuple[int, Key] | _Row] = []

    def solve(
        self, models: Sequence[PeriodModel], box: tuple[Floats, Floats] | None = None
    ) -> DaySolution | None:
        """The best set-points, within `box` if given; None if the DERs' own limits allow none."""
        low, high = (-np.inf, np.inf) if box is None else (side.ravel() for side in box)
        self._lp.set_column_bounds(self._x.ravel(), low, high)
        keys = [_keys(model) for model in models]
        row_of = [{key: row for row, key in enumerate(period)} for period in keys]
        # Rows keep their places from one model to the next, and with them the solver's basis.
        rows = [
            entry if isinstance(entry, _Row) else (entry[0], row_of[entry[0]].get(entry[1]))
            for entry in self._loaded
        ]
        balances = [self._balance(m, axis) for m in models for axis in range(self._misses.shape[1])]
        loaded = [e if isinstance(e, _Row) else self._limit(models[e[0]], e[1]) for e in rows]
        self._put(self._own_rows, balances + loaded)
        while (result := self._lp.minimise(self._cost)).has_solution:
            known = {entry for entry in rows if not isinstance(entry, _Row)}
            broken = [
                (t, row)
                for t, model in enumerate(models)
                for row in _worst_rows(model, result.x[self._x[t]], result.x[self._excess[t]])
                if (t, row) not in known
            ]
            own = self._broken_own_rows(result.x[self._own])
            if not broken and not own:
                return self._read(result, rows)
            self._put(self._lp.row_count, [self._limit(models[t], row) for t, row in broken] + own)
            self._loaded += [*((t, keys[t][row]) for t, row in broken), *own]
            rows += [*broken, *own]
        return None

    def _read(self, result: LpResult, rows: Sequence[tuple[int, int | None] | _Row]) -> DaySolution:
        binding: list[list[int]] = [[] for _ in self._x]
        duals = result.row_duals[len(result.row_duals) - len(rows) :]
        for at in np.argsort(duals)[: (duals < -1e-6).sum()]:
            if not isinstance(entry := rows[at], _Row) and entry[1] is not None:
                binding[entry[0]].append(entry[1])
        costs = self._fleet.costs @ result.x[self._own] + self._fleet.cost_offset
        shortfall = result.x[self._misses].sum(axis=(1, 2, 3)) + result.x[self._excess]
        return DaySolution(result.x[self._x], costs, shortfall, binding)

    def _broken_own_rows(self, y: Floats) -> list[_Row]:
        """The waiting rows of the DERs that `y` breaks; they wait no longer."""
        matrix, upper = self._waiting
        rows = []
        for at in np.flatnonzero(matrix @ y - upper > _FEASIBLE).tolist():
            span = slice(matrix.indptr[at], matrix.indptr[at + 1])
            rows.append(_Row(matrix.indices[span], matrix.data[span], -np.inf, upper[at]))
            upper[at] = np.inf
        return rows

    def _balance(self, model: PeriodModel, axis: int) -> _Row:
        t = model.period
        target = self._schedule[t, axis] - model.pcc_offset[axis]
        columns = np.append(self._x[t], self._misses[t, axis])
        signs = np.repeat([1.0, -1.0], self._misses.shape[-1])
        return _Row(columns, np.append(model.pcc_matrix[axis], signs), target, target)

    def _limit(self, model: PeriodModel, row: int | None) -> _Row:
        columns = np.append(self._x[model.period], self._excess[model.period])
        if row is None:
            return _Row(columns[-1:], np.array([-1.0]), -np.inf, np.inf)
        weight = model.row_weights[row]
        values = np.append(weight * model.matrix[row], -1.0)
        return _Row(columns, values, -np.inf, weight * model.bounds[row])

    def _put(self, first: int, rows: list[_Row]) -> None:
        if not rows:
            return
        columns, values, lower, upper = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        entries = (np.concatenate(values), np.concatenate(columns), starts)
        matrix = csr_array(entries, shape=(len(rows), len(self._cost)))
        matrix.eliminate_zeros()
        self._lp.replace_rows(first, matrix, lower, upper)


def _may_wait(program: LinearProgram) -> Bools:
    """In a large fleet, the upper limits on bounded columns: chart sides, most of them idle."""
    unbounded = np.isinf(program.col_lower) | np.isinf(program.col_upper)
    sides = np.isinf(program.row_lower) & (abs(program.matrix) @ unbounded == 0)
    return np.asarray(sides & (sides.sum() > _MANY_SIDES))


def _keys(model: PeriodModel) -> list[Key]:
    """What identifies each row, whatever the point of linearisation."""
    sides = np.floor(model.angles * CURRENT_SIDES / (2 * np.pi) + 1e-6).astype(int) % CURRENT_SIDES
    return list(zip(model.kinds.tolist(), model.elements.tolist(), sides.tolist(), strict=True))


def _worst_rows(model: PeriodModel, x: Floats, allowed: float) -> list[int]:
    excess = (model.matrix @ x - model.bounds) * model.row_weights - allowed
    return list(np.argsort(-excess)[: min((excess > _FEASIBLE).sum(), _ROWS_AT_ONCE)].tolist())
