"""A plant in some of its periods, from the state that the periods before have left."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from pydantic import BaseModel

from vppmodels.arrays import Floats
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.ev import Ev
from vppmodels.data.ders.limits import DerLimits, PlantState, has_own_coupling
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError

Keyed = TypeVar("Keyed", bound=BaseModel)


def plant_during(plant: Plant, periods: slice, earlier_mw: Floats) -> Plant:
    """`earlier_mw` has each DER's output, by column, in all periods before these.

    A store's final floor holds at the end of these periods, as far as it can be reached.
    """
    whole, market = plant.horizon, plant.market
    profiles = {name: values[periods] for name, values in whole.profiles.items()}
    horizon = replace(whole, times=whole.times[periods], profiles=profiles)
    prices = None if market.prices is None else market.prices[periods]
    return replace(
        plant,
        horizon=horizon,
        ders=tuple(der_during(der, whole, horizon, periods) for der in plant.ders),
        limits=tuple(keys_during(limit, periods, len(whole)) for limit in plant.limits),
        mixtures=plant.mixtures[periods],
        market=replace(market, prices=prices, past=market.past[:, periods]),
        state=_state_after(plant, earlier_mw) if len(earlier_mw) else plant.state,
    )


def keys_during(keyed: Keyed, periods: slice, count: int) -> Keyed:
    """With each key that has a number for each of `count` periods cut to some of them."""
    cut = {
        key: value[periods]
        for key, value in keyed
        if isinstance(value, tuple | list) and len(value) == count
        if all(isinstance(number, int | float) for number in value)
    }
    return keyed.model_copy(update=cut) if cut else keyed


def der_during(der: Der, whole: Horizon, horizon: Horizon, periods: slice) -> Der:
    """The DER for `horizon`, which is those periods of `whole`."""
    if has_own_coupling(der):
        raise InputError(
            f"der {der.name!r}: not supported in a part of the horizon: a kind with its own "
            "constraints across periods, whose state is not known"
        )
    if isinstance(der, Ev):
        arrives, leaves = np.subtract(der.stay(whole), periods.start * whole.hours).tolist()
        stay = {"arrival_hour": arrives, "departure_hour": leaves}
        return der.model_copy(update={**stay, "arrival": None, "departure": None})
    part = keys_during(der, periods, len(whole))
    # The last period may have a final floor of its own.
    if not np.allclose(_limits(der, whole)[:, periods][:, :-1], _limits(part, horizon)[:, :-1]):
        raise InputError(
            f"der {der.name!r}: not supported in a part of the horizon: limits that count from "
            "its start"
        )
    return part


def _limits(der: Der, horizon: Horizon) -> Floats:
    own = DerLimits.of(der, horizon)
    stored = [own.store.floor, own.store.ceiling, own.store.inflows] if own.store else []
    return np.array([own.least, own.most, *stored])


def _state_after(plant: Plant, earlier_mw: Floats) -> PlantState:
    energy, output, horizon, count = {}, {}, plant.horizon, len(earlier_mw)
    for der, p in zip(plant.ders, earlier_mw.T, strict=True):
        own = DerLimits.of(der, horizon, plant.state)
        if own.ramp is not None:
            output[der.name] = float(p[-1])
        if own.store is not None and der.connected_share(horizon)[:count].any():
            levels = own.store.energy(np.pad(p, (0, len(horizon) - count)), horizon.hours)
            energy[der.name] = float(levels[count - 1])
    return PlantState(energy, output)
