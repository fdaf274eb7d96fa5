"""The offer of a plant: one small model of the whole day, deliverable by construction."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from vppmodels.blocks.vpp.offer import OfferBlock
from vppmodels.case_studies.common.infeasibility import explain_day
from vppmodels.case_studies.common.price_days import price_days, typical_days
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.allowance import added_limits, allowed_limits
from vppmodels.case_studies.offer.anchor import needed_imbalance
from vppmodels.case_studies.offer.assemble import MERGINGS, assemble
from vppmodels.case_studies.offer.budget import choose_trajectories
from vppmodels.case_studies.offer.connections import within_connections
from vppmodels.case_studies.offer.der_form import DerForm, der_forms
from vppmodels.case_studies.offer.grouping import Grouping
from vppmodels.case_studies.offer.groups import Group, Rule
from vppmodels.case_studies.offer.responses import best_days, follow_plant, needs_lp
from vppmodels.case_studies.offer.result import OfferResult
from vppmodels.case_studies.offer.trajectories import Plan
from vppmodels.case_studies.offer.value import Optimum, baseline_prices, flat_prices, measure
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork
from vppmodels.data.offer.schema import Offer
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.runtime.tasks import run_tasks
from vppmodels.runtime.threads import one_thread

__all__ = ["OfferResult", "allowed_limits", "compute_offer"]

# Price days that every DER answers: at least enough to judge a group on, and at most what
# 30 million numbers or 10,000 small LPs allow, so that time and memory stay bounded.
_FEWEST_DAYS, _MOST_DAYS, _MOST_NUMBERS, _MOST_LPS = 36, 280, 3e7, 1e4
# On a feeder each trajectory has a coefficient in every constraint, so there is room for fewer:
# so many periods in all, which are 96 days of hours.
_FEEDER_PERIODS = 2304
# An offer that keeps less than this is tried again with the phases of its DERs apart.
_POOR = 0.5

# The part of the flexibility's value by which the units may overstate the baseline's cost. Equal
# phases and the room for losses take up to half of that.
_DEARER = 0.1

logger = logging.getLogger(__name__)


@one_thread()
def compute_offer(
    case: CaseLike,
    *,
    units: int = 12,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> OfferResult:
    """Group the DERs into at most `units` virtual units, and measure what that keeps."""
    if units < 1:
        raise InputError(f"units: {units} must be at least 1")
    plant = as_plant(case, formulation)
    task = partial(allowed_limits, plant, solver=solver)
    limits = run_tasks(task, plant.select(None), executor if plant.feeder else None, "offer")
    result = OfferStudy(plant, limits, solver).result(units)
    for warning in result.warnings:
        logger.warning("%s", warning)
    return result


class OfferStudy:
    """Builds offers of one plant under its network's `limits`."""

    def __init__(self, plant: Plant, limits: Sequence[PeriodNetwork], solver: str) -> None:
        self._plant, self._limits, self._solver = plant, tuple(limits), solver
        self._added, self._days = added_limits(plant), price_days(plant)
        self._optimum = Optimum(plant, limits, solver)

    def result(self, units: int) -> OfferResult:
        """The best offer with at most so many units."""
        plant, days, best = self._plant, self._days, None
        for offer, rule, taker in self._offers(units):
            dearer = self._baseline_surcharge(taker)
            value = measure(offer, taker, self._optimum, days)
            if dearer > _DEARER * value.per_day:
                baseline = self._optimum.baseline(baseline_prices(days))
                offer = offer.model_copy(update={"baseline": baseline})
                value = measure(offer, taker, self._optimum, days)
            if best is None or value.kept > best.value_kept:
                best = OfferResult(
                    plant, offer, rule, self._limits, value, days.tuning.mean(axis=0)
                )
            if value.kept >= _POOR:
                break
        if best is None:
            raise self._infeasible()
        return best

    def _baseline_surcharge(self, taker: PriceTaker) -> float:
        """What the units ask for the baseline beyond its cost; infinite if their LP lacks it.

        Without shared limits that is nothing by construction, and a large plant's is not known.
        """
        if not self._optimum.whole:
            return 0.0
        prices, block = baseline_prices(self._days), taker.block
        (p,), (cost,) = self._optimum.schedules(prices[None])
        held = [*block.lp_values(), *zip(block.p.values(), p.tolist(), strict=True)]
        found = taker.best(prices, held)
        return np.inf if found is None else float(found[1] - cost - 1e-6 * (abs(cost) + 1))

    def _offers(self, units: int) -> Iterator[tuple[Offer, Rule, PriceTaker]]:
        """Offers that are not empty: with equal phases, then with those that the limits need."""
        plant, solver = self._plant, self._solver
        for ders in self._phasings():
            try:
                rule = self._rule(ders, units)
            except InfeasibleError:
                return
            # Merging constraints gives up a little room, which a tight plant may not have.
            for merging in MERGINGS if plant.feeder else MERGINGS[-1:]:
                offer = assemble(plant, rule, self._limits, self._added, solver, merging=merging)
                block = OfferBlock(offer=offer, exact=True)
                days = sum(len(u.trajectories.p_mw) for u in offer.units if u.trajectories)
                sparse = days <= len(offer.units)
                taker = PriceTaker(block, offer.hours, solver, search=False, sparse=sparse)
                if taker.best(baseline_prices(self._days)) is not None:
                    yield offer, rule, taker
                    break

    def _phasings(self) -> Iterator[list[DerForm]]:
        yield (ders := der_forms(self._plant))
        if any(not der.balanced and len(der.connections) > 1 for der in self._plant.ders):
            apart = needed_imbalance(self._plant, self._limits, self._solver)
            if apart is not None and np.abs(apart).max() > 1e-9:
                slices = self._plant.der_slices
                yield [
                    der.with_imbalance(apart[own]) for der, own in zip(ders, slices, strict=True)
                ]

    def _rule(self, ders: Sequence[DerForm], units: int) -> Rule:
        plant, solver = self._plant, self._solver
        plan = self._plan(ders, units)
        narrowed = within_connections(plant, ders, self._limits, steady=True)
        responses = best_days(plant, narrowed, plan.prices, solver)
        if plan.planned:
            # The measure's baseline is a few steps from this one, so it is solved next to it.
            self._optimum.schedules(flat_prices(self._days)[None])
            follow_plant(plant, responses, self._optimum.plant_days(plan.prices[: plan.planned]))
        clusters = Grouping(plant, ders, responses, self._limits, plan, solver).clusters(units)
        chosen = iter(choose_trajectories(clusters, responses, plan, on_feeder=bool(plant.feeder)))
        groups = []
        for cluster in clusters:
            own = [responses[number] for number in cluster.numbers]
            places = range(len(plant.der_phases))
            phases = [places[plant.der_slices[number]] for number in cluster.numbers]
            days = next(chosen) if cluster.appraisal else None
            groups.append(Group.of(cluster.envelope, own, phases, days))
        return Rule(groups, len(plant.der_phases))

    def _plan(self, ders: Sequence[DerForm], units: int) -> Plan:
        plant, tuning, count = self._plant, self._days.tuning, _FEWEST_DAYS
        if len(ders) > units:
            allowed = min(
                _FEEDER_PERIODS / len(plant.horizon) if plant.feeder else _MOST_DAYS,
                _MOST_NUMBERS / sum(len(der.most) * (1 + der.lossy) for der in ders),
                _MOST_LPS / max(sum(map(needs_lp, ders)), 1),
            )
            count = max(int(allowed), count)
        # Some days are solved for the whole plant, so that they suit its shared limits.
        planned = self._optimum.planned if len(ders) > units else int(self._optimum.whole)
        checks = min(count // 4, 32)
        typical = [
            typical_days(tuning[checks:], n)
            for n in (planned - 1, count - checks - max(planned, 1))
            if n > 0
        ]
        prices = np.vstack([baseline_prices(self._days), *typical, tuning[:checks]])
        # The most typical day is the mean one, which the offer's measure solves as well.
        prices[1] = tuning.mean(axis=0)
        return Plan(prices, planned, checks, tuning, plant.horizon.hours)

    def _infeasible(self) -> InfeasibleError:
        return InfeasibleError(
            explain_day(self._plant, self._solver)
            or "The linear model has a feasible day, but none with the room that an offer keeps "
            "for the AC equations. Allow more units, lower the confidence or widen the limits."
        )
