"""The most profitable set-points of a day. Its schedule is what they deliver in AC.

maximise    prices @ P - the DERs' cost - a price on Q and on unequal phases
subject to  the compiled `DetailedVpp`
            the chance constraints that a solution broke in AC, linearised at that solution

The set-points need not meet a given schedule, so this is far quicker than `self_schedule`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array, eye_array, kron

from vppmodels.arrays import Floats
from vppmodels.blocks.common.store import stores_of
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.case_studies.common.compiled import CompiledVpp, compile_vpp
from vppmodels.case_studies.common.operating import linear_models
from vppmodels.case_studies.dispatch.model import linearised
from vppmodels.case_studies.dispatch.result import DispatchResult
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.lazy import LazySolver

# Of the mean price. It is above what the linear losses could save, so Q and the phases rest until
# a limit needs them; in AC, moving them far would lose more than it saves.
_RESTING_PRICE = 0.03
# In the scale of `row_weights`: 1e-5 p.u., or 1e-4 of a rating; `verify` passes twice that.
_BROKEN = 1e-3
# Each round leaves about a tenth of the excess of the one before.
_ROUNDS = 10
# Set-points that a round moves by less keep their linearisation, MW.
_MOVED = 1e-7


def can_plan(plant: Plant) -> bool:
    """Whether `best_plan` keeps all its limits. On a feeder, added ones need a disaggregation."""
    return plant.feeder is None or not (plant.limits or plant.formulation.changes_blocks)


def best_plan(plant: Plant, solver: str) -> DispatchResult:
    """The plan for the plant's own prices.

    Raises:
        InfeasibleError: If no set-points keep the limits through the day.
    """
    models, prices = linear_models(plant), np.asarray(plant.market.prices)
    vpp = compile_vpp(plant, models, chords=COST_CHORDS, relaxed_losses=True)
    day = _Day(vpp, prices, solver)
    x = day.solve()
    for _ in range(_ROUNDS if plant.feeder and plant.ders else 0):
        near = [
            m.point if np.allclose(m.point, p, 0, _MOVED) else p
            for m, p in zip(models, x, strict=True)
        ]
        models = linearised(plant, np.array(near), models)
        if not day.add_broken(models, x):
            break
        x = day.solve()
    pcc = np.array([plant.grid_at(t).solve(plant.inputs(t, row)).pcc for t, row in enumerate(x)])
    delivered = np.column_stack([pcc.real, pcc.imag])
    return DispatchResult(plant, "ac", x, delivered[:, :1], delivered, day.cost, ())


class _Day:
    """The warm LP of a day. `cost` is the DERs' at the last solution."""

    def __init__(self, vpp: CompiledVpp, prices: Floats, solver: str) -> None:
        plant, program, lp = vpp.plant, vpp.program, Assembly()
        cost = np.asarray(vpp.costs[0].sum(axis=0)).ravel() - prices @ vpp.pcc[0][::2]
        scale = max(np.abs(prices).mean(), 1.0)
        own = lp.columns(len(cost), program.col_lower, program.col_upper, cost / scale)
        lp.rows([(program.matrix, own)], program.row_lower, program.row_upper)
        if plant.feeder:
            apart = kron(eye_array(len(prices)), _unrest(plant), format="csr")
            level = -apart @ vpp.fleet.set_point_offset
            above, below = lp.columns((2, len(level)), 0.0, cost=_RESTING_PRICE)
            lp.rows([(apart @ vpp.set_points, own), (-1, above), (1, below)], level, level)
        self._vpp, self._objective, self.cost = vpp, lp.cost, np.nan
        self._lp = LazySolver(lp.program(), vpp.limits, solver)
        place = {id(variable): at for at, variable in enumerate(vpp.compiled.columns)}
        self._switches = [pair for one in stores_of(vpp.fleet.block) for pair in one.switches()]
        self._binaries = np.array([place[id(way)] for way, _ in self._switches], dtype=np.intp)

    def solve(self) -> Floats:
        """The set-points by period.

        The stores' signs are those of the relaxed optimum. A search for better ones gains little
        and, as it may be cut off, would make the decisions depend on the machine.
        """
        bound = partial(self._lp.solver.set_column_bounds, self._binaries)
        bound(0.0, 1.0)
        y = self._solved()
        if self._switches:
            self._vpp.compiled.load(y)
            discharging = [float(pyo.value(power) > 1e-9) for _, power in self._switches]
            bound(discharging, discharging)
            y = self._solved()
        costs, offset = self._vpp.costs
        self.cost = float((costs @ y + offset).sum() * self._vpp.plant.horizon.hours)
        return self._vpp.fleet.read(y)

    def add_broken(self, models: Sequence[NetworkConstraints], x: Floats) -> bool:
        """Add the constraints of `models` that the set-points break; False if there are none."""
        found = False
        for model, own, limits in zip(models, x, self._vpp.limits, strict=True):
            broken = (model.matrix @ own - model.bounds) * model.row_weights > _BROKEN
            if broken.any():
                rows, weights = model.matrix[broken], model.row_weights[broken]
                upper = weights * (model.bounds[broken] - rows @ limits.offset)
                matrix = csr_array(weights[:, None] * rows) @ limits.terms
                self._lp.solver.add_rows(matrix, -np.inf, upper)
                found = True
        return found

    def _solved(self) -> Floats:
        if not (result := self._lp.minimise(self._objective)).has_solution:
            raise InfeasibleError("the DERs cannot keep the limits through the day")
        return result.x[: len(self._vpp.compiled.columns)]


def _unrest(plant: Plant) -> csr_array:
    """From a period's set-points: each Q, and each phase's P less an equal part of its DER's."""
    count = 2 * len(plant.der_phases)
    totals = plant.totals(np.eye(count)).T
    apart = np.eye(count) - totals.T @ (totals / totals.sum(axis=1, keepdims=True))
    return csr_array(apart[apart.any(axis=1)])
