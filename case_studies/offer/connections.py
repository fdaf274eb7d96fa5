"""Narrows DERs to what their own connection can carry, such as a house's service line.

The DERs of a unit move together, so one that is too large for its connection would hold all the
others back. The network's limits stay in the offer all the same.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.limits import DerLimits
from vppmodels.data.offer.network import PeriodNetwork

# A limit is a DER's own if it moves this part of it, and if its Q has at most this much of the
# effect of its P. Otherwise the others, or Q, may well make room for it.
_OWN_SHARE, _REACTIVE_EFFECT = 0.9, 0.5
# Of the room: left for the other DERs, and for the reactive power that covers losses.
_SPARE = 0.03


def within_connections(
    plant: Plant, ders: Sequence[DerForm], limits: Sequence[PeriodNetwork], *, steady: bool
) -> list[DerForm]:
    """The DERs with narrower power limits. If `steady`, a store's constant limits stay constant."""
    if plant.feeder is None or not ders:
        return list(ders)
    least, most = np.array([(der.least, der.most) for der in ders]).transpose(1, 2, 0)
    ends = [_carried(plant, *period) for period in zip(limits, least, most, strict=True)]
    found = []
    for der, own in zip(ders, np.array(ends).transpose(2, 1, 0), strict=True):
        if steady and der.store is not None and not np.ptp([der.least, der.most], axis=1).any():
            own[0], own[1] = own[0].max(), own[1].min()
        fits = DerLimits(own[0], own[1], der.ramp, der.store).is_feasible(plant.horizon.hours)
        found.append(replace(der, least=own[0], most=own[1]) if fits and der.standard else der)
    return found


def by_der(plant: Plant, matrix: Floats) -> Floats:
    """Coefficients on the set-points, by row, axis and DER with equal phases."""
    starts, count = [own.start for own in plant.der_slices], len(plant.der_phases)
    sums = np.add.reduceat(matrix.reshape(len(matrix), 2, count), starts, axis=2)
    return np.asarray(sums / np.diff([*starts, count]))


def _carried(plant: Plant, limits: PeriodNetwork, least: Floats, most: Floats) -> Floats:
    """Each DER's least and greatest output in one period, with the others idle."""
    active, reactive = by_der(plant, limits.matrix).transpose(1, 0, 2)
    idle, spans = np.clip(0.0, least, most), np.abs(active) * (most - least)
    own = spans > _OWN_SHARE * spans.sum(axis=1, keepdims=True)
    own &= np.abs(reactive) <= _REACTIVE_EFFECT * np.abs(active)
    room = (1 - _SPARE) * (limits.bounds - active @ idle)[:, None]
    reach = np.divide(room, np.abs(active), out=np.full(own.shape, np.inf), where=own & (room > 0))
    down, up = (reach.min(axis=0, where=way * active > 0, initial=np.inf) for way in (-1, 1))
    return np.array([np.maximum(least, idle - down), np.minimum(most, idle + up)])
