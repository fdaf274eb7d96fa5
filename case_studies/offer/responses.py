"""What each DER would do on its own on each price day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Bools, Floats
from vppmodels.blocks.common.store import with_exact_losses
from vppmodels.blocks.vpp.lone_der import LoneDer
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.case_studies.offer.own_constraints import crossings, standard_form
from vppmodels.case_studies.offer.stores import ROUNDING, Stores
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError

# The recursion over marginal values grows with the square of the periods; beyond this an LP wins.
_LONG_HORIZON = 400
# Stores whose answers are held twice over at one time, while they are checked.
_BATCH = 500
# Parts of a trajectory, and their fewest periods: shorter ones take more to join than to state.
_PARTS, _SHORTEST_PART = 4, 4


@dataclass(eq=False)
class Responses:
    """One DER's outputs `p`, with a row for each price day; the first is the baseline.

    A mix of a lossy store's days may overfill it. Those that are `mixable` do not, since they keep
    its linear estimate of the ceiling with the signs `discharging`. For each day, `p` then has a
    second row further down which is mixable.

    Attributes:
        form: For a DER with constraints of its own, a standard form that keeps them.
        costs: The cost per hour of the rows for which `der` does not give it.
        phases: Set-points by period, axis and phase, of the rows that leave its rest line.
        carried: For such a DER, by row and cut, the states that it carries across the cut.
    """

    der: DerForm
    p: Floats
    mixable: Bools
    discharging: Bools
    costs: dict[int, Floats] = field(default_factory=dict)
    phases: dict[int, Floats] = field(default_factory=dict)
    form: DerForm | None = None
    carried: dict[int, list[Floats]] = field(default_factory=dict)

    def cost(self) -> Floats:
        """The cost per hour of each row."""
        costs = self.der.hourly_cost(self.p)
        for row, own in self.costs.items():
            costs[row] = own
        return costs


@dataclass(frozen=True, eq=False)
class PlantDays:
    """Optimal days of the whole plant: set-points by day and period, and costs by day and DER."""

    set_points: Floats
    costs: Floats


def cuts_of(periods: int) -> list[int]:
    """The periods at which the later parts of a trajectory start."""
    parts = min(_PARTS, periods // _SHORTEST_PART)
    return [periods * part // parts for part in range(1, parts)]


def needs_lp(der: DerForm) -> bool:
    """Whether only its block can find its best day."""
    curved = der.store is not None and (der.cost.quadratic > 0 or len(der.most) > _LONG_HORIZON)
    return not der.standard or der.ramp is not None or curved


def best_days(
    plant: Plant, ders: Sequence[DerForm], prices: Floats, solver: str
) -> list[Responses]:
    """Each DER's most profitable day at each row of `prices`, with exact losses."""
    outputs = _direct_outputs(
        [der for der in ders if not needs_lp(der)], prices, plant.horizon.hours
    )
    mixable, signs = np.ones(len(prices), dtype=bool), np.zeros(prices.shape[1], dtype=bool)
    return [
        _by_block(plant, der, prices, solver, None)
        if needs_lp(der)
        else Responses(der, outputs[der.number], mixable, signs)
        for der in ders
    ]


def follow_plant(plant: Plant, responses: Sequence[Responses], days: PlantDays) -> None:
    """Put the plant's own optimal days in place of the first rows."""
    for own in responses:
        number = own.der.number
        by_phase = days.set_points.reshape(*days.set_points.shape[:2], 2, -1)
        for row, phases in enumerate(by_phase[..., plant.der_slices[number]]):
            own.p[row], own.phases[row] = phases[:, 0].sum(axis=1), phases
            if not own.der.standard:
                own.costs[row] = days.costs[row, number]
                own.carried.pop(row, None)


def usual_signs(p: Floats) -> Bools:
    """Where a store discharges: as in the baseline, and while that rests as on most days."""
    return np.asarray(np.where(np.abs(p[0]) > 1e-9, p[0], p[1:].sum(axis=0)) > 1e-9)


def keeps_estimate(responses: Sequence[Responses], hours: float) -> Bools:
    """By DER and row, whether the linear estimate of its store stays below the ceiling."""
    stores = Stores.of([own.der for own in responses], hours)
    rates = hours * np.array([own.der.rates(own.discharging) for own in responses])
    p = np.array([own.p for own in responses]).transpose(1, 0, 2)
    return np.asarray((stores.states(rates * p) <= stores.ceiling + 100 * ROUNDING).all(axis=2).T)


def add_mixable_days(
    plant: Plant, responses: Sequence[Responses], prices: Floats, solver: str
) -> None:
    """Give each of these lossy stores its signs, and its second row for each day."""
    hours = plant.horizon.hours
    for start in range(0, len(responses), _BATCH):
        batch = responses[start : start + _BATCH]
        for own in batch:
            own.discharging = usual_signs(own.p)
        signed = [own.der.with_signs(own.discharging) for own in batch if not needs_lp(own.der)]
        outputs = _direct_outputs(signed, prices, hours)
        for own, kept in zip(batch, keeps_estimate(batch, hours), strict=True):
            if needs_lp(own.der):
                second = _by_block(plant, own.der, prices, solver, own.discharging)
                own.form, spare = second.form, second.p
                own.costs |= {len(prices) + row: cost for row, cost in second.costs.items()}
                own.phases |= {len(prices) + row: x for row, x in second.phases.items()}
            else:
                alone = kept & ~np.isin(np.arange(len(prices)), list(own.phases))
                spare = np.where(alone[:, None], own.p, outputs[own.der.number])
            own.p, own.mixable = np.vstack([own.p, spare]), np.append(kept, np.ones_like(kept))


def _direct_outputs(ders: Sequence[DerForm], prices: Floats, hours: float) -> dict[int, Floats]:
    outputs = {der.number: _supply(der, prices) for der in ders if der.store is None}
    if storing := [der for der in ders if der.store is not None]:
        stores = Stores.of(storing, hours)
        if not stores.feasible.all():
            raise InfeasibleError("a store has no feasible day")
        costs = np.array([(der.cost.linear, der.cost.discharge) for der in storing]).T
        numbers = (der.number for der in storing)
        outputs |= dict(zip(numbers, stores.best_outputs(prices, *costs), strict=True))
    return outputs


def _supply(der: DerForm, prices: Floats) -> Floats:
    """The output at which the marginal cost meets the price."""
    margin = prices - der.cost.linear
    margin -= np.clip(margin, 0.0, der.cost.discharge)
    return np.asarray(np.clip(margin / max(2 * der.cost.quadratic, 1e-12), der.least, der.most))


def _by_block(
    plant: Plant, der: DerForm, prices: Floats, solver: str, discharging: Bools | None
) -> Responses:
    """By its block: exact, or within the linear estimate that has the given signs."""
    own, horizon = plant.ders[der.number], plant.horizon
    around = None if discharging is None else np.where(discharging, der.most, der.least)
    # Limits that cross leave the DER's own block without a solution, which is reported below.
    limits = (np.minimum(der.least, der.most), der.most)
    block = LoneDer(plant=plant, number=der.number, limits=limits, around=around, concrete=True)
    if discharging is None:
        with_exact_losses(block)
    columns = [] if der.standard else list(block.device.component_data_objects(pyo.Var))
    watch = [] if der.standard else [*block.device.cost.values(), *columns]
    taker = PriceTaker(block, horizon.hours, solver, search=False, watch=watch)
    days, watched = [], []
    for day in prices:
        if (best := taker.best(day)) is None:
            raise InfeasibleError(f"der {own.name!r} has no feasible day")
        days.append(best[0])
        watched.append(taker.watched)
    signs = np.zeros(len(horizon), dtype=bool) if discharging is None else discharging
    found = Responses(der, np.array(days)[..., 0], np.ones(len(prices), dtype=bool), signs)
    if der.standard:
        return found
    count = len(der.imbalance)
    found.costs = {row: values[: len(horizon)] for row, values in enumerate(watched)}
    found.phases = {
        row: np.repeat(day[..., None] / count, count, axis=2) for row, day in enumerate(days)
    }
    if not der.lossy:
        values = np.array(watched)[:, len(horizon) :]
        states = [values @ one.T for one in crossings(block.device, columns, cuts_of(len(horizon)))]
        found.carried = {row: [one[row] for one in states] for row in range(len(days))}
    if discharging is not None or not der.lossy:
        for column, mean in zip(columns, np.mean(watched, axis=0)[len(horizon) :], strict=True):
            column.set_value(float(mean), skip_validation=True)
        found.form = standard_form(der, block.device, horizon.hours)
    return found
