"""An electric vehicle's stay at a charger."""

from dataclasses import replace

import numpy as np

from vppmodels.blocks.der.registry import register_der
from vppmodels.blocks.der.storage import StorageBlockData
from vppmodels.data.ders.coupling import Store
from vppmodels.data.ders.ev import Ev
from vppmodels.data.horizon import Horizon


@register_der(Ev)
class EvBlockData(StorageBlockData):
    """A battery that is plugged in for the share `s[t]` of each period. MW, Mvar, MWh.

    chart:            (p[t], q[t]) within s[t] times the battery's polygon
    coupling.energy:  as for a battery while s[t] > 0, with e_final <= e in the last such period
    cost[t]:          as for a battery

    Before the arrival an inflow makes up for self-discharge. After the departure the state has
    no floor.
    """

    @classmethod
    def energy_store(cls, der: Ev, horizon: Horizon) -> Store:  # type: ignore[override]
        store, (initial, due) = super().energy_store(der, horizon), der.energy_ends(horizon)
        floor, inflow = np.zeros((2, len(horizon)))
        if len(present := np.flatnonzero(der.connected_share(horizon))):
            floor[present], floor[present[-1]] = der.e_min_mwh, due
            inflow[: present[0]] = (1 - store.retention) * initial
        return replace(store, initial=initial, floor=floor, inflow=inflow)

    @classmethod
    def operated_store(cls, der: Ev, horizon: Horizon) -> Store:  # type: ignore[override]
        """The energy at departure is owed whatever the errors."""
        return cls.energy_store(der, horizon)
