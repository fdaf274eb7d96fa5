"""How much of a plant's value an offer keeps, on price days that it was not built from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.price_days import PriceDays
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.allowance import added_limits
from vppmodels.case_studies.offer.connections import within_connections
from vppmodels.case_studies.offer.der_form import der_forms
from vppmodels.case_studies.offer.model import detailed_block
from vppmodels.case_studies.offer.responses import PlantDays, best_days
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import PeriodNetwork
from vppmodels.data.offer.schema import Baseline, Offer
from vppmodels.errors import InfeasibleError

# By DER phases times periods, the days on which the whole plant is solved to give trajectories, and
# to test the offer. A day takes 0.1 s at the first size and 3 s at the last; beyond it, none is.
_WHOLE_PLANT_DAYS = {1500: (5, 6), 6000: (2, 3)}
# Coefficients of the limits beyond which the same holds: they take 60 bytes each in the LP.
_MOST_ENTRIES = 5e6
# Test days for a larger plant with shared limits, whose offer is slow to schedule too.
_FEW_DAYS = 3
# Without shared limits: 24 days of hours, which fix the figure to about a point, and at least 8.
_TESTED_PERIODS, _TESTED_DAYS = 576, 8
# DERs that answer the test days at one time, which bounds the memory.
_BATCH = 1000


@dataclass(frozen=True)
class Value:
    """Profits above the baseline, as parts of what the best schedule of each day would add.

    Attributes:
        kept: That of the offer, with its binaries.
        kept_by_lp: That of its LP.
        kept_by_fixed_plan: That of the best plan for the mean price day, used on every day.
        per_day: What the best schedules add, in money over the horizon.
        days: The number of price days.
        from_history: Whether they are real, or else made up.
        with_shared_limits: False if the plant is too large for its best schedules to be found
            under the limits that its DERs share.
    """

    kept: float
    kept_by_lp: float
    kept_by_fixed_plan: float
    per_day: float
    days: int
    from_history: bool
    with_shared_limits: bool


class Optimum:
    """The best schedules of a plant in detail, with exact losses."""

    def __init__(self, plant: Plant, limits: Sequence[PeriodNetwork], solver: str) -> None:
        self._plant, self._limits, self._solver = plant, limits, solver
        added = bool(plant.limits) or plant.formulation.changes_blocks
        self.coupled = added or any(len(one.bounds) or one.losses for one in limits)
        size = len(plant.der_phases) * len(limits)
        counts = [days for most, days in _WHOLE_PLANT_DAYS.items() if 0 < size <= most]
        entries = sum(one.matrix.size for one in limits)
        #: Whether it is solved as one LP, and not DER by DER.
        self.whole = self.coupled and bool(counts) and entries <= _MOST_ENTRIES
        #: On how many days it is solved: for trajectories, and to test the offer.
        self.planned, self.tested = counts[0] if self.whole else (0, _FEW_DAYS)
        if not self.coupled:
            self.tested = max(_TESTED_PERIODS // len(limits), _TESTED_DAYS)
        self._known: dict[bytes, tuple[Floats, float, Floats]] = {}

    def plant_days(self, prices: Floats) -> PlantDays:
        """The set-points and the DERs' costs on each day. It needs `whole`."""
        found, periods = np.array([self._best(day)[2] for day in prices]), len(self._limits)
        x, costs = np.hsplit(found[:, periods:], [2 * len(self._plant.der_phases) * periods])
        return PlantDays(x.reshape(len(found), periods, -1), costs.reshape(len(found), -1, periods))

    def baseline(self, prices: Floats) -> Baseline:
        """The best day at these prices. It needs `whole`."""
        (pcc, _, watched), plant = self._best(prices), self._plant
        q = pcc[:, 1]
        # Reactive losses have no price, so the LP leaves them anywhere in their range.
        if all(one.losses for one in self._limits) and added_limits(plant) is None:
            points = enumerate(self.plant_days(prices[None]).set_points[0])
            q = np.array([plant.grid_at(t).solve(plant.inputs(t, x)).pcc.imag for t, x in points])
        return Baseline(p_mw=pcc[:, 0], q_mvar=q, cost=watched[: len(q)])

    def schedules(self, prices: Floats) -> tuple[Floats, Floats]:
        """The power at the PCC by day and period, and the cost of each day."""
        if self.whole:
            days = [self._best(day) for day in prices]
            return np.array([pcc[:, 0] for pcc, *_ in days]), np.array([day[1] for day in days])
        plant = self._plant
        ders = within_connections(plant, der_forms(plant), self._limits, steady=False)
        p, cost = (
            np.zeros(prices.shape) + [one.pcc_offset[0] for one in self._limits],
            np.zeros(len(prices)),
        )
        effects = np.array([one.pcc[0] for one in self._limits]).T
        for start in range(0, len(ders), _BATCH):
            for own in best_days(plant, ders[start : start + _BATCH], prices, self._solver):
                p += effects[plant.der_slices[own.der.number]].mean(axis=0) * own.p
                cost += plant.horizon.hours * own.cost().sum(axis=1)
        return p, cost

    def _best(self, prices: Floats) -> tuple[Floats, float, Floats]:
        if (key := prices.tobytes()) not in self._known:
            if (best := self._taker.best(prices)) is None:
                raise InfeasibleError("the plant has no feasible day")
            self._known[key] = (*best, self._taker.watched)
        return self._known[key]

    @cached_property
    def _taker(self) -> PriceTaker:
        block = detailed_block(self._plant, self._limits, exact=True)
        fleet = block.fleet
        watch = [*block.cost.values(), *(x for t in fleet.periods for x in fleet.set_points(t))]
        watch += [device.cost[t] for device in fleet.devices.values() for t in fleet.periods]
        return PriceTaker(
            block, self._plant.horizon.hours, self._solver, search=False, watch=watch, sparse=True
        )


def baseline_prices(days: PriceDays) -> Floats:
    """The flat price, with a trace of the usual shape to choose among equally good plans."""
    shape = days.tuning.mean(axis=0)
    return np.asarray(days.flat + 1e-5 * (shape - shape.mean()))


def flat_prices(days: PriceDays) -> Floats:
    """The same for the measure: of plans that are equal, its baseline takes its energy first."""
    return days.flat + 1e-3 * np.linspace(-1, 1, days.tuning.shape[1])


def measure(offer: Offer, exact: PriceTaker, optimum: Optimum, days: PriceDays) -> Value:
    """`exact` schedules the offer with its binaries."""
    tests = _representative(days.test, days.flat, optimum.tested)
    flat, hours = flat_prices(days), offer.hours
    p, cost = optimum.schedules(np.vstack([flat, days.tuning.mean(axis=0), tests]))
    earned = hours * p @ tests.T - cost[:, None]
    baseline, fixed, best = earned[0], earned[1], earned[2:].diagonal()
    models = [None, exact.block.lp_values()] if offer.has_binaries else [None]
    mip, lp = np.array([[exact.profit(day, one) for one in models] for day in tests]).T[[0, -1]]
    mip, own = np.maximum(mip, lp), baseline
    if stated := offer.baseline:
        mip = np.maximum(mip, hours * (tests @ stated.p_mw - stated.cost.sum()))
    if (apart := optimum.coupled and not optimum.whole) and (plan := exact.best(flat)):
        # That baseline ignores the shared limits, so the offer is set against its own.
        own = hours * tests @ plan[0][:, 0] - plan[1]
    value = float(np.maximum(best - baseline, mip - own).mean())
    # Below this part of the turnover, differences are the solver's rounding.
    worthless = value <= 1e-7 * (hours * np.abs(tests * p[2:]).sum(axis=1).mean() + 1)
    parts = (mip - own, np.where(np.isfinite(lp), lp - own, 0.0), fixed - baseline)
    kept, by_lp, by_plan = [1.0 if worthless else float(part.mean() / value) for part in parts]
    return Value(kept, by_lp, by_plan, max(value, 0.0), len(tests), days.from_history, not apart)


def _representative(days: Floats, flat: float, count: int) -> Floats:
    """A day from each class of distance from the flat price, which a day's value grows with."""
    distances = np.abs(days - flat).mean(axis=1)
    classes = np.array_split(np.argsort(distances), min(count, len(days)))
    return days[[own[np.abs(distances[own] - distances[own].mean()).argmin()] for own in classes]]
