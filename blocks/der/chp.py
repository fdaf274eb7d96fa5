"""Combined heat and power unit."""

from dataclasses import replace

from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.chp import Chp
from vppmodels.data.ders.coupling import Ramp
from vppmodels.data.horizon import Horizon


@register_der(Chp)
class ChpBlockData(DerData):
    """A synchronous generator that stays on. MW, Mvar, cost per hour.

    chart:          p_min <= p <= p_max and p**2 + q**2 <= s_max**2, as a polygon, (7)
    coupling.ramp:  abs(p[t] - p[t-1]) <= ramp * hours, from `p_initial_mw` if given, (9)
    cost[t]:        a p[t]**2 + b p[t] + c, (58)
    """

    @classmethod
    def ramp_limit(cls, der: Chp, horizon: Horizon) -> Ramp | None:
        ramp = super().ramp_limit(der, horizon)
        return ramp and replace(ramp, initial=der.p_initial_mw)
