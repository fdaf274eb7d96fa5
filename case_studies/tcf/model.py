"""The max-min problem (53)-(55), as Pyomo blocks: the worst mismatch that some bounds allow.

max over P    subject to  bounds on power, ramp and energy of P     outer.bounds      (52)
min over x    sum(above[t] + below[t])                              inner.mismatch    (53)
              subject to  P[t] = p[t] + above[t] - below[t]         inner.balance     (54)
                          above[t], below[t] >= 0                                     (55)
                          the DERs, with their ramps and stores     inner.vpp.fleet   (7)-(12)
                          the network and its chance constraints    inner.vpp         (39)-(46)

`MaxMin` dualises the inner LP. Its slopes in `P` lie between -1 and 1, which makes the whole a
MILP: `milp("exact")` by the outer optimality conditions, `milp("sign")` with whole slopes only.
"""

from collections.abc import Sequence

import pyomo.environ as pyo

from vppmodels.blocks.common.component import weighted_sum
from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.tcf.bounds import Sides, quantities
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.solvers.maxmin import MaxMin


def violation_problem(
    plant: Plant, models: Sequence[NetworkConstraints], sides: Sides, solver: str
) -> MaxMin:
    """The greatest mismatch, in MW summed over the periods, of a trajectory within the bounds."""
    periods = range(len(plant.horizon))
    model = pyo.ConcreteModel()
    model.p = pyo.Var(periods)
    trajectory = list(model.p.values())
    model.outer, model.inner = pyo.Block(), pyo.Block()
    model.outer.bounds = pyo.ConstraintList(starting_index=0)
    rows = quantities(len(periods), plant.horizon.hours)
    for row, (lower, upper) in zip(rows, sides.T.tolist(), strict=True):
        model.outer.bounds.add((lower, weighted_sum(row, trajectory), upper))

    inner = model.inner
    inner.vpp = DetailedVpp(plant=plant, models=models, chords=1)
    inner.above = pyo.Var(periods, domain=pyo.NonNegativeReals)
    inner.below = pyo.Var(periods, domain=pyo.NonNegativeReals)
    balance = {t: model.p[t] == inner.vpp.p[t] + inner.above[t] - inner.below[t] for t in periods}
    inner.balance = pyo.Constraint(periods, rule=balance)
    inner.mismatch = pyo.Objective(expr=sum(inner.above[t] + inner.below[t] for t in periods))
    return MaxMin(model.outer, inner, trajectory, solver=solver)
