"""What bounds a DER's total output over a horizon, and the state that a plant starts from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from vppmodels.arrays import Floats
from vppmodels.data.ders.coupling import Ramp, Store
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.registry import registration
from vppmodels.data.horizon import Horizon


@dataclass(frozen=True)
class PlantState:
    """What one period hands to the next, by the DER's name. One that is left out is as in the case.

    Attributes:
        energy_mwh: The state of each store.
        output_mw: The last output of each DER that has a ramp limit.
    """

    energy_mwh: Mapping[str, float] = field(default_factory=dict)
    output_mw: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class DerLimits:
    """The `least` and `most` output of each period in MW, with the ramp limit and the store."""

    least: Floats
    most: Floats
    ramp: Ramp | None
    store: Store | None

    @classmethod
    def of(cls, der: Der, horizon: Horizon, state: PlantState | None = None) -> DerLimits:
        """As the DER and its block state them, but starting from `state`."""
        ramp = store = None
        if found := registration(der):
            ramp = found.block_class.ramp_limit(der, horizon)
            store = found.block_class.energy_store(der, horizon)
        if state is not None and ramp is not None and der.name in state.output_mw:
            ramp = replace(ramp, initial=state.output_mw[der.name])
        if state is not None and store is not None and der.name in state.energy_mwh:
            store = replace(store, initial=state.energy_mwh[der.name])
        return cls(*der.power_limits(horizon), ramp, store)
