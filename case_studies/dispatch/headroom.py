"""How far each DER can move in one period, given its ramp, its stored energy and the weather."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.der.limits import planned_limits
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.coupling import Store
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.limits import (
    DerLimits,
    Outputs,
    PlantState,
    can_leave_plan,
    feasible_outputs,
    has_own_coupling,
    operated_store,
)
from vppmodels.data.horizon import Horizon
from vppmodels.errors import InputError

# A DER refuses a profile beyond its rating. It is then taken to have these parts of the error.
_PARTS_OF_ERROR = (1.0, 0.75, 0.5, 0.25)


class Reach(NamedTuple):
    """A DER in one period. Each pair is a least and a greatest output, MW.

    Attributes:
        power: By its chart and the weather.
        allowed: By its ramp and stored energy too. Where those conflict, the nearest output.
        wanted: What leads back to its plan.
        conflict: By how many MW they conflict.
        idle_mwh: Its energy after the period if it gives nothing.
        horizon: With the measured values that it follows.
    """

    power: tuple[float, float]
    allowed: tuple[float, float]
    wanted: tuple[float, float]
    conflict: float
    idle_mwh: float
    horizon: Horizon


class Headroom:
    """A DER that is operated about the total outputs `plan`.

    Attributes:
        store: With the limits of operation, narrowed to where it can still keep later ones.
        remembers: Whether its own constraints make its reach depend on all its earlier outputs.
    """

    def __init__(self, plant: Plant, number: int, plan: Floats) -> None:
        self.der: Der = plant.ders[number]
        self._horizon, self._plan = plant.horizon, plan
        own = self._own = DerLimits.of(self.der, plant.horizon, plant.state)
        self._planned_ramp = planned_limits(plant, number).ramp
        self._follows = not can_leave_plan(self.der)
        self.remembers = has_own_coupling(self.der) and not self._follows
        self.store = operated_store(self.der, plant.horizon)
        if self.store is not None and own.store is not None:
            firm = own if plant.reserves is None else plant.reserves.firm[number]
            floor, ceiling = replace(firm, store=self.store).viable(plant.horizon.hours)
            self.store = replace(
                self.store, floor=floor, ceiling=ceiling, initial=own.store.initial
            )
            self._energy = self.store.energy(plan, plant.horizon.hours)

    def planned_state(self, period: int) -> tuple[float | None, float | None]:
        """Its energy and its output before a period, if all went to plan; None if it has none."""
        energy = output = None
        if self.store is not None:
            energy = float(self._energy[period - 1]) if period else self.store.initial
        if self._own.ramp is not None:
            output = float(self._plan[period - 1]) if period else self._own.ramp.initial
        return energy, output

    def reach(self, t: int, measured: Mapping[str, float], state: PlantState) -> Reach:
        """Under the measured values of profiles. What `state` leaves out has gone to plan."""
        horizon, least, most, inflow = self._as_measured(t, measured)
        energy, before = self.planned_state(t)
        name, ramp, idle = self.der.name, self._own.ramp, np.nan
        ranges, wanted = [], (-np.inf, np.inf)
        if ramp is not None and (before := state.output_mw.get(name, before)) is not None:
            ranges.append((before + ramp.down[t], before + ramp.up[t]))
        if (planned := self._planned_ramp) is not None and t + 1 < len(self._plan):
            low, high = (
                self._plan[t + 1] - planned.up[t + 1],
                self._plan[t + 1] - planned.down[t + 1],
            )
            wanted = min(low, self._plan[t]), max(high, self._plan[t])
        if (store := self.store) is not None and energy is not None:
            idle = store.retention * state.energy_mwh.get(name, energy) + inflow
            ends = store.ceiling[t], store.floor[t], self._energy[t]
            low, high, back = (_output(store, (idle - end) / horizon.hours) for end in ends)
            ranges.append((low, high))
            wanted = back, back
        low, high, conflict = least, most, 0.0
        if self.remembers:
            earlier = self.earlier(t, state)
            if (span := self._outputs.span(np.eye(len(self._plan))[t], earlier)) is None:
                span, conflict = (self._plan[t],) * 2, np.inf
            ranges.append(span)
            if store is None:  # back to the energy that it was to have given by now
                wanted = (float(self._plan[: t + 1].sum() - sum(earlier)),) * 2
        for lowest, highest in ranges:
            conflict = max(conflict, lowest - high, low - highest)
            low, high = min(max(low, lowest), high), max(min(high, highest), low)
        if self._follows:  # its own constraints are known for the forecast only
            low = high = min(max(self._plan[t], low), high)
        return Reach((least, most), (low, max(low, high)), wanted, conflict, idle, horizon)

    def earlier(self, t: int, state: PlantState) -> list[float]:
        """Its outputs before a period; those that `state` lacks were as planned."""
        known = list(state.earlier_mw.get(self.der.name, ()))[:t]
        return known + list(self._plan[len(known) : t].tolist())

    @cached_property
    def _outputs(self) -> Outputs:
        return feasible_outputs(self.der, self._horizon, replace(self._own, store=self.store))

    def energy_after(self, reach: Reach, p: float) -> float:
        """Its store's state after a period with the output `p`."""
        assert self.store is not None
        rate = p / self.store.discharge_efficiency if p > 0 else p * self.store.charge_efficiency
        return float(reach.idle_mwh - self._horizon.hours * rate)

    def _as_measured(
        self, t: int, measured: Mapping[str, float]
    ) -> tuple[Horizon, float, float, float]:
        """The horizon with the measured values, and then its power limits and its inflow."""
        forecast, store = self._horizon, self.store
        names = [name for name in self.der.profile_names if name in measured]
        for part in _PARTS_OF_ERROR if names else ():
            profiles = dict(forecast.profiles)
            for name in names:
                profiles[name] = profiles[name].copy()
                profiles[name][t] += part * (measured[name] - profiles[name][t])
            horizon = replace(forecast, profiles=profiles)
            try:
                least, most = self.der.power_limits(horizon)
                now = store and operated_store(self.der, horizon)
            except InputError:
                continue
            return horizon, least[t], most[t], now.inflows[t] if now else 0.0
        return forecast, self._own.least[t], self._own.most[t], store.inflows[t] if store else 0.0


def coupled_limits(plant: Plant, totals: Floats) -> Floats:
    """Least and greatest output that ramps and stored energy allow, shaped `(2, DERs, periods)`.

    The periods before have followed `totals`, by DER and period. A side that only the DER's power
    limits set is infinite.
    """
    limits = np.empty((2, *totals.shape))
    for number, plan in enumerate(totals):
        headroom = Headroom(plant, number, plan)
        for t in range(len(plan)):
            reach = headroom.reach(t, {}, PlantState())
            coupled = np.not_equal(reach.allowed, reach.power)
            limits[:, number, t] = np.where(coupled, reach.allowed, (-np.inf, np.inf))
    return limits


def _output(store: Store, drawn: float) -> float:
    return drawn * store.discharge_efficiency if drawn > 0 else drawn / store.charge_efficiency
