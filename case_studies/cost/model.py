"""The least cost (60)-(61) of one period at a given PCC power, as Pyomo blocks.

minimise    the DERs' cost per hour                         cost                    (58)-(60)
subject to  the constraints of the range OPF                vpp                     (47)
            P at the PCC = p_mw                             sample                  (61)

The study solves the same blocks with chords in place of the quadratic costs.
"""

from __future__ import annotations

import pyomo.environ as pyo

from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation


def build_cost_opf(
    case: CaseLike, period: int, p_mw: float, *, formulation: Formulation | None = None
) -> pyo.ConcreteModel:
    """The quadratic program (60)-(61) of one sample, with the plant as `model.vpp`."""
    plant = as_plant(case, formulation)
    linear = linear_model(plant, plant.select([period])[0])
    model = pyo.ConcreteModel()
    model.vpp = DetailedVpp(plant=plant, models=[linear], coupled=False)
    model.p_mw = pyo.Param(initialize=p_mw, mutable=True)
    model.sample = pyo.Constraint(expr=model.vpp.p[period] == model.p_mw)
    model.cost = pyo.Objective(expr=model.vpp.cost[period])
    return model
