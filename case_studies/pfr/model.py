"""The OPF (47)-(48) of the power flexibility range, as Pyomo blocks. For one period `t`:

maximise    rho                                             ray.farthest            (47)
subject to  each DER phase within its capability curve      vpp.fleet               (7), (12)
            voltages, currents and power with margins       vpp.chance              (39)-(43)
            (P, Q) at the PCC, linear in the set-points     vpp.network             (45)-(46)
            (P, Q) = centre + rho (cos phi, sin phi)        ray.along               (48)

The paper's rays start at the origin, and so miss a range that does not contain it. Ramps and
stored energy span periods, and are left to the time coupling.
"""

from typing import Any

import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.common.cost import FINE_CHORDS
from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant


def build_range_opf(
    case: CaseLike,
    period: int,
    *,
    confidence: float | None = None,
    formulation: Formulation | None = None,
) -> pyo.ConcreteModel:
    """The linear constraints of one period's range, as the block `model.vpp`.

    Add constraints of your own, and pass the model to `solve_range_opf`.
    """
    plant = as_plant(case, formulation)
    linear = linear_model(plant, plant.select([period])[0], confidence)
    return range_opf(plant, linear, chords=FINE_CHORDS)


def range_opf(plant: Plant, network: NetworkConstraints, chords: int = 1) -> pyo.ConcreteModel:
    """The constraints of (47), for coefficients that are already at hand."""
    model = pyo.ConcreteModel()
    model.vpp = DetailedVpp(plant=plant, models=[network], coupled=False, chords=chords)
    return model


def ray(vpp: Any, centre: Floats, direction: Floats) -> pyo.Block:
    """The ray (48) and the objective of (47)."""
    (t,), block = vpp.periods, pyo.Block(concrete=True)
    block.rho = pyo.Var()
    block.along = pyo.ConstraintList()
    for power, start, slope in zip((vpp.p, vpp.q), centre, direction, strict=True):
        block.along.add(power[t] == float(start) + float(slope) * block.rho)
    block.farthest = pyo.Objective(expr=block.rho, sense=pyo.maximize)
    return block
