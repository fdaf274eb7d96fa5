"""A load that may be shed."""

from dataclasses import replace

from vppmodels.arrays import Floats
from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.controllable import CurtailableLoad
from vppmodels.data.ders.coupling import CostTerms
from vppmodels.data.horizon import Horizon


@register_der(CurtailableLoad)
class CurtailableLoadBlockData(DerData):
    """A load with the baseline `d[t]`, of which a share may be shed. MW, Mvar, cost per hour.

    chart:    -d[t] <= p[t] <= -(1 - share) d[t] and q[t] = p[t] tan(acos(power_factor))
    cost[t]:  curtailment_cost (d[t] + p[t])
    """

    @classmethod
    def cost_terms(cls, der: CurtailableLoad) -> CostTerms:
        terms = super().cost_terms(der)
        return replace(terms, linear=terms.linear + der.curtailment_cost_per_mwh)

    @classmethod
    def standing_cost(cls, der: CurtailableLoad, horizon: Horizon) -> Floats:
        return der.curtailment_cost_per_mwh * der.baseline(horizon)
