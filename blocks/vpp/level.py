"""The common depth of discharge of a virtual unit."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.chart import Chart
from vppmodels.data.offer.schema import UnitLevel
from vppmodels.geometry.polygon import Polygon


@declare_custom_block("CommonLevel", rule="build")
class CommonLevelData(BlockData):
    """DERs that all keep the same position between their own extreme paths. MW, MWh, hours.

    balance[0, t]:  depth[t] = retention[t] depth[t-1] + h p[t], from depth[-1] = 0
    depth:          0 <= depth[t] <= its greatest
    window:         (depth[t-1], p[t]) in the period's polygon
    cost[t]:        a price per hour times depth[t-1]

    Where the output may turn out anywhere between `lowest` and `power`, `depth_low` follows
    `lowest` by `balance[1, t]`, and the limits and the cost hold between the two.
    """

    def build(
        self,
        *index: Any,
        level: UnitLevel,
        hours: float,
        power: Sequence[Any],
        lowest: Sequence[Any] | None = None,
    ) -> None:
        periods = range(len(power))
        bounds = {-1: (0.0, 0.0)} | {
            t: (0.0, most) for t, most in enumerate(level.depth_mwh.tolist())
        }
        self.depth = pyo.Var(list(bounds), bounds=bounds)
        self.depth_low = (
            pyo.Reference(self.depth)
            if lowest is None
            else pyo.Var(list(bounds), bounds={t: (0.0, None if t >= 0 else 0.0) for t in bounds})
        )
        self.balance = pyo.Constraint(pyo.Any)
        ends = [(self.depth, power), *([(self.depth_low, lowest)] if lowest else [])]
        for end, (depth, p) in enumerate(ends):
            for t, kept in enumerate(level.retention.tolist()):
                self.balance[end, t] = depth[t] == kept * depth[t - 1] + hours * p[t]
        high, low = ([self.before(t, low=low) for t in periods] for low in (False, True))
        self.window = Chart(
            p=high,
            q=power,
            polygons={t: Polygon.hull(level.windows[t]) for t in periods},
            lowest=None if lowest is None else (low, lowest),
        )
        prices = enumerate(level.cost.tolist())
        costs = {t: price * (high if price > 0 else low)[t] for t, price in prices}
        self.cost = pyo.Expression(periods, rule=costs)

    def before(self, t: int, *, low: bool = False) -> Any:
        """The depth at the start of period `t`."""
        return (self.depth_low if low else self.depth)[t - 1]


if TYPE_CHECKING:
    CommonLevel: Callable[..., CommonLevelData]
