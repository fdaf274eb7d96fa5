"""An energy state with self-discharge and losses."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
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
    the upper estimate is exact for outputs with those signs. A lossless store has one state,
    `lower`, which holds both bounds. Where the output may turn out anywhere between `lowest` and
    `power`, the upper estimate follows `lowest`.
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
    ) -> None:
        periods = range(len(power))
        charging, discharging = store.charge_efficiency, 1 / store.discharge_efficiency
        self.lower = pyo.Var(periods)
        drawn = [hours * charging * p for p in power]
        if store.round_trip < 1:
            loss = hours * (discharging - charging)
            drawn = [base + loss * out for base, out in zip(drawn, discharge, strict=True)]
        self.lower_balance = _balance(store, self.lower, drawn)
        upper = self.lower
        if store.round_trip < 1 or lowest is not None:
            signs = np.zeros(len(power)) if around is None else around
            slopes = np.where(signs > 1e-9, discharging, charging).tolist()
            upper = self.upper = pyo.Var(periods)
            estimate = [hours * k * p for k, p in zip(slopes, lowest or power, strict=True)]
            self.upper_balance = _balance(store, upper, estimate)
        for t in periods:
            self.lower[t].setlb(finite(store.floor[t]))
            upper[t].setub(finite(store.ceiling[t]))


def _balance(store: Store, state: Any, drawn: Sequence[Any]) -> Any:
    before = [store.initial, *state.values()]
    rows = {
        t: state[t] == store.retention * before[t] + inflow - drawn[t]
        for t, inflow in enumerate(store.inflows.tolist())
    }
    return pyo.Constraint(list(rows), rule=rows)


if TYPE_CHECKING:
    EnergyStore: Callable[..., EnergyStoreData]
