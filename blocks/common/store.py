"""An energy state with self-discharge and losses."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import BlockData, declare_custom_block

from vppmodels.arrays import Floats
from vppmodels.blocks.common.component import finite
from vppmodels.data.ders.coupling import Store


@declare_custom_block("EnergyStore", rule="build")
class EnergyStoreData(BlockData):
    """The energy limits (10)-(11) with losses, convex and deliverable. MW, MWh, hours.

    The true rate drawn is `max(c p, p / d)`, with charge and discharge efficiencies `c` and `d`.
    A lower estimate of the energy holds the floor, and an upper one the ceiling:

    lower_balance[t]:  lower[t] = a lower[t-1] + inflow[t] - h (c p[t] + (1/d - c) discharge[t])
    upper_balance[t]:  upper[t] = a upper[t-1] + inflow[t] - h k[t] p[t]
    lower, upper:      lower[t] >= floor[t],  upper[t] <= ceiling[t]

    `discharge[t] >= max(p[t], 0)` comes from the caller. Raising it never helps, so no solution
    gains from burning energy. `k[t]` is `c`, or `1/d` where the output `around` discharges:
    the upper estimate is exact for outputs with those signs, and after `make_exact` for all. A
    lossless store has one state, `lower`, which holds both bounds. Where the output may turn out
    anywhere between `lowest` and `power`, the upper estimate follows `lowest`.

    `rates` has a row for each period, in place of the store's efficiencies: `c`, `1/d`, and what
    the upper estimate gains besides for each MWh of the wrong sign.
    """

    def build(
        self,
        *index: Any,
        store: Store,
        hours: float,
        power: Sequence[Any],
        discharge: Sequence[Any],
        around: Floats | None = None,
        lowest: Sequence[Any] | None = None,
        rates: Floats | None = None,
    ) -> None:
        periods = range(len(power))
        if rates is None:
            own = [store.charge_efficiency, 1 / store.discharge_efficiency, 0.0]
            rates = np.tile(own, (len(power), 1))
        self.lossy = bool((rates[:, 1] > rates[:, 0]).any())
        self._store, self._rates = store, (hours * rates).tolist()
        self._low, self._high = list(lowest or power), list(power)
        self._discharge = list(discharge) if self.lossy else [0.0] * len(power)
        self._deciders: dict[int, Any] = {}
        self.lower = upper = pyo.Var(periods)
        self.lower_balance = _balance(store, self.lower, self._drawn(self._high, self._discharge))
        if self.lossy or lowest is not None:
            signs = np.zeros(len(power)) if around is None else around
            given = [p if sign > 1e-9 else 0.0 for p, sign in zip(self._low, signs, strict=True)]
            upper = self.upper = pyo.Var(periods)
            self.upper_balance = _balance(store, upper, self._drawn(self._low, given))
        for t in periods:
            self.lower[t].setlb(finite(store.floor[t]))
            upper[t].setub(finite(store.ceiling[t]))

    def make_exact(self, leader: "EnergyStoreData | None" = None) -> None:
        """Let a binary choose `k[t]` in each period in which the output may have either sign.

        upper_balance[t]:  upper[t] = a upper[t-1] + inflow[t] - h (c p[t] + (1/d - c) given[t])
        sign[t, 0]:        given[t] <= p_max discharging[t]
        sign[t, 1]:        given[t] <= p[t] - p_min (1 - discharging[t])
        sign[t, 2]:        given[t] <= discharge[t]

        So `given[t] <= max(p[t], 0)`. With the binaries relaxed this is the textbook model, which
        may charge and discharge at once. With an exact `leader`, it uses that store's binaries.
        """
        if not self.lossy or self.component("given") is not None:
            return
        self.given, self.sign = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
        self.discharging = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
        owner, given = self if leader is None else leader, []
        for t, (low, high) in enumerate(zip(self._low, self._high, strict=True)):
            least, most = compute_bounds_on_expr(low)[0], compute_bounds_on_expr(high)[1]
            if leader is None and not least < 0 < most:
                given.append(low if least >= 0 else 0.0)
                continue
            given.append(self.given[t])
            self.sign[t, 0] = given[t] <= most * owner.discharging[t]
            self.sign[t, 1] = given[t] <= low - least * (1 - owner.discharging[t])
            self.sign[t, 2] = given[t] <= self._discharge[t]
            owner._deciders[t] = owner._deciders.get(t, 0.0) + low
        self.del_component("upper_balance")
        self.upper_balance = _balance(self._store, self.upper, self._drawn(self._low, given))

    def switches(self) -> list[tuple[Any, Any]]:
        """Each binary of `make_exact`, with the output that is positive where it should be 1."""
        return [(self.discharging[t], power) for t, power in self._deciders.items()]

    def _drawn(self, power: Sequence[Any], given: Sequence[Any]) -> list[Any]:
        """The energy drawn in each period, if `given` is the part of `power` that discharges."""
        drawn = []
        for (c, d, extra), p, out, most in zip(
            self._rates, power, given, self._discharge, strict=True
        ):
            exact = c * p + (d - c) * out if self.lossy else c * p
            drawn.append(exact - extra * (most - out) if extra and out is not most else exact)
        return drawn


def stores_of(block: Any) -> list[EnergyStoreData]:
    """Every energy state in a block."""
    return [part for part in block.block_data_objects() if isinstance(part, EnergyStoreData)]


def with_exact_losses(block: Any) -> Any:
    """The block, built, with `make_exact` applied to each of its stores."""
    block.construct()
    for store in stores_of(block):
        store.make_exact()
    return block


def _balance(store: Store, state: Any, drawn: Sequence[Any]) -> Any:
    before = [store.initial, *state.values()]
    rows = {
        t: state[t] == store.retention * before[t] + inflow - drawn[t]
        for t, inflow in enumerate(store.inflows.tolist())
    }
    return pyo.Constraint(list(rows), rule=rows)


if TYPE_CHECKING:
    EnergyStore: Callable[..., EnergyStoreData]
