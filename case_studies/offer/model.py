"""The models of the offer study: the offer itself, and the plant in detail that it stands for."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import pyomo.environ as pyo

from vppmodels.blocks.common.store import with_exact_losses
from vppmodels.blocks.vpp.loss_aware import LossAwareVpp
from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.offer.allowance import added_limits
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork
from vppmodels.data.offer.schema import OFFER_FORMAT, Offer, VirtualUnit
from vppmodels.solvers.mps import mps_text


def offer_model(offer: Offer, *, exact: bool = False) -> pyo.ConcreteModel:
    """The least cost over the horizon, with the power at the PCC left free."""
    model = pyo.ConcreteModel()
    vpp = model.vpp = OfferBlock(offer=offer, exact=exact)
    model.cost = pyo.Objective(expr=offer.hours * sum(vpp.cost.values()))
    return model


def offer_mps(offer: Offer, *, exact: bool = False) -> str:
    """`offer_model` as MPS, with the columns `p_0..` and `q_0..` at the PCC."""
    model = offer_model(offer, exact=exact)
    vpp = model.vpp
    names = {f"{axis}_{t}": getattr(vpp, axis)[t] for axis in "pq" for t in vpp.periods}
    return mps_text(model, names=names)


def detailed_block(plant: Plant, limits: Sequence[PeriodNetwork], *, exact: bool) -> pyo.Block:
    """Every DER under the offer's network; if `exact`, with binaries for storage losses."""
    block = LossAwareVpp(plant=plant, limits=limits, added=added_limits(plant))
    block.construct()
    return with_exact_losses(block) if exact else block


def units_alone(units: Sequence[VirtualUnit], hours: float) -> pyo.Block:
    """Some units, exact, whose active outputs are simply added."""
    periods, inputs = len(units[0].charts), sum(2 + unit.further_inputs for unit in units)
    pcc = np.zeros((2, inputs))
    pcc[0, : len(units)] = 1.0
    bus = PeriodNetwork(pcc=pcc, pcc_offset=np.zeros(2), matrix=pcc[:0], bounds=np.zeros(0))
    offer = Offer(
        format=OFFER_FORMAT,
        start=datetime(2000, 1, 1, tzinfo=UTC),
        step_minutes=60 * hours,
        confidence=1.0,
        fixed_cost_per_hour=np.zeros(periods),
        units=tuple(units),
        limits=(bus,) * periods,
    )
    return OfferBlock(offer=offer, exact=True)
