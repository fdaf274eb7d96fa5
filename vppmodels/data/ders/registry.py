"""The block that is registered for each DER class. To this layer a block is any class."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.ders.der import Der
from vppmodels.data.horizon import Horizon
from vppmodels.runtime.pickling import needs

# Small enough to stay on one piece of an inflow that is piecewise linear in its profile.
_NUDGE_PU = 1e-4


class Registration(NamedTuple):
    """A DER class with its block. Calling it registers them again, as a worker must."""

    data_class: type[Der]
    block_class: Any
    register: Callable[[type[Der]], Callable[[Any], object]]

    def __call__(self) -> None:
        self.register(self.data_class)(self.block_class)


REGISTERED: dict[type[Der], Registration] = {}


def registration(der: Der) -> Registration | None:
    """That of a DER's class or its nearest parent."""
    return next((REGISTERED[cls] for cls in type(der).__mro__ if cls in REGISTERED), None)


@needs.register(Der)
def _needs(der: Der) -> tuple[list[type], Any]:
    found = registration(der)
    return [*(found.block_class.__mro__ if found else ()), *type(der).__mro__], found


def error_mw(der: Der, horizon: Horizon) -> Floats:
    """`der.error_mw`; for a store whose inflow follows the profile, the power of that inflow.

    The store keeps to its planned energy by passing the error on.
    """
    name, found = der.error_profile, registration(der)
    if name and found and not der.renewable and type(der).error_mw is Der.error_mw:
        nudged = {**horizon.profiles, name: horizon.profile(name) + _NUDGE_PU}
        stores = [
            found.block_class.energy_store(der, one)
            for one in (horizon, replace(horizon, profiles=nudged))
        ]
        if stores[0] is not None and (change := stores[1].inflows - stores[0].inflows).any():
            # A store that only takes power makes up for its inflow through its charger.
            taking = der.p_max_mw <= 0
            passed = 1 / stores[0].charge_efficiency if taking else stores[0].discharge_efficiency
            return np.asarray(change * passed / (_NUDGE_PU * horizon.hours))
    return der.error_mw(horizon)
