"""The dispatch: the compiled `DetailedVpp` follows a schedule as closely and cheaply as it can.

minimise    the DERs' cost, and prices on the miss, the excess and reactive power
subject to  the DERs, the network and the added constraints     vpp.program     (7)-(12), (45)-(46)
            each chance constraint, up to excess[t]             vpp.limits      (39)-(43)
            (P, Q)[t] + short[t] - over[t] = schedule[t]                        (54)
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.case_studies.common.causes import binding
from vppmodels.case_studies.common.compiled import CompiledVpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.lazy import LazySolver, hold_back

# Prices in units of the dearest marginal cost. Limits come first, then the schedule, then cost;
# reactive power has a token price so that it rests where nothing needs it.
_LIMIT_PRICE, _MISS_PRICE, _REACTIVE_PRICE = 1e4, 1e2, 1e-5
# Parts of a period's range at which the price of a miss doubles; together about the AC error.
_MISS_STEPS = (0.001, 0.004, 0.01)
_MANY_SIDES = 50_000  # from here on, more rounds cost less than carrying every side


class DaySolution(NamedTuple):
    """By period: set-points, (P, Q), cost per hour, miss plus excess, and the limits that bind.

    `columns` are those of the compiled plant.
    """

    set_points: Floats
    pcc: Floats
    costs: Floats
    shortfall: Floats
    binding: list[list[str]]
    columns: Floats


class DayOpf:
    """Finds the set-points of a compiled plant for a schedule.

    `schedule` has a row for each period, with P, or P and Q, or nothing. The price of missing it
    rises with the miss, in parts of each period's `widths`, which spreads a miss over the periods.
    Chance constraints may be broken at a far higher price, so there is a solution whenever the
    DERs' own limits and the added constraints allow one.
    """

    def __init__(self, schedule: Floats, widths: Floats, solver: str = "highs") -> None:
        self._schedule, self._widths, self.solver = schedule, widths, solver
        self._lp: LazySolver | None = None

    def solve(
        self, vpp: CompiledVpp, box: tuple[Floats, Floats] | None = None
    ) -> DaySolution | None:
        """The best set-points, within `box` if given. Each solve starts from the one before."""
        (periods, axes), (costs, cost_offset) = self._schedule.shape, vpp.costs
        waits = vpp.compiled.lazy | _idle_sides(vpp)
        program, sides = hold_back(vpp.program, waits, at_once=len(waits))
        cost = np.asarray(costs.sum(axis=0)).ravel()
        cost = cost / max(np.abs(cost).max(initial=0.0), 1e-9)
        lp = Assembly()
        own = lp.columns(len(cost), program.col_lower, program.col_upper, cost)
        x = lp.columns((periods, vpp.set_points.shape[0] // periods), *(box or ()))
        reactive = x[:, x.shape[1] // 2 :].ravel()
        supplied, absorbed = lp.columns((2, len(reactive)), 0.0, cost=_REACTIVE_PRICE)
        tiers = np.column_stack([np.outer(self._widths, _MISS_STEPS), np.full(periods, np.inf)])
        prices = _MISS_PRICE * 2.0 ** np.arange(tiers.shape[1])
        misses = lp.columns((periods, axes, 2, len(prices)), 0.0, tiers[:, None, None], prices)
        excess = lp.columns(periods, 0.0, cost=_LIMIT_PRICE)

        lp.rows([(program.matrix, own)], program.row_lower, program.row_upper)
        offset = vpp.fleet.set_point_offset
        lp.rows([(1, x.ravel()), (-vpp.set_points, own)], offset, offset)
        lp.rows([(1, reactive), (-1, supplied), (1, absorbed)], 0.0, 0.0)
        (pcc, pcc_offset), asked = vpp.pcc, np.arange(2 * periods).reshape(-1, 2)[:, :axes].ravel()
        target = self._schedule.ravel() - pcc_offset[asked]
        short, over = (misses[:, :, side].reshape(-1, len(prices)).T for side in (0, 1))
        missed = [*((1, tier) for tier in short), *((-1, tier) for tier in over)]
        lp.rows([(pcc[asked], own), *missed], target, target)
        lazy = [replace(one, slack=int(at)) for one, at in zip(vpp.limits, excess, strict=True)]

        if self._lp is None:
            self._lp = LazySolver(lp.program(), [*lazy, sides], self.solver)
        else:
            self._lp.replace(lp.program(), [*lazy, sides])
        if not (result := self._lp.minimise(lp.cost)).has_solution:
            return None
        y, shortfall = result.x[own], result.x[misses].sum(axis=(1, 2, 3)) + result.x[excess]
        delivered = (pcc @ y + pcc_offset).reshape(-1, 2)
        named = binding(vpp, self._lp, result, waits)
        return DaySolution(result.x[x], delivered, costs @ y + cost_offset, shortfall, named, y)


def linearised(
    plant: Plant, points: Floats, before: Sequence[NetworkConstraints]
) -> list[NetworkConstraints]:
    """The model at each period's set-points, or nearer the last ones if there is no load flow."""
    models = []
    for t, x in enumerate(points):
        if np.array_equal(before[t].point, x):
            models.append(before[t])
            continue
        safe = before[t].point
        for part in (1.0, 0.5, 0.25, 0.0):
            try:
                point = x if part == 1 else safe + part * (x - safe)
                models.append(linear_model(plant, t, point=point))
                break
            except LoadFlowError:
                if part == 0:
                    raise
    return models


def _idle_sides(vpp: CompiledVpp) -> Bools:
    """In a large fleet, the upper limits on bounded columns: sides of capability curves."""
    program = vpp.program
    unbounded = np.isinf(program.col_lower) | np.isinf(program.col_upper)
    sides = np.isinf(program.row_lower) & (abs(program.matrix) @ unbounded == 0)
    sides[vpp.added] = False
    return np.asarray(sides & (sides.sum() > _MANY_SIDES))
