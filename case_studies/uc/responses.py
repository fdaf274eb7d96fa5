"""A VPP's side of a round: its best days at the operator's prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.transmission.vpp_reserve import VppReserve
from vppmodels.blocks.transmission.vpp_responses import PriceSlope
from vppmodels.case_studies.common.exact_losses import ExactLosses
from vppmodels.case_studies.uc.fleet import PreparedVpp
from vppmodels.case_studies.uc.moves import find_moves
from vppmodels.data.system.schedule import Responses
from vppmodels.errors import InfeasibleError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.threads import one_thread

# A price holds only near the schedule that it came from: a best day at flat prices overshoots.
# So they fall by these parts of the usual price over the VPP's range; the operator picks.
_SLOPES = (4.0, 1.0, 0.25, 0.06)


@dataclass(frozen=True, eq=False)
class Question:
    """The `prices` of output, up and down reserve by period, and the `scheduled` MW of each.

    `p_range` is the least and the most output by period, once it is known.
    """

    vpp: PreparedVpp
    prices: Floats
    scheduled: Floats
    p_range: Floats | None
    sustained: int | None
    solver: str
    clock: Clock


@one_thread()
def respond(question: Question) -> Responses:
    """The detailed model's best days. Once time is up, only those that it has found."""
    model, prices, solver = pyo.ConcreteModel(), question.prices, question.solver
    block = model.vpp = question.vpp.block("detailed", solver)
    p_range = _p_range(model, solver) if question.p_range is None else question.p_range
    periods, size = range(prices.shape[1]), float(np.ptp(p_range, axis=0).max()) or 1.0
    model.reserve = VppReserve(
        moves=find_moves(block), periods=periods, sustained=question.sustained
    )
    sold = [part[t] for part in (block.p, model.reserve.up, model.reserve.down) for t in periods]
    model.slope = PriceSlope(sold=sold, scheduled=question.scheduled.ravel(), size=size)
    outputs = [*sold, *block.cost.values(), model.slope.lost]
    lp = ExactLosses(model, outputs, solver, search=False)
    usual = np.median(np.abs(prices[0])) or np.abs(prices).mean() or 1.0
    days, asked, profits = list[Floats](), [], []
    for slope in usual * np.array([*_SLOPES, 0.0]):
        if days and question.clock.left <= 0:
            break
        costs = np.ones(len(periods))
        if (x := lp.minimise(np.concatenate([-prices.ravel(), costs, [slope]]))) is None:
            raise InfeasibleError(f"vpp {question.vpp.name!r}: no schedule meets its limits")
        days.append(day := lp.values(x)[:-1].reshape(4, -1))
        # At the prices that this day meets, no other earns much more. That bounds them all.
        asked.append(prices - slope * (day[:3] - question.scheduled) / size)
        profits.append(-lp.least(np.append(-asked[-1].ravel(), costs)))
    found = np.array(days)
    return Responses(found[:, :3], found[:, 3], np.array(asked), np.array(profits), p_range)


def _p_range(model: Any, solver: str) -> Floats:
    lp = ExactLosses(model, list(model.vpp.p.values()), solver, search=False)
    each = np.eye(len(model.vpp.p))
    return np.array([[sign * lp.least(sign * one) for one in each] for sign in (1, -1)])
