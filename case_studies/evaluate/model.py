"""The three models of a whole day that the studies of a plant yield, each as one block.

paper:     the ranges (51), the time coupling (52) and the cost curves (62), together (57)
offer:     a few virtual units under the network's limits
detailed:  every DER under the same limits
"""

import pyomo.environ as pyo

from vppmodels.blocks.vpp.flexibility import Flexibility
from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.cost.study import compute_cost
from vppmodels.case_studies.offer.model import detailed_block
from vppmodels.case_studies.offer.study import allowed_limits, compute_offer
from vppmodels.case_studies.pfr.study import compute_pfr
from vppmodels.case_studies.tcf.study import compute_tcf
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.errors import InputError

MODELS = ("offer", "paper", "detailed")


def plant_block(
    case: CaseLike,
    model: str = "offer",
    *,
    units: int = 12,
    solver: str = "highs",
    exact: bool = False,
    formulation: Formulation | None = None,
) -> pyo.Block:
    """A linear block of the plant with `p[t]`, `q[t]` and `cost[t]`, to attach to a model.

    `offer` has at most `units` virtual units; `paper` is the set (57) with the cost (62), from the
    certified time coupling; `detailed` has every DER, with the offer's allowance for AC error.
    With `exact`, the first and the last have binaries that make storage losses exact.
    """
    if model not in MODELS:
        raise InputError(f"model: {model!r} is not one of {', '.join(map(repr, MODELS))}")
    plant = as_plant(case, formulation)
    if model == "offer":
        offer = compute_offer(plant, units=units, solver=solver).offer
        return OfferBlock(offer=offer, exact=exact)
    if model == "detailed":
        limits = [allowed_limits(plant, t, solver) for t in plant.select(None)]
        return detailed_block(plant, limits, exact=exact)
    return Flexibility(
        bounds=compute_tcf(plant, solver=solver).bounds,
        polygons=[r.polygon for r in compute_pfr(plant, model="linear", solver=solver).ranges],
        costs=[curve.fit for curve in compute_cost(plant, solver=solver).curves],
    )
