"""A virtual power plant as its offer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.blocks.common.scaling import scale_set
from vppmodels.blocks.network.allowance import LossAwareNetwork
from vppmodels.blocks.vpp.virtual_unit import VirtualUnitBlock
from vppmodels.data.offer.schema import Baseline, Offer


@declare_custom_block("OfferBlock", rule="build")
class OfferBlockData(BlockData):
    """An offer as a linear model, every point of which can be delivered. MW, Mvar, cost per hour.

    p[t], q[t]:       power exported at the PCC
    cost[t]:          the units' costs and the fixed cost; never less than the true cost
    unit[k].virtual:  the virtual units
    network:          ties their outputs to the PCC, within the network and chance constraints

    With `exact` it has binaries wherever they keep more: for the sign of a lossy battery, and for
    trajectories that cannot be mixed. Where the offer states its baseline apart from the units, all
    of the above is scaled by `share`, and

    whole:        share + on_baseline = 1, with `on_baseline` binary
    total[t, k]:  (p[t], q[t])[k] is the network's, plus `on_baseline` times the baseline's
    """

    def build(self, *index: Any, offer: Offer, exact: bool = False) -> None:
        self.periods = list(range(offer.periods))
        self.unit = pyo.Block(range(len(offer.units)), concrete=True)
        banded, pool = any(period.losses for period in offer.limits), None
        for holder, unit in zip(self.unit.values(), offer.units, strict=True):
            leader = pool if unit.pooled else None
            holder.virtual = VirtualUnitBlock(
                unit=unit, hours=offer.hours, banded=banded, exact=exact, leader=leader
            )
            if unit.pooled and pool is None:
                pool = holder.virtual
        blocks = [holder.virtual for holder in self.unit.values()]
        self.network = LossAwareNetwork(
            limits=offer.limits,
            inputs=[self.outputs(t) for t in self.periods],
            lowest=[self.outputs(t, lossless=True) for t in self.periods] if banded else None,
            added=offer.added,
        )
        costs = {
            t: fixed + self.network.cost[t] + sum(block.cost[t] for block in blocks)
            for t, fixed in enumerate(offer.fixed_cost_per_hour.tolist())
        }
        self.cost = pyo.Expression(self.periods, rule=costs)
        if exact and offer.baseline is not None:
            self._add_baseline(offer.baseline)
        else:
            self.p, self.q = pyo.Reference(self.network.p), pyo.Reference(self.network.q)

    def lp_values(self) -> list[tuple[Any, float]]:
        """The values of binaries that make the exact block its LP, once the rest are relaxed."""
        found = [pair for holder in self.unit.values() for pair in holder.virtual.lp_values()]
        return found if self.component("on_baseline") is None else [*found, (self.on_baseline, 0.0)]

    def outputs(self, t: int, *, lossless: bool = False) -> list[Any]:
        """Every unit's p, then q, then further inputs; if `lossless`, for the linear network."""
        blocks = [holder.virtual for holder in self.unit.values()]
        ends = [(b.p_low, b.q_low) if lossless else (b.p, b.q) for b in blocks]
        further = [one for block in blocks for one in block.inputs(t, low=lossless)]
        return [p[t] for p, _ in ends] + [q[t] for _, q in ends] + further

    def _add_baseline(self, baseline: Baseline) -> None:
        share = pyo.Var(bounds=(0, 1))
        share.construct()
        scale_set(self, share, self.cost)
        self.share, self.on_baseline = share, pyo.Var(domain=pyo.Binary)
        self.whole = pyo.Constraint(expr=self.share + self.on_baseline == 1)
        self.p, self.q = pyo.Var(self.periods), pyo.Var(self.periods)
        self.total = pyo.Constraint(pyo.Any)
        days = zip(
            baseline.p_mw.tolist(), baseline.q_mvar.tolist(), baseline.cost.tolist(), strict=True
        )
        for t, (p, q, cost) in enumerate(days):
            self.total[t, 0] = self.p[t] == self.network.p[t] + p * self.on_baseline
            self.total[t, 1] = self.q[t] == self.network.q[t] + q * self.on_baseline
            self.cost[t] += cost * self.on_baseline


if TYPE_CHECKING:
    OfferBlock: Callable[..., OfferBlockData]
