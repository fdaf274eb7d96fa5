"""What stands for each VPP in each scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.evaluate.model import plant_block
from vppmodels.case_studies.offer.model import detailed_block
from vppmodels.case_studies.offer.study import allowed_limits, compute_offer
from vppmodels.case_studies.uc.solve import out_of_time
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork
from vppmodels.data.offer.schema import Offer
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.io.names import suggestion
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.tasks import run_tasks

#: The scenario of a system without VPPs.
BASE = "base"
SCENARIOS = ("paper", "passive", "flat_tariff", "offer", "detailed")
_NEED_CASES = ("paper", "detailed")


@dataclass(frozen=True, eq=False)
class PreparedVpp:
    """What is known of one VPP: its offer, or its plant with the network's `limits`, or both."""

    name: str
    offer: Offer | None
    plant: Plant | None
    offer_units: int
    limits: tuple[PeriodNetwork, ...] = ()

    def block(self, model: str, solver: str) -> Any:
        """Its `offer`, `paper` or `detailed` block with exact losses; with no plant, its offer."""
        if model == "offer" or self.plant is None:
            block = OfferBlock(offer=self.offer, exact=True)
        elif model == "detailed":
            block = detailed_block(self.plant, self.limits, exact=True)
        else:
            block = plant_block(self.plant, model, solver=solver)
        block.construct()
        return block


def choose_scenarios(system: PowerSystem, asked: Sequence[str] | None) -> list[str]:
    """The scenarios asked for, checked; by default all that the system's VPPs allow."""
    lacking = [vpp.name for vpp in system.data.vpps if vpp.name not in system.plants]
    possible = [name for name in SCENARIOS if not (lacking and name in _NEED_CASES)]
    possible = possible if system.data.vpps else [BASE]
    for name in asked or ():
        if name in _NEED_CASES and lacking:
            raise InputError(f"scenario: {name!r} needs a case for vpp {lacking[0]!r}")
        if name not in possible:
            raise InputError(f"scenario: this system has no {name!r}; {suggestion(name, possible)}")
    return [name for name in possible if not asked or name in asked]


def prepare_vpps(
    system: PowerSystem,
    *,
    offers: bool,
    solver: str,
    executor: Executor | None = None,
    clock: Clock | None = None,
) -> Mapping[str, PreparedVpp]:
    """Work out the limits of each VPP with a case and, with `offers`, the offers that lack.

    That is done once for VPPs that share a plant.
    """
    given = [
        PreparedVpp(
            vpp.name, system.offers.get(vpp.name), system.plants.get(vpp.name), vpp.offer_units
        )
        for vpp in system.data.vpps
    ]
    if not system.plants:
        return {vpp.name: vpp for vpp in given}
    kinds = [(id(vpp.plant), id(vpp.offer), vpp.offer_units) for vpp in given]
    firsts = {kind: given[kinds.index(kind)] for kind in kinds}
    task = partial(_in_time, clock or Clock(None), offers, solver)
    done = run_tasks(task, list(firsts.values()), executor, "VPP models")
    made = dict(zip(firsts, done, strict=True))
    return {v.name: replace(made[k], name=v.name) for k, v in zip(kinds, given, strict=True)}


def _in_time(clock: Clock, offers: bool, solver: str, vpp: PreparedVpp) -> PreparedVpp:
    with clock.enforced(out_of_time(clock, f"the model of vpp {vpp.name!r} was being made")):
        return _completed(offers, solver, vpp)


def _completed(offers: bool, solver: str, vpp: PreparedVpp) -> PreparedVpp:
    if (plant := vpp.plant) is None:
        return vpp
    try:
        if offers and vpp.offer is None:
            result = compute_offer(plant, units=vpp.offer_units, solver=solver)
            return replace(vpp, offer=result.offer, limits=result.limits)
        limits = tuple(allowed_limits(plant, t, solver) for t in plant.select(None))
    except InfeasibleError as error:
        raise InfeasibleError(f"vpp {vpp.name!r}: {error}") from error
    return replace(vpp, limits=limits)
