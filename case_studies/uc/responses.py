"""A VPP's side of a round: its best days at the operator's prices, and at prices near them."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.transmission.vpp_reserve import VppReserve
from vppmodels.case_studies.common.exact_losses import ExactLosses
from vppmodels.case_studies.uc.fleet import PreparedVpp
from vppmodels.case_studies.uc.moves import find_moves
from vppmodels.data.system.schedule import Responses
from vppmodels.errors import InfeasibleError
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.threads import one_thread

# At the system's best prices many days tie, and only a mix of them meets the demand. Prices that
# are a little off find those days. Each spread, a part of the usual price, is drawn so many times.
_SPREADS, _DRAWS = (0.01, 0.03, 0.1, 0.3), 8


@dataclass(frozen=True, eq=False)
class Question:
    """`prices` of output, up reserve and down reserve, by period. The first round asks `ranges`."""

    vpp: PreparedVpp
    prices: Floats
    ranges: bool
    seed: tuple[int, ...]
    sustained: int | None
    solver: str
    clock: Clock


@one_thread()
def respond(question: Question) -> Responses:
    """The detailed model's best days. Once time is up, only those that it has found."""
    model, prices = pyo.ConcreteModel(), question.prices
    block = model.vpp = question.vpp.block("detailed", question.solver)
    periods = range(prices.shape[1])
    model.reserve = VppReserve(
        moves=find_moves(block), periods=periods, sustained=question.sustained
    )
    parts = block.p, model.reserve.up, model.reserve.down, block.cost
    lp = ExactLosses(
        model, [part[t] for part in parts for t in periods], question.solver, search=False
    )
    asked, days, profits = [], [], []
    for one in _near(prices, np.random.default_rng(question.seed)):
        if asked and question.clock.left <= 0:
            break
        weights = np.append(-one.ravel(), np.ones(len(periods)))
        if (x := lp.minimise(weights)) is None:
            raise InfeasibleError(f"vpp {question.vpp.name!r}: no schedule meets its limits")
        asked.append(one)
        days.append(lp.values(x).reshape(len(parts), -1))
        profits.append(-lp.least(weights))
    ranges = np.array([[-np.inf, 0.0, 0.0], [np.inf] * 3])[:, :, None].repeat(len(periods), axis=2)
    if question.ranges:
        for weights, at in zip(np.eye(prices.size), np.ndindex(prices.shape), strict=True):
            ranges[1][at] = -lp.least(-weights)
            ranges[0][at] = lp.least(weights) if at[0] == 0 else 0.0
    found = np.array(days)
    return Responses(found[:, :3], found[:, 3], np.array(asked), np.array(profits), ranges)


def _near(prices: Floats, rng: np.random.Generator) -> list[Floats]:
    usual = np.median(np.abs(prices[0])) or np.abs(prices).mean() or 1.0
    found = [prices]
    for spread in _SPREADS:
        for _ in range(_DRAWS // 2):
            change = spread * usual * rng.standard_normal(prices.shape)
            found += [prices + change, prices - change]
    return found
