"""Wind turbine."""

from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.renewable import Wind


@register_der(Wind)
class WindBlockData(DerData):
    """A doubly-fed induction generator that may be curtailed. MW, Mvar.

    chart:  stator  p**2 + q**2 <= s_max**2
            rotor   p**2 + (q + m s_max)**2 <= (1 + m**2) s_max**2, both as a polygon, (7)
            0 <= p[t] <= profile[t] p_max, (12)
    """
