"""How far each DER could move from its set-points in one period, to offset a forecast error."""

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.coupling import Ramp, Store


def coupled_limits(plant: Plant, totals: Floats) -> Floats:
    """Least and greatest output that ramps and stored energy allow, shaped `(2, DERs, periods)`.

    The periods before have followed `totals`, by DER and period; those after are not looked at.
    """
    limits = np.empty((2, *totals.shape))
    limits[0], limits[1] = -np.inf, np.inf
    for index, (der, p) in enumerate(zip(plant.ders, totals, strict=True)):
        block, (least, most) = block_class_of(der), limits[:, index]
        ranges = []
        if ramp := block.ramp_limit(der, plant.horizon):
            ranges.append(_within_ramp(ramp, p))
        if store := block.energy_store(der, plant.horizon):
            ranges.append(_within_store(store, p, plant.horizon.hours))
        for low, high in ranges:
            least[:], most[:] = np.fmax(least, low), np.fmin(most, high)
    return limits


def _within_ramp(ramp: Ramp, p: Floats) -> tuple[Floats, Floats]:
    before = np.r_[np.nan if ramp.initial is None else ramp.initial, p[:-1]]
    return before + ramp.down, before + ramp.up


def _within_store(store: Store, p: Floats, hours: float) -> tuple[Floats, Floats]:
    before = np.append(store.initial, store.energy(p, hours)[:-1])
    idle = store.retention * before + store.inflows
    rates = (idle - np.array([store.ceiling, store.floor])) / hours
    low, high = np.where(
        rates > 0, rates * store.discharge_efficiency, rates / store.charge_efficiency
    )
    return low, high
