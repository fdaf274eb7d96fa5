"""A load that may be brought forward or put off."""

import numpy as np

from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.controllable import ShiftableLoad
from vppmodels.data.ders.coupling import Store
from vppmodels.data.horizon import Horizon


@register_der(ShiftableLoad)
class ShiftableLoadBlockData(DerData):
    """A load with the baseline `d[t]`, whose state is the energy it is ahead. MW, Mvar, MWh.

    chart:            abs(p[t] + d[t]) <= share d[t] and q[t] = p[t] tan(acos(power_factor))
    coupling.energy:  e[t] = e[t-1] - hours (p[t] + d[t]), from 0
                      abs(e[t]) <= shift_max, and the last e is 0
    """

    @classmethod
    def energy_store(cls, der: ShiftableLoad, horizon: Horizon) -> Store:
        room = np.full(len(horizon), der.shift_max_mwh)
        room[-1] = 0.0
        return Store(0.0, floor=-room, ceiling=room, inflow=-horizon.hours * der.baseline(horizon))
