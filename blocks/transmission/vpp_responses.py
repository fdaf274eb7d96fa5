"""A virtual power plant as it is known from its answers to prices."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import weighted_sum
from vppmodels.data.system.schedule import Responses

# The ends of the bands, as parts of the size. Narrow ones let a small gain move a little.
_BANDS = (0.0, 0.01, 0.04, 0.12, 0.35, 1.0)


@declare_custom_block("ResponseMix", rule="build")
class ResponseMixData(BlockData):
    """Any mix of whole days k that the plant can deliver. MW, and cost per hour.

    whole:            sum(weight[k]) = 1
    p[t], cost[t]:    the mix of the days' outputs and costs
    within[way, t]:   reserve_up[t], or reserve_down[t], <= the mix of the days'
    """

    def build(self, *_: object, responses: Responses) -> None:
        count, _ways, periods = responses.mw.shape
        self.weight = pyo.Var(range(count), bounds=(0, 1))
        weights, times = list(self.weight.values()), range(periods)
        self.whole = pyo.Constraint(expr=sum(weights) == 1)
        self.p, self.cost = (
            pyo.Expression(times, rule={t: weighted_sum(days[:, t], weights) for t in times})
            for days in (responses.mw[:, 0], responses.cost_per_hour)
        )
        self.reserve_up, self.reserve_down = (pyo.Var(times, bounds=(0, None)) for _ in range(2))
        self.within = pyo.Constraint(["up", "down"], times)
        for row, (way, reserve) in enumerate(
            (("up", self.reserve_up), ("down", self.reserve_down))
        ):
            for t in times:
                self.within[way, t] = reserve[t] <= weighted_sum(
                    responses.mw[:, 1 + row, t], weights
                )


@declare_custom_block("ResponseBound", rule="build")
class ResponseBoundData(BlockData):
    """All that the plant may be able to do, for all that its answers show. MW, and cost per hour.

    within[way, t]:  p[t] + reserve_up[t] <= its most; p[t] - reserve_down[t] >= its least
    no_better[k]:    prices[k] @ (p, reserve_up, reserve_down) - sum(cost[t]) <= the most profit

    No schedule of the plant lies outside, or costs less. So it gives a lower bound.
    """

    def build(self, *_: object, responses: Responses) -> None:
        times = range(responses.mw.shape[2])
        self.p = pyo.Var(times)
        self.reserve_up, self.reserve_down = (pyo.Var(times, bounds=(0, None)) for _ in range(2))
        self.within = pyo.Constraint(["up", "down"], times)
        for t, (least, most) in enumerate(responses.p_range.T.tolist()):
            self.within["up", t] = self.p[t] + self.reserve_up[t] <= most
            self.within["down", t] = self.p[t] - self.reserve_down[t] >= least
        variables = [*self.p.values(), *self.reserve_up.values(), *self.reserve_down.values()]
        self.mean_cost = pyo.Var()
        self.cost = pyo.Expression(times, initialize=self.mean_cost)
        self.no_better = pyo.ConstraintList()
        for prices, profit in zip(responses.prices, responses.profits.tolist(), strict=True):
            earned = weighted_sum(prices.ravel(), variables) - len(times) * self.mean_cost
            self.no_better.add(earned <= profit)


@declare_custom_block("PriceSlope", rule="build")
class PriceSlopeData(BlockData):
    """What a plant loses if each price falls by 1 as it sells `size` MW more than scheduled.

    departure[i]:  sold[i] - scheduled[i] = sum(more[i, k]) - sum(less[i, k]), over bands k
    lost:          the sum of the departures' squares over 2 size, by a chord for each band
    """

    def build(self, *_: object, sold: Sequence[Any], scheduled: Floats, size: float) -> None:
        bands = [(i, k) for i in range(len(sold)) for k in range(len(_BANDS) - 1)]
        widths = [*(size * np.diff(_BANDS[:-1])).tolist(), None]
        self.more, self.less = (
            pyo.Var(bands, bounds={(i, k): (0, widths[k]) for i, k in bands}) for _ in range(2)
        )
        self.departure = pyo.Constraint(range(len(sold)))
        for i, mw in enumerate(scheduled.tolist()):
            apart = sum(self.more[i, k] - self.less[i, k] for k in range(len(widths)))
            self.departure[i] = sold[i] - apart == mw
        slopes = [(_BANDS[k] + _BANDS[k + 1]) / 2 for _, k in bands]
        lost = weighted_sum(2 * slopes, [*self.more.values(), *self.less.values()])
        self.lost = pyo.Expression(expr=lost)


if TYPE_CHECKING:
    PriceSlope: Callable[..., PriceSlopeData]
    ResponseMix: Callable[..., ResponseMixData]
    ResponseBound: Callable[..., ResponseBoundData]
