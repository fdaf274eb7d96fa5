"""How far the phases of DERs must lie apart, where equal ones cannot meet the limits."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import block_diag, csr_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.model import detailed_block
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver

# An imbalance between phases narrows a chart for good, so it is the last means used.
_IMBALANCE_PRICE, _COST_PRICE = 100.0, 1e-4
# The units need room to move, so the day keeps clear of the limits: by 0.005 p.u. where it can.
_CLEARANCE, _CLEARANCE_PRICE = 0.5, 1e3


def needed_imbalance(plant: Plant, limits: Sequence[PeriodNetwork], solver: str) -> Floats | None:
    """By phase, period and axis: midway between the days of most and least P and Q, if any."""
    model = pyo.ConcreteModel()
    vpp = model.vpp = detailed_block(plant, limits, exact=False)
    periods, count = len(limits), len(plant.der_phases)
    set_points = [point for t in vpp.periods for point in vpp.fleet.set_points(t)]
    costs = [device.cost[t] for device in vpp.fleet.devices.values() for t in vpp.periods]
    compiled = compile_block(model, [*set_points, *costs])
    program, outputs, offset = compiled.program, compiled.output_matrix, compiled.output_offset
    to_points, to_costs = outputs[: len(set_points)], outputs[len(set_points) :]

    lp = Assembly()
    cost = np.asarray(to_costs.sum(axis=0)).ravel()
    y = lp.columns(len(cost), program.col_lower, program.col_upper, _COST_PRICE * cost)
    limited = [
        at for at, row in enumerate(compiled.rows) if row.parent_component() is vpp.network.limit
    ]
    places = (limited, [compiled.rows[at].index()[0] for at in limited])
    clear = csr_array((np.ones(len(limited)), places), shape=(len(compiled.rows), periods))
    clearance = lp.columns(periods, 0.0, _CLEARANCE, -_CLEARANCE_PRICE)
    lp.rows([(program.matrix, y), (clear, clearance)], program.row_lower, program.row_upper)
    off_mean = [np.eye(len(der.connections)) - 1 / len(der.connections) for der in plant.ders]
    spread = csr_array(block_diag(off_mean * (2 * periods)))
    above, below = lp.columns((2, len(set_points)), 0.0, cost=_IMBALANCE_PRICE)
    constant = -spread @ offset[: len(set_points)]
    lp.rows([(spread @ to_points, y), (-1, above), (1, below)], constant, constant)

    warm, days = WarmSolver(lp.program(), solver), []
    for direction in ((1, 0), (0, 1), (-1, 0), (0, -1)):
        objective = lp.cost
        objective[y] -= np.tile(np.repeat(direction, count), periods) @ to_points
        if not (result := warm.minimise(objective)).has_solution:
            return None
        days.append(outputs @ result.x[y] + offset)
    day = np.mean(days, axis=0)
    phases = day[: len(set_points)].reshape(periods, 2, count).transpose(2, 0, 1)
    return np.concatenate([phases[own] - phases[own].mean(axis=0) for own in plant.der_slices])
