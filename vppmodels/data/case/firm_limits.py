"""The power with which a store that has an error of its own can be sure to move its energy.

A shiftable load that plans to catch up at its full share fails whenever its baseline is lower than
forecast, and a cooler at full power whenever it is hotter. No other DER can make up for that.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.limits import DerLimits
from vppmodels.data.ders.registry import error_mw
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError

# Each side has this part of the risk. It is not counted in the confidence, and so is small.
_RISK = 0.1
_NUDGE_PU = 1e-4


def firm_limits(plant: Any, errors: Floats) -> list[DerLimits]:
    """Each DER's limits under paths of `errors`; as forecast, if that would leave it no plan."""
    horizon, risk = plant.horizon, _RISK * (1 - plant.confidence)
    limits = [DerLimits.of(der, horizon, plant.state) for der in plant.ders]
    exposed = [
        number
        for number, der in enumerate(plant.ders)
        if der.error_profile and not der.renewable and limits[number].store is not None
    ]
    if not exposed:
        return limits
    tails = []
    for t in range(len(horizon)):
        mw = errors[:, t] @ plant.totals(plant.error_inputs(t)[1].T)[:, exposed]
        tails.append(np.quantile(mw, [risk, 1 - risk], axis=0))
    for number, passed_on in zip(exposed, np.transpose(tails), strict=True):
        # It passes its error on, which brings it nearer a limit unless that moves along.
        own, (low, high) = limits[number], _moving_along(plant.ders[number], horizon) - 1
        least = own.least + (low * passed_on).max(axis=0).clip(min=0)
        most = own.most + (high * passed_on).min(axis=0).clip(max=0)
        if (firm := replace(own, least=least, most=most)).is_feasible(horizon.hours):
            limits[number] = firm
    return limits


def _moving_along(der: Der, horizon: Horizon) -> Floats:
    """By how much its least and its most output move with each MW of its error, by period."""
    name, mw = str(der.error_profile), error_mw(der, horizon)
    for nudge in (_NUDGE_PU, -_NUDGE_PU):
        with suppress(InputError):  # a profile at the end of its range
            profiles = {**horizon.profiles, name: horizon.profile(name) + nudge}
            moved = der.power_limits(replace(horizon, profiles=profiles))
            slopes = np.subtract(moved, der.power_limits(horizon)) / nudge
            return np.asarray(np.divide(slopes, mw, out=np.ones(slopes.shape), where=mw != 0))
    return np.ones((2, len(horizon)))
