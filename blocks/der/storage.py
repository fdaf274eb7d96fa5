"""Battery."""

from dataclasses import replace

import numpy as np

from vppmodels.blocks.der.contract import DerData
from vppmodels.blocks.der.registry import register_der
from vppmodels.data.ders.coupling import CostTerms, Store
from vppmodels.data.ders.storage import Storage
from vppmodels.data.horizon import Horizon


@register_der(Storage)
class StorageBlockData(DerData):
    """A battery with self-discharge and losses. MW, Mvar, MWh, cost per hour.

    chart:            p_min <= p <= p_max and p**2 + q**2 <= s_max**2, as a polygon, (7)
    coupling.energy:  e[t] = (1 - self_discharge)**hours e[t-1] - hours drawn(p[t]), (10)
                      e_min <= e[t] <= e_max, (11), and e_final <= the last e
    cost[t]:          max(k_discharge p[t], -k_charge p[t]), (59)

    Energy and cost follow the net output, so it never charges and discharges at once.
    """

    @classmethod
    def energy_store(cls, der: Storage, horizon: Horizon) -> Store:
        floor = np.full(len(horizon), der.e_min_mwh)
        floor[-1] = max(der.e_min_mwh, der.e_final_mwh or 0.0)
        return Store(
            initial=der.e_initial_mwh,
            floor=floor,
            ceiling=np.full(len(horizon), der.e_max_mwh),
            retention=(1 - der.self_discharge_per_hour) ** horizon.hours,
            charge_efficiency=der.charge_efficiency,
            discharge_efficiency=der.discharge_efficiency,
        )

    @classmethod
    def operated_store(cls, der: Storage, horizon: Horizon) -> Store:
        """`e_final_mwh` binds the plan; errors may take the battery below it."""
        return cls.energy_store(der.model_copy(update={"e_final_mwh": None}), horizon)

    @classmethod
    def cost_terms(cls, der: Storage) -> CostTerms:
        terms = super().cost_terms(der)
        return replace(
            terms,
            linear=terms.linear - der.charge_cost_per_mwh,
            discharge=der.charge_cost_per_mwh + der.discharge_cost_per_mwh,
        )
