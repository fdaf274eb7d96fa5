"""One period of operation: the compiled plant as a warm LP, corrected by load flows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.compiled import compile_vpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.dispatch.headroom import Reach
from vppmodels.data.case.constraints import CURRENT, CURRENT_SIDES, VOLTAGE_HIGH, VOLTAGE_LOW
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError, LoadFlowError
from vppmodels.network import Flow
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.lazy import LazySolver

# Prices in units of the dearest marginal cost: a DER's own limits come first, then the case's
# and the network's, then the schedule.
_DER_PRICE, _ADDED_PRICE, _LIMIT_PRICE, _MISS_PRICE = 1e6, 1e5, 1e4, 1e2
# In units of the dearest DER in use. Leaving the planned energy costs more than any such DER, and
# more again beyond these parts of a store's range, which spreads an error over the stores.
_STEERING_PRICES, _STEERING_STEPS = (1.5, 3.0, 6.0), (0.1, 0.15, np.inf)
# A store that holds no margin goes last: no room was kept for the power with which it catches up.
_LAST_RESORT = 5.0
# Above what losses could save, so that Q and the phases stay as planned until a limit needs them.
_MOVING_PRICE = 0.2
_CHORDS = 8
# Limits this near to binding at the forecast, in p.u., are kept at hand for the errors.
_SPARE = 0.03
_ROUNDS = 20
# Far from the plan its slopes are off, and a plain round leaves a quarter of the error or more. So
# after the first, which find the limits that bind, the last few rounds are extrapolated.
_PLAIN_ROUNDS, _REMEMBERED = 2, 3
# The LP and the load flow agree: MW, and in the scale of `row_weights`, 1e-6 p.u.
_PCC_ERROR, _LIMIT_ERROR = 2e-6, 1e-4


class Corrected(NamedTuple):
    """Set-points, their load flow, the LP's cost per hour, and the `excess` over added limits."""

    set_points: Floats
    flow: Flow | None
    cost: float
    excess: float


class CorrectingOpf:
    """Holds a period's `schedule`, P or (P, Q), with set-points near the `plan`.

    The network is linearised once, at the plan, and has no margins. What the load flow finds
    beyond that model moves the constants, until the two agree.

    Args:
        plant: The plant, as forecast.
        period: The period.
        plan: Its planned set-points.
        schedule: What to hold at the PCC.
        costs: The dearest marginal cost of any DER, and of those in use.
        store_mw: Each DER's range of energy over the length of a period; 0 without a store.
        solver: For the LP.
    """

    def __init__(
        self,
        plant: Plant,
        period: int,
        plan: Floats,
        schedule: Floats,
        costs: tuple[float, float],
        store_mw: Floats,
        solver: str,
    ) -> None:
        self._plant, self._period, self._plan, self._schedule = plant, period, plan, schedule
        model = linear_model(plant, period, spare=_SPARE, point=plan)
        self._model = model = replace(model, bounds=model.limits)
        vpp = self._vpp = compile_vpp(plant, [model], coupled=False, chords=_CHORDS, keep_pcc=True)
        program, ders, count = vpp.program, len(plant.ders), len(plant.der_phases)
        self._phases = np.array([len(der.connections) for der in plant.ders], dtype=int)
        totals, in_use = plant.totals(np.eye(2 * count)).T, costs[1] / costs[0]

        lp = Assembly()
        cost = vpp.costs[0].toarray().ravel() / costs[0]
        own = self._own = lp.columns(len(cost), program.col_lower, program.col_upper, cost)
        x = self._x = lp.columns(2 * count)
        added = lp.columns((2, len(vpp.added)), 0.0, cost=_ADDED_PRICE)
        beyond = lp.columns((2, ders), 0.0, cost=_DER_PRICE)
        steps = np.where(store_mw > 0, np.outer(_STEERING_STEPS, store_mw.clip(min=1e-9)), np.inf)
        last = plant.reserves is not None and (store_mw > 0) & (plant.reserves.shares == 0)
        prices = in_use * np.outer(_STEERING_PRICES, np.where(last, _LAST_RESORT, np.ones(ders)))
        away = lp.columns((2, *steps.shape), 0.0, steps, prices)
        misses = lp.columns((2, len(schedule)), 0.0, cost=_MISS_PRICE)
        moved = lp.columns((2, 2 * count), 0.0, cost=in_use * _MOVING_PRICE)
        excess = lp.columns(1, 0.0, cost=_LIMIT_PRICE)
        self._slacks = np.append(added, beyond)

        # The rows that `solve` changes come first.
        lp.rows([(totals, x), (1, beyond[0]), (-1, beyond[1])])
        lp.rows(
            [
                (totals, x),
                *((s, tier) for s, side in zip((1, -1), away, strict=True) for tier in side),
            ]
        )
        lp.rows([(vpp.pcc[0][: len(schedule)], own), (1, misses[0]), (-1, misses[1])])
        self._balance = 2 * ders + len(schedule) + vpp.balance
        gives = csr_array(eye_array(len(program.row_lower), format="csc")[:, vpp.added])
        terms = [(program.matrix, own), (gives, added[0]), (-gives, added[1])]
        lp.rows(terms, program.row_lower, program.row_upper)
        offset = vpp.fleet.set_point_offset
        lp.rows([(1, x), (-vpp.set_points, own)], offset, offset)
        # Each Q, and each phase's difference from an equal part of its DER's P.
        apart = np.eye(2 * count) - totals.T @ (totals / self._phases[:, None])
        lp.rows([(apart, x), (1, moved[0]), (-1, moved[1])], apart @ plan, apart @ plan)
        self._cost = lp.cost
        self._lp = LazySolver(lp.program(), [replace(vpp.limits[0], slack=int(excess[0]))], solver)
        pcc_columns = vpp.pcc[0].indices[: len(vpp.balance)]
        self._per_mw = program.matrix[vpp.balance][:, pcc_columns].diagonal()

    def in_period(self, period: int, plan: Floats, schedule: Floats) -> "CorrectingOpf":
        """The same LP for another period, which may differ only in loads and power limits."""
        other = copy(self)
        other._period, other._plan, other._schedule = period, plan, schedule
        return other

    def solve(self, reaches: Sequence[Reach], loads: Floats) -> Corrected:
        """The best set-points within each DER's reach. `loads` are the grid's other inputs."""
        power, allowed, wanted = (
            np.array([r[:3] for r in reaches]).reshape(-1, 3, 2).transpose(1, 2, 0)
        )
        self._set_power_limits(power)
        self._lp.solver.set_row_bounds(range(2 * len(reaches)), *np.hstack([allowed, wanted]))
        x, best, least = self._plan, None, np.inf
        flow = self._flow(x, loads, None)
        pcc, rows = self._departures(x, flow)
        tried: list[tuple[Floats, Floats]] = []
        for number in range(_ROUNDS):
            self._shift(pcc, rows)
            if not (result := self._lp.minimise(self._cost)).has_solution:
                label = self._plant.horizon.label(self._period)
                raise InfeasibleError(
                    f"{label}: the DERs have no set-points at the measured values"
                )
            x = result.x[self._x]
            flow = self._flow(x, loads, flow)
            cost = float((self._vpp.costs[0] @ result.x[self._own] + self._vpp.costs[1])[0])
            found = Corrected(x, flow, cost, float(result.x[self._slacks].max(initial=0.0)))
            if flow is None:
                return best or found
            (before, rows_before), (pcc, rows) = (pcc, rows), self._departures(x, flow)
            over = (self._model.matrix @ x + rows - self._vpp.limits[0].upper)[3:]
            weights = self._model.row_weights[3:]
            unforeseen = (np.minimum(over, (rows - rows_before)[3:]) * weights).max(initial=0.0)
            axes = len(self._schedule)
            if np.abs(pcc - before)[:axes].max() <= _PCC_ERROR and unforeseen <= _LIMIT_ERROR:
                return found
            miss = np.abs(np.array([flow.pcc.real, flow.pcc.imag])[:axes] - self._schedule).sum()
            merit = _LIMIT_PRICE * (over * weights).max(initial=0.0) + _MISS_PRICE * miss
            if merit < least:
                best, least = found, merit
            if number >= _PLAIN_ROUNDS:
                tried.append((np.append(pcc, rows), np.append(pcc - before, rows - rows_before)))
                pcc, rows = np.split(_extrapolated(*np.stack(tried[-_REMEMBERED:], axis=1)), [2])
        return best or found

    def _set_power_limits(self, power: Floats) -> None:
        """Move the bounds that the forecast set; a formulation's narrower ones stay."""
        program, t = self._vpp.program, self._model.period
        columns = self._vpp.set_points.indices[: self._phases.sum()]
        forecast = np.array([limits[:, t] for limits in self._plant.power_limits])
        was, now = (np.repeat(p / self._phases, self._phases, axis=1) for p in (forecast, power))
        low, high = program.col_lower[columns], program.col_upper[columns]
        high = np.where(high < was[1] - 1e-9, np.minimum(high, now[1]), now[1])
        low = np.where(low > was[0] + 1e-9, np.maximum(low, now[0]), now[0])
        columns, first = np.unique(columns, return_index=True)
        self._lp.solver.set_column_bounds(columns, np.minimum(low, high)[first], high[first])

    def _shift(self, pcc: Floats, rows: Floats) -> None:
        vpp, axes, solver = self._vpp, len(self._schedule), self._lp.solver
        target = self._schedule - vpp.pcc[1][:axes]
        if len(vpp.balance):
            level = vpp.program.row_upper[vpp.balance] + self._per_mw * pcc
            solver.set_row_bounds(self._balance, level, level)
        else:
            target = target - pcc[:axes]
        solver.set_row_bounds(2 * len(self._phases) + np.arange(axes), target, target)
        if len(rows) > 3:
            self._lp.set_upper(0, vpp.limits[0].upper - rows)

    def _flow(self, x: Floats, loads: Floats, near: Flow | None) -> Flow | None:
        try:
            grid = self._plant.grid_at(self._period)
            return grid.solve(loads + self._plant.sparse_inputs @ x, near)
        except LoadFlowError:
            return None

    def _departures(self, x: Floats, flow: Flow | None) -> tuple[Floats, Floats]:
        """What the load flow adds to the model's (P, Q), and to each of its constraints."""
        model, rows = self._model, np.zeros(len(self._model.kinds))
        if flow is None:
            return np.zeros(2), rows
        v_min, v_max = self._plant.voltage_band(self._period)
        for kind, over in (
            (VOLTAGE_HIGH, flow.voltage - v_max),
            (VOLTAGE_LOW, v_min - flow.voltage),
        ):
            rows[model.kinds == kind] = over[model.elements[model.kinds == kind]]
        sides = model.kinds == CURRENT
        along = flow.loading[model.elements[sides]] * np.exp(-1j * model.angles[sides])
        rows[sides] = along.real - np.cos(np.pi / CURRENT_SIDES)
        rows[3:] -= model.matrix[3:] @ x - model.limits[3:]
        return np.array([flow.pcc.real, flow.pcc.imag]) - model.pcc(x), rows


def _extrapolated(results: Floats, changes: Floats) -> Floats:
    """Anderson's step of a fixed-point iteration: the mix of its results that changed least."""
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1], rcond=1e-8)[0]
    return np.asarray(results[-1] - weights @ np.diff(results, axis=0))
