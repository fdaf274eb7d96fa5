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
    anywhere between `lowest` and `power`, the upper estimate follows `lowest`. `rates` gives `c`
    and `1/d` for each period, in place of the store's own.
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
            rates = np.tile(
                [store.charge_efficiency, 1 / store.discharge_efficiency], (len(power), 1)
            )
        charging, discharging = hours * rates.T
        self.lossy = bool((discharging > charging).any())
        self._ends, self._discharge = (list(lowest or power), list(power)), list(discharge)
        self._store, self._charging, self._loss = store, charging, discharging - charging
        self.lower = pyo.Var(periods)
        drawn = [k * p for k, p in zip(charging.tolist(), power, strict=True)]
        if self.lossy:
            losses = zip(drawn, self._loss.tolist(), discharge, strict=True)
            drawn = [base + loss * out for base, loss, out in losses]
        self.lower_balance = _balance(store, self.lower, drawn)
        upper = self.lower
        if self.lossy or lowest is not None:
            signs = np.zeros(len(power)) if around is None else around
            slopes = np.where(signs > 1e-9, discharging, charging).tolist()
            upper = self.upper = pyo.Var(periods)
            estimate = [k * p for k, p in zip(slopes, lowest or power, strict=True)]
            self.upper_balance = _balance(store, upper, estimate)
        for t in periods:
            self.lower[t].setlb(finite(store.floor[t]))
            upper[t].setub(finite(store.ceiling[t]))

    def make_exact(self) -> None:
        """Let a binary choose `k[t]` in each period in which the output may have either sign.

        upper_balance[t]:  upper[t] = a upper[t-1] + inflow[t] - h (c p[t] + (1/d - c) given[t])
        sign[t, 0]:        given[t] <= p_max discharging[t]
        sign[t, 1]:        given[t] <= p[t] - p_min (1 - discharging[t])
        sign[t, 2]:        given[t] <= discharge[t]

        So `given[t] <= max(p[t], 0)`. With the binaries relaxed this is the textbook model, which
        may charge and discharge at once.
        """
        if not self.lossy or self.component("discharging") is not None:
            return
        self.given = pyo.Var(pyo.Any, dense=False)
        self.discharging = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
        self.sign, drawn = pyo.Constraint(pyo.Any), []
        for t, (low, high) in enumerate(zip(*self._ends, strict=True)):
            least, most = compute_bounds_on_expr(low)[0], compute_bounds_on_expr(high)[1]
            given = low if least >= 0 else 0.0
            if least < 0 < most:
                given, way = self.given[t], self.discharging[t]
                self.sign[t, 0] = given <= most * way
                self.sign[t, 1] = given <= low - least * (1 - way)
                self.sign[t, 2] = given <= self._discharge[t]
            drawn.append(float(self._charging[t]) * low + float(self._loss[t]) * given)
        self.del_component("upper_balance")
        self.upper_balance = _balance(self._store, self.upper, drawn)

    def switches(self) -> list[tuple[Any, Any]]:
        """Each binary of `make_exact`, with the output that is positive where it should be 1."""
        binaries = self.component("discharging")
        return [] if binaries is None else [(way, self._ends[0][t]) for t, way in binaries.items()]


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
