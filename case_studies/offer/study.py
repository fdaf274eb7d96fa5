"""The offer of a plant: one small model of the whole day, deliverable by construction."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.common.infeasibility import explain_day
from vppmodels.case_studies.offer.allowance import allowed_limits
from vppmodels.case_studies.offer.anchor import anchored
from vppmodels.case_studies.offer.assemble import Rule, assemble
from vppmodels.case_studies.offer.grouping import group, network_places
from vppmodels.case_studies.offer.members import Member, members_of
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodLimits
from vppmodels.data.offer.schema import Offer
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.result import StudyResult
from vppmodels.runtime.tasks import run_tasks
from vppmodels.runtime.threads import one_thread
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.mps import mps_text
from vppmodels.solvers.reduction import reduce_rows
from vppmodels.solvers.warm import WarmSolver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 48
# In the rows' common scale: 0.0002 p.u., or 0.2 % of a rating.
_MERGE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class OfferResult(StudyResult):
    """The `offer`, and what stays with the plant.

    `rule` gives the set-points for the units' outputs. `limits` are the network's rows in the
    set-points with the same allowance for the AC equations, as `AllowedVpp` takes them. `held`
    names the DERs that got no unit and follow a fixed plan.
    """

    plant: Plant
    offer: Offer
    rule: Rule
    limits: tuple[PeriodLimits, ...]
    held: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The limits of each unit in each period."""
        rows = []
        for k, unit in enumerate(self.offer.units):
            for t, chart in enumerate(unit.charts):
                energy = (unit.store.floor_mwh[t], unit.store.ceiling_mwh[t]) if unit.store else ()
                powers = (
                    chart[:, 0].min(),
                    chart[:, 0].max(),
                    chart[:, 1].min(),
                    chart[:, 1].max(),
                )
                rows.append((k, t, *powers, *(energy or (np.nan, np.nan))))
        limits = ["p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "e_min_mwh", "e_max_mwh"]
        table = pd.DataFrame(rows, columns=["unit", "period", *limits]).astype({"period": int})
        table.insert(2, "time", self.plant.horizon.times[table["period"]])
        return table

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        units = self.offer.units
        return {
            "offer": {
                "units": len(units),
                "batteries": sum(unit.store is not None for unit in units),
                "network_rows": sum(len(period.bounds) for period in self.offer.limits),
                "held": list(self.held),
            }
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        return {
            "offer.json": self.offer.to_json(),
            "offer.mps": offer_mps(self.offer),
            "offer.png": self.plot(),
        }

    def plot(self) -> Figure:
        """The power range and the stored energy of the units."""
        from vppmodels.plots.offers import plot_offer

        return plot_offer(self.table)


@one_thread()
def compute_offer(
    case: CaseLike, *, units: int = 12, solver: str = "highs", executor: Executor | None = None
) -> OfferResult:
    """Group the DERs into at most `units` virtual generators and batteries, tied to the PCC."""
    if units < 1:
        raise InputError(f"units: {units} must be at least 1")
    plant = as_plant(case)
    task = partial(allowed_limits, plant, solver=solver)
    limits = run_tasks(task, plant.select(None), executor if plant.feeder else None, "offer")
    attempt = partial(_attempt, plant, limits, units, solver)
    result = attempt(members_of(plant), planned=False)
    if (
        result is None
        and plant.ders
        and (day := anchored(plant, members_of(plant), limits, solver))
    ):
        result = attempt(day, planned=True)
    if result is None:
        raise InfeasibleError(
            explain_day(plant, solver)
            or "The linear model has a feasible day, but none with the room that an offer keeps "
            "for the AC equations. Allow more units, lower the confidence or widen the limits."
        )
    return result


def offer_mps(offer: Offer) -> str:
    """The offer as an LP: columns `p_0..` and `q_0..` at the PCC, objective the total cost."""
    model = pyo.ConcreteModel()
    vpp = model.vpp = OfferBlock(offer=offer)
    model.cost = pyo.Objective(expr=offer.hours * sum(vpp.cost.values()))
    names = {f"{axis}_{t}": getattr(vpp, axis)[t] for axis in "pq" for t in vpp.periods}
    return mps_text(model, names=names)


def _attempt(
    plant: Plant,
    limits: Sequence[PeriodLimits],
    units: int,
    solver: str,
    members: Sequence[Member],
    *,
    planned: bool,
) -> OfferResult | None:
    """The offer around the members' plans, unless it is empty. `planned` plans are feasible."""
    groups = group(members, network_places(plant, limits), units, solver)
    grouped = {one.member.number for slices in groups for one in slices}
    held = [member for member in members if member.number not in grouped]
    sharing = [one.member for slices in groups if len(slices) > 1 for one in slices]
    if not planned and not (
        all(member.store and member.standard for member in held)
        and all(member.plan_holds for member in held + sharing)
    ):
        return None
    names = tuple(plant.ders[member.number].name for member in held)
    exact = partial(reduce_rows, solver=solver)
    # Merging rows gives up a little room, which a tight plant may not have.
    merged = [partial(exact, most=_MOST_ROWS, tolerance=_MERGE_TOLERANCE)] if plant.feeder else []
    for reduce in (*merged, exact):
        if (assembled := assemble(plant, members, groups, limits, reduce)) is None:
            break
        if not _is_empty(assembled[0], solver):
            return OfferResult(plant, *assembled, tuple(limits), names)
    return None


def _is_empty(offer: Offer, solver: str) -> bool:
    model = pyo.ConcreteModel()
    model.vpp = OfferBlock(offer=offer)
    program = compile_block(model).program
    return not WarmSolver(program, solver).minimise(np.zeros(len(program.col_lower))).has_solution
