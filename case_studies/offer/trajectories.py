"""Chooses the whole days that add most to a group's envelope."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.envelope import Envelope
from vppmodels.case_studies.offer.groups import Trajectories, with_trajectories
from vppmodels.case_studies.offer.model import units_alone
from vppmodels.case_studies.offer.responses import Responses

# The most that one group may have; beyond this, more add next to nothing.
_MOST = 128
# A group has trajectories only if all of them add as much as this many negligible ones.
_WORTHWHILE = 50


@dataclass(frozen=True, eq=False)
class Plan:
    """Which price days serve what. The first is the baseline's, and the DERs have answered all.

    Attributes:
        prices: By day and period.
        planned: So many first days are optimal for the whole plant, and not for each DER alone.
        checks: So many last days give no trajectory, so that a group can be judged on them.
        tuning: All the days for which trajectories are chosen.
    """

    prices: Floats
    planned: int
    checks: int
    tuning: Floats
    hours: float


@dataclass(frozen=True, eq=False)
class Ranking:
    """A group's trajectories, best first, with what each adds in a day to those before it."""

    days: Trajectories
    gains: Floats


class Appraisal:
    """What a group earns with its envelope, and with each of its DERs' days as a trajectory."""

    def __init__(
        self,
        envelope: Envelope,
        responses: Sequence[Responses],
        effect: Floats,
        plan: Plan,
        solver: str,
    ) -> None:
        self._plan, self._days = plan, _summed(envelope, responses, effect)
        block = units_alone(with_trajectories(envelope, self._days[[0]]), plan.hours)
        self._taker = PriceTaker(block, plan.hours, solver, search=False)
        #: The nonzeros of the envelope.
        self.entries = self._taker.entries

    def loss(self, count: int) -> float:
        """What it loses in a day against its DERs' own best, with `count` trajectories."""
        plan, days = self._plan, self._days
        first = len(plan.prices) - plan.checks
        known = np.flatnonzero(days.rows % len(plan.prices) < first)
        chosen = known[_greedy(self._earned(plan.tuning)[known], [0], count, 0.0)[0]]
        earned = self._earned(plan.prices[first:])
        alone = [self._taker.profit(prices) for prices in plan.prices[first:]]
        kept = np.maximum(earned[chosen].max(axis=0), alone)
        return float(np.maximum(earned.max(axis=0) - kept, 0.0).mean())

    def ranking(self, negligible: float, solves: int) -> Ranking:
        """The baseline, the plant's own days, and then greedily those that add most.

        The envelope is solved on `solves` tuning days. It ends where a day adds a `negligible`
        profit, and with the baseline if the envelope alone is as good as all of them.
        """
        plan, days = self._plan, self._days
        prices = plan.tuning[:solves]
        earned = self._earned(prices)
        alone = np.array([self._taker.profit(day) for day in prices])
        if np.maximum(earned.max(axis=0) - alone, 0.0).mean() <= _WORTHWHILE * negligible:
            return Ranking(days[[0]], np.array([np.inf]))
        # The LP counts too, and has only the days that can be mixed.
        earned = np.maximum(earned, alone)
        earned = np.hstack([earned, np.where(days.exclusive[:, None], alone, earned)])
        planned = [k for k in range(1, plan.planned) if np.ptp(days.p[[0, k]], axis=0).any()]
        order, gains = _greedy(earned, [0, *planned], _MOST, negligible)
        return Ranking(days[order], np.array(gains))

    def _earned(self, prices: Floats) -> Floats:
        days = self._days
        return np.asarray(self._plan.hours * (days.p @ prices.T - days.cost.sum(axis=1)[:, None]))


def _greedy(
    earned: Floats, first: list[int], count: int, negligible: float
) -> tuple[list[int], list[float]]:
    """Rows of `earned`, each adding most to the mean of the columns' best, and how much."""
    order, gains, best = list(first), [np.inf] * len(first), earned[first].max(axis=0)
    while len(order) < count:
        added = np.maximum(earned - best, 0.0).mean(axis=1)
        if not added.max() > negligible + 1e-9 * np.abs(best).mean():
            break
        order.append(int(added.argmax()))
        gains.append(float(added.max()))
        best = np.maximum(best, earned[order[-1]])
    return order, gains


def _summed(envelope: Envelope, responses: Sequence[Responses], effect: Floats) -> Trajectories:
    rows = np.arange(max(len(own.p) for own in responses))
    p, cost = np.zeros((2, len(rows), effect.shape[1]))
    mixable = np.ones(len(rows), dtype=bool)
    for own, origin, weight in zip(responses, envelope.origin, effect, strict=True):
        at = rows % len(own.p) if len(own.p) < len(rows) else slice(None)
        p += (weight * (own.p - origin))[at]
        cost += own.cost()[at]
        mixable &= own.mixable[at]
    # Days that agree but for rounding should be seen to agree.
    return Trajectories(rows, p.round(11), cost, ~mixable)
