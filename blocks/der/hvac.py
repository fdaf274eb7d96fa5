"""A heating or cooling load."""

import math
from collections.abc import Iterator

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.der.contract import DerData, State, by_period
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.coupling import Store
from vppmodels.data.ders.hvac import Hvac
from vppmodels.data.horizon import Horizon


@register_der(Hvac)
class HvacBlockData(DerData):
    """A building as a leaking store of electrical energy. MW, Mvar, MWh.

    With `a = exp(-hours / time_constant)` and `s` = 1 for heating and -1 for cooling, the
    temperature is exactly `T[t] = a T[t-1] + (1 - a) (outdoor[t] - s k time_constant p[t])`.
    The state `e` is `T`, measured from the cheaper edge of the band and scaled to MWh.

    chart:            -demand <= p[t] <= 0 and q[t] = p[t] tan(acos(power_factor))
    coupling.energy:  e[t] = a e[t-1] + (1 - a) e(outdoor[t]) - hours p[t], within the band
    """

    @classmethod
    def energy_store(cls, der: Hvac, horizon: Horizon) -> Store:
        lost = -math.expm1(-horizon.hours / der.time_constant_hours)
        mwh_per_kelvin = horizon.hours / (lost * der.kelvin_per_mwh * der.time_constant_hours)
        scale = der.direction * mwh_per_kelvin
        edge = der.indoor_min_c if der.mode == "heating" else der.indoor_max_c
        floor, ceiling = np.sort(scale * (np.array(der.comfort_band(horizon)) - edge), axis=0)
        return Store(
            initial=scale * (der.indoor_initial_c - edge),
            floor=floor,
            ceiling=ceiling,
            retention=1 - lost,
            inflow=lost * scale * (der.outdoor_temperature(horizon) - edge),
        )

    def states(self, der: Hvac, horizon: Horizon, p: Floats) -> Iterator[State]:
        yield from by_period("indoor_c", der.indoor_temperature(p, horizon))
        yield from self.own_variables()
