"""A virtual power plant as it is known from its answers to prices."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.component import weighted_sum
from vppmodels.data.system.schedule import Responses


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

    p[t], reserve_up[t], reserve_down[t]:  within their ranges
    no_better[k]:  prices[k] @ (p, reserve_up, reserve_down) - sum(cost[t]) <= the greatest profit

    No schedule of the plant lies outside, or costs less. So it gives a lower bound.
    """

    def build(self, *_: object, responses: Responses) -> None:
        times, variables = range(responses.mw.shape[2]), []
        for name, *ends in zip(("p", "reserve_up", "reserve_down"), *responses.ranges, strict=True):
            bounds = dict(enumerate(zip(*(end.tolist() for end in ends), strict=True)))
            self.add_component(name, quantity := pyo.Var(times, bounds=bounds))
            variables += quantity.values()
        self.mean_cost = pyo.Var()
        self.cost = pyo.Expression(times, initialize=self.mean_cost)
        self.no_better = pyo.ConstraintList()
        for prices, profit in zip(responses.prices, responses.profits.tolist(), strict=True):
            earned = weighted_sum(prices.ravel(), variables) - len(times) * self.mean_cost
            self.no_better.add(earned <= profit)


if TYPE_CHECKING:
    ResponseMix: Callable[..., ResponseMixData]
    ResponseBound: Callable[..., ResponseBoundData]
