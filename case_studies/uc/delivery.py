"""A VPP's side: the schedule that it would choose alone, and how it delivers a given one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.blocks.transmission.vpp_reserve import VppReserve
from vppmodels.case_studies.common.exact_losses import ExactLosses
from vppmodels.case_studies.common.infeasibility import explain_day
from vppmodels.case_studies.uc.fleet import PreparedVpp
from vppmodels.case_studies.uc.moves import find_moves
from vppmodels.data.system.schedule import VppSchedule
from vppmodels.errors import InfeasibleError

MET_MW, _ROUND_OFF = 1e-5, 1e-6
# Weights of a first aim against cost, far above any price per MWh, and of a tie-break below it.
_FIRST, _TIE_BREAK = 1e6, 1e-3


@dataclass(frozen=True, eq=False)
class Delivery:
    """What one VPP does, at its true cost.

    `set_points` has a row `x` for each period. A VPP known only by its offer has none, and its
    cost is the offer's, which is never too low.
    """

    schedule: VppSchedule
    set_points: Floats | None


def own_schedule(
    vpp: PreparedVpp, tariff: float | None, solver: str
) -> tuple[VppSchedule, Delivery]:
    """Least cost at a flat `tariff`; without one, least purchase and then least cost.

    Returns the schedule at the cost that the block claims, and its delivery.
    """
    model = pyo.ConcreteModel()
    block = model.vpp = vpp.block("detailed", solver)
    objective = sum(block.cost.values()) - (_TIE_BREAK if tariff is None else tariff) * sum(
        block.p.values()
    )
    if tariff is None:
        model.purchase = pyo.Var(block.periods, bounds=(0, None))
        rows = {t: model.purchase[t] >= -block.p[t] for t in block.periods}
        model.bought = pyo.Constraint(block.periods, rule=rows)
        # Leaving losses uncovered would look like buying less.
        uncovered = sum(block.network.unmet.values())
        objective += _FIRST * (sum(model.purchase.values()) + 2 * uncovered)
    _minimise(model, objective, vpp, solver)
    none = np.zeros(len(block.periods))
    claimed = VppSchedule(_values(block.p), _values(block.cost), none, none)
    return claimed, read_delivery(vpp, block, none, none)


def deliver(
    vpp: PreparedVpp, asked: VppSchedule, solver: str, sustained: int | None = None
) -> Delivery:
    """The least-cost dispatch that gives the output and holds the reserves, or comes nearest."""
    if vpp.plant is None:
        return Delivery(asked, None)
    model = pyo.ConcreteModel()
    block = model.vpp = vpp.block("detailed", solver)
    periods = range(len(asked.p_mw))
    model.reserve = VppReserve(moves=find_moves(block), periods=periods, sustained=sustained)
    demands = {
        "above": (block.p, 1.0, asked.p_mw),
        "below": (block.p, -1.0, -asked.p_mw),
        "up": (model.reserve.up, 1.0, asked.reserve_up_mw),
        "down": (model.reserve.down, 1.0, asked.reserve_down_mw),
    }
    model.miss = pyo.Var(list(demands), periods, bounds=(0, None))
    model.demand = pyo.Constraint(list(demands), periods)
    for (name, t), miss in model.miss.items():
        given, sign, wanted = demands[name]
        model.demand[name, t] = sign * given[t] + miss >= float(wanted[t])
    objective = sum(block.cost.values()) + _FIRST * sum(model.miss.values())
    _minimise(model, objective, vpp, solver, claimed=float(asked.cost_per_hour.sum()))
    up = np.clip(_values(model.reserve.up), 0.0, asked.reserve_up_mw)
    down = np.clip(_values(model.reserve.down), 0.0, asked.reserve_down_mw)
    return read_delivery(vpp, block, up, down)


def missed_mw(asked: VppSchedule, given: VppSchedule) -> Floats:
    """The output and reserve that are not as asked, by period."""
    lacking = (
        asked.reserve_up_mw - given.reserve_up_mw,
        asked.reserve_down_mw - given.reserve_down_mw,
    )
    return np.asarray(np.abs(asked.p_mw - given.p_mw) + np.maximum(lacking, 0.0).sum(axis=0))


def read_delivery(vpp: PreparedVpp, block: Any, up: Floats, down: Floats) -> Delivery:
    """The delivery that a solved block from `vpp.block("detailed")` holds."""
    plant, cost, set_points = vpp.plant, _values(block.cost), None
    if plant is not None:
        points = [[pyo.value(x) for x in block.fleet.set_points(t)] for t in block.periods]
        set_points = np.array(points, dtype=float)
        # A block with costs of its own leaves them to the solved model.
        if all(block_class_of(der).is_standard() for der in plant.ders):
            totals = zip(plant.ders, plant.totals(set_points).T, strict=True)
            costs = (der.hourly_cost(p, plant.horizon) for der, p in totals)
            cost = sum(costs, _values(block.network.cost))
    return Delivery(VppSchedule(_values(block.p), cost, up, down), set_points)


def _minimise(
    model: Any, objective: Any, vpp: PreparedVpp, solver: str, claimed: float | None = None
) -> None:
    """With a `claimed` objective, the stores' signs are searched only if that hangs on them.

    Rounding them is nearly as good, and on a feeder the search takes minutes.
    """
    lp = ExactLosses(model, [objective], solver, search=claimed is None)
    if (x := lp.minimise(np.ones(1))) is not None and claimed is not None:
        claimed += _ROUND_OFF * (1 + abs(claimed))
        if lp.least(np.ones(1)) <= claimed < lp.values(x)[0]:
            lp = ExactLosses(model, [objective], solver)
            x = lp.minimise(np.ones(1))
    if x is None:
        reason = explain_day(vpp.plant, solver) if vpp.plant else None
        raise InfeasibleError(f"vpp {vpp.name!r}: {reason or 'no schedule meets its limits'}")
    lp.compiled.load(x)


def _values(component: Any) -> Floats:
    return np.array([pyo.value(entry) for entry in component.values()], dtype=float)
