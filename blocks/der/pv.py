"""PV plant."""

from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.renewable import Pv


@register_der(Pv)
class PvBlockData(DerData):
    """An inverter-interfaced generator that may be curtailed. MW, Mvar.

    chart:  p**2 + q**2 <= s_max**2 and abs(q) <= p tan(acos(power_factor_min)), as a polygon, (7)
            0 <= p[t] <= profile[t] p_max, (12)
    """
