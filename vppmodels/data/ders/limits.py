"""What bounds a DER's total output over a horizon, and the state that a plant starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Protocol

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.ders.coupling import Ramp, Store
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.kinds import import_installed_kinds
from vppmodels.data.ders.registry import Registration, registration
from vppmodels.data.horizon import Horizon

_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class PlantState:
    """What one period hands to the next, by the DER's name. One that is left out is as in the case.

    Attributes:
        energy_mwh: The state of each store.
        output_mw: The last output of each DER that has a ramp limit.
        earlier_mw: Every output so far of each kind that has its own constraints across periods.
    """

    energy_mwh: Mapping[str, float] = field(default_factory=dict)
    output_mw: Mapping[str, float] = field(default_factory=dict)
    earlier_mw: Mapping[str, Sequence[float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class OwnReserve:
    """The margins that a kind's own constraints must leave. The first side is toward more output.

    Attributes:
        power: By side and period, MW.
        energy: The same for the sum of all moves up to that period, MWh.
        within: Its limits in operation.
    """

    power: Floats
    energy: Floats
    within: DerLimits

    def detours(self, hours: float) -> Floats:
        """For each side with a margin, moves in MW that have used it up by the end of each period.

        They turn back no faster than the other side's margin on power allows.
        """
        given, back = self.energy.copy(), hours * self.power[::-1]
        for t in range(1, given.shape[1]):
            given[:, t] = np.maximum(given[:, t], given[:, t - 1] - back[:, t])
        moves = np.diff(given, prepend=0.0) * [[1], [-1]] / hours
        return np.asarray(moves[moves.any(axis=1)])

    def rise(self, weights: Floats, hours: float) -> float:
        """The most that moves within the margins add to `weights @ p`."""
        on_power = np.maximum(np.outer([1, -1], weights), 0.0) * self.power
        if not self.energy.any():
            return float(on_power.sum())
        on_energy = np.maximum(np.outer([-1, 1], np.diff(weights, append=0.0)), 0.0) * self.energy
        return float(min(on_power.sum(), on_energy.sum() / hours))


class Outputs(Protocol):
    """The total outputs `p` over the horizon that a DER's block allows."""

    def span(self, weights: Floats, earlier: Sequence[float] = ()) -> tuple[float, float] | None:
        """Least and greatest `weights @ p` after the outputs `earlier`; None without a `p`."""


@dataclass(frozen=True, eq=False)
class DerLimits:
    """The `least` and `most` output of each period in MW, with the ramp limit and the store.

    A kind with constraints of its own must leave room in those for its `reserve`.
    """

    least: Floats
    most: Floats
    ramp: Ramp | None
    store: Store | None
    reserve: OwnReserve | None = None

    @classmethod
    def of(cls, der: Der, horizon: Horizon, state: PlantState | None = None) -> DerLimits:
        """As the DER and its block state them, but starting from `state`.

        A limit that the store can no longer reach from there gives way to what it can.
        """
        ramp = store = None
        if found := _registered(der):
            ramp = found.block_class.ramp_limit(der, horizon)
            store = found.block_class.energy_store(der, horizon)
        if state is not None and ramp is not None and der.name in state.output_mw:
            ramp = replace(ramp, initial=state.output_mw[der.name])
        if state is not None and store is not None and der.name in state.energy_mwh:
            store = replace(store, initial=state.energy_mwh[der.name])
            gains = cls(*der.power_limits(horizon), ramp, store)._gains(horizon.hours)
            free = np.full(len(horizon), np.inf)
            least, most = _onward(store.initial, store.retention, gains, (-free, free))
            floor, ceiling = np.minimum(store.floor, most), np.maximum(store.ceiling, least)
            store = replace(store, floor=floor, ceiling=ceiling)
        return cls(*der.power_limits(horizon), ramp, store)

    def less(self, margins: Floats, operated: Store | None) -> DerLimits:
        """The limits less margins on power, energy and ramp, by kind, side and period.

        The first side is toward more output. `operated` has the store's limits in operation.
        """
        (up, down), (floor, ceiling), (rise, fall) = margins
        ramp, store = self.ramp, self.store
        if ramp is not None:
            ramp = replace(ramp, down=ramp.down + fall, up=ramp.up - rise)
        if store is not None and operated is not None:
            floor = np.maximum(store.floor, operated.floor + floor)
            ceiling = np.minimum(store.ceiling, operated.ceiling - ceiling)
            store = replace(store, floor=floor, ceiling=ceiling)
        return DerLimits(self.least + down, self.most - up, ramp, store)

    def viable(self, hours: float) -> tuple[Floats, Floats]:
        """The least and most energy after each period from which the store keeps later limits."""
        assert self.store is not None
        store, (least_gain, most_gain) = self.store, self._gains(hours)
        low, high = store.floor.astype(float), store.ceiling.astype(float)
        for t in range(len(low) - 1, 0, -1) if store.retention else ():
            low[t - 1] = max(low[t - 1], (low[t] - most_gain[t]) / store.retention)
            high[t - 1] = min(high[t - 1], (high[t] - least_gain[t]) / store.retention)
        return low, high

    def reachable(self, hours: float) -> tuple[Floats, Floats]:
        """The part of `viable` that the store can reach from its initial energy."""
        assert self.store is not None
        store = self.store
        return _onward(store.initial, store.retention, self._gains(hours), self.viable(hours))

    def is_feasible(self, hours: float) -> bool:
        """Whether some output keeps the power limits and the ramp, and some the store's limits."""
        ranges = [(self.least, self.most)]
        if (ramp := self.ramp) is not None:
            ranges += [
                (ramp.down, ramp.up),
                _onward(ramp.initial, 1, (ramp.down, ramp.up), *ranges),
            ]
        if self.store is not None:
            ranges.append(self.reachable(hours))
        return all((low <= high + _ROUND_OFF).all() for low, high in ranges)

    def _gains(self, hours: float) -> tuple[Floats, Floats]:
        """The least and most that the store can gain in each period."""
        assert self.store is not None
        store, p = self.store, np.array([self.most, self.least])
        drawn = np.where(p > 0, p / store.discharge_efficiency, p * store.charge_efficiency)
        least, most = store.inflows - hours * drawn
        return least, most


def operated_store(der: Der, horizon: Horizon) -> Store | None:
    """A DER's store with the limits that hold in operation."""
    found = _registered(der)
    return found.block_class.operated_store(der, horizon) if found else None


def has_own_coupling(der: Der) -> bool:
    """Whether a DER's block may tie periods together by more than a ramp limit and a store."""
    found = _registered(der)
    return found is None or not found.block_class.has_standard_coupling()


def has_own_constraints(der: Der) -> bool:
    """Whether a DER's block may have more than its chart, power limits, ramp and store."""
    found = _registered(der)
    return found is None or not found.block_class.is_standard()


def can_leave_plan(der: Der) -> bool:
    """Whether its limits are known off its plan; own constraints are, for the forecast only."""
    return not has_own_coupling(der) or not (der.error_profile or _registered(der) is None)


def feasible_outputs(der: Der, horizon: Horizon, limits: DerLimits) -> Outputs:
    """Those of a registered DER's block, built with `limits`."""
    found = _registered(der)
    assert found is not None
    outputs: Outputs = found.block_class.feasible_outputs(der, horizon, limits)
    return outputs


def _registered(der: Der) -> Registration | None:
    if registration(der) is None:  # the built-in blocks register on import, like a package's own
        import_module("vppmodels.blocks")
        import_installed_kinds()
    return registration(der)


def _onward(
    start: float | None, kept: float, gains: tuple[Floats, Floats], limits: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The range of `x[t] = kept * x[t-1] + gain[t]` within limits."""
    low, high = limits[0].astype(float), limits[1].astype(float)
    for t in range(start is None, len(low)):
        before = (low[t - 1], high[t - 1]) if t or start is None else (start, start)
        low[t] = max(low[t], kept * before[0] + gains[0][t])
        high[t] = min(high[t], kept * before[1] + gains[1][t])
    return low, high
