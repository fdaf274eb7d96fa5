"""A DER as an offer sees it: a plan, and the room that it has around that plan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from vppmodels.arrays import Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.coupling import CostTerms, Ramp, Store
from vppmodels.geometry.polygon import Polygon


@dataclass(frozen=True, eq=False)
class Member:
    """DER `number` of a plant. `plan` is its total (p, q) by period while its units rest at 0.

    `imbalance[phase, t]` is how far a phase lies from its equal part of the total. A member
    that is not `standard` has rows of its own, which chart, ramp and store do not describe.
    """

    number: int
    standard: bool
    hours: float
    chart: Polygon
    least: Floats
    most: Floats
    ramp: Ramp | None
    store: Store | None
    cost: CostTerms
    standing_cost: Floats
    plan: Floats
    imbalance: Floats

    @property
    def coupled(self) -> bool:
        """Whether its share of a unit must stay the same in every period."""
        return self.ramp is not None or self.store is not None

    @cached_property
    def q_limits(self) -> tuple[Floats, Floats]:
        """Least and greatest reactive power in each period."""
        lowest, highest = (self.chart.vertices[f(self.chart.vertices[:, 1]), 0] for f in _ENDS)
        return (
            section(self.chart, np.clip(lowest, self.least, self.most))[0],
            section(self.chart, np.clip(highest, self.least, self.most))[1],
        )

    @cached_property
    def rates(self) -> tuple[float, float]:
        """Energy stored for each MWh charged, and drawn for each MWh discharged.

        A store that only ever does one of the two is linear, so it counts as lossless.
        """
        assert self.store is not None
        stored, drawn = self.store.charge_efficiency, 1 / self.store.discharge_efficiency
        if self.most.max() <= 0:
            return stored, stored
        return (drawn, drawn) if self.least.min() >= 0 else (stored, drawn)

    @cached_property
    def room(self) -> tuple[Floats, Floats]:
        """Energy between the plan and the floor, and between the plan and the ceiling, MWh."""
        assert self.store is not None
        p, (stored, drawn) = self.plan[:, 0], self.rates
        lower = energy_after(self.store, self.hours * np.maximum(stored * p, drawn * p))
        upper = energy_after(self.store, self.hours * stored * p)
        return lower - self.store.floor, self.store.ceiling - upper

    @property
    def plan_holds(self) -> bool:
        """Whether the plan keeps the power, ramp and energy limits."""
        p = self.plan[:, 0]
        slacks = [p - self.least, self.most - p, *(self.room if self.store else ())]
        if self.ramp is not None:
            slacks += [np.diff(p) - self.ramp.down[1:], self.ramp.up[1:] - np.diff(p)]
        return all((slack >= -1e-7).all() for slack in slacks)

    def alone(self) -> Member:
        """The member for a unit of its own, whose output is simply the DER's."""
        return replace(self, plan=np.zeros_like(self.plan))

    def anchored(self, phases: Floats) -> Member:
        """The member planned at the given (p, q) by phase and period."""
        return replace(self, plan=phases.sum(axis=0), imbalance=phases - phases.mean(axis=0))


_ENDS = (np.argmin, np.argmax)


def members_of(plant: Plant) -> list[Member]:
    """Every DER, planned at its least output, or as steadily as its store allows."""
    members = []
    for number, der in enumerate(plant.ders):
        block, horizon, chart = block_class_of(der), plant.horizon, der.capability()
        least, most = (limit[number].copy() for limit in plant.power_limits)
        ramp, store = block.ramp_limit(der, horizon), block.energy_store(der, horizon)
        if ramp is not None and ramp.initial is not None:
            least[0] = max(least[0], ramp.initial + ramp.down[0])
            most[0] = min(most[0], ramp.initial + ramp.up[0])
        if ramp is not None and not _can_bind(ramp, least, most):
            ramp = None
        if store is not None:
            p = steady_plan(store, least, most, horizon.hours)
        else:
            p = least if ramp is None else _lowest_path(ramp, least)
        members.append(
            Member(
                number=number,
                standard=block.is_standard(),
                hours=horizon.hours,
                chart=chart,
                least=least,
                most=most,
                ramp=ramp,
                store=store,
                cost=block.cost_terms(der),
                standing_cost=block.standing_cost(der, horizon),
                plan=np.column_stack([p, np.clip(0.0, *section(chart, p))]),
                imbalance=np.zeros((len(der.connections), len(horizon), 2)),
            )
        )
    return members


def section(chart: Polygon, p: Floats) -> tuple[Floats, Floats]:
    """Least and greatest Q of a polygon at each P."""
    normals, offsets = chart.halfplanes
    low, high = (
        (offsets[side, None] - np.outer(normals[side, 0], p)) / normals[side, 1:]
        for side in (normals[:, 1] < 0, normals[:, 1] > 0)
    )
    return low.max(axis=0), high.min(axis=0)


def energy_after(store: Store, drawn: Floats) -> Floats:
    """The state at the end of each period, with the given MWh drawn in each."""
    gains = store.inflows - drawn
    gains[0] += store.retention * store.initial
    return decayed_sum(gains, store.retention)


def decayed_sum(values: Floats, retention: float) -> Floats:
    """The running sum `y[t] = retention * y[t-1] + values[t]`."""
    return np.asarray(lfilter([1.0], [1.0, -retention], values))


def steady_plan(store: Store, least: Floats, most: Floats, hours: float) -> Floats:
    """An output that keeps a store within its bounds, if any does: idle, or nearly constant."""
    stored, drawn = hours * store.charge_efficiency, hours / store.discharge_efficiency
    rest = np.clip(0.0, least, most)
    slowest, fastest, resting = (np.maximum(stored * p, drawn * p) for p in (least, most, rest))
    idle = energy_after(store, resting)
    reach = decayed_sum((most > least).astype(float), store.retention)
    acts = reach > 0
    lacking = ((store.floor - idle)[acts] / reach[acts]).max(initial=0.0)
    spare = ((idle - store.ceiling)[acts] / reach[acts]).max(initial=0.0)
    wanted = np.clip(resting + spare - lacking, slowest, fastest)

    energy = energy_after(store, wanted)
    if (energy < store.floor - 1e-12).any() or (energy > store.ceiling + 1e-12).any():
        wanted = _kept_reachable(store, wanted, slowest, fastest)
    return np.asarray(np.clip(wanted / np.where(wanted > 0, drawn, stored), least, most))


def _kept_reachable(store: Store, wanted: Floats, slowest: Floats, fastest: Floats) -> Floats:
    """The wanted draws, cut to the states from which all later bounds can still be met."""
    floor, ceiling, inflow = store.floor.copy(), store.ceiling.copy(), store.inflows
    for t in range(len(wanted) - 1, 0, -1):
        floor[t - 1] = max(floor[t - 1], (floor[t] - inflow[t] + slowest[t]) / store.retention)
        ceiling[t - 1] = min(
            ceiling[t - 1], (ceiling[t] - inflow[t] + fastest[t]) / store.retention
        )
    energy, draws = store.initial, np.zeros(len(wanted))
    for t, draw in enumerate(wanted):
        free = store.retention * energy + inflow[t]
        energy = min(max(free - draw, floor[t]), ceiling[t])
        draws[t] = free - energy
    return draws


def _can_bind(ramp: Ramp, least: Floats, most: Floats) -> bool:
    rises, falls = most[1:] - least[:-1], least[1:] - most[:-1]
    return bool((rises > ramp.up[1:]).any() or (falls < ramp.down[1:]).any())


def _lowest_path(ramp: Ramp, least: Floats) -> Floats:
    """The least output in each period that the ramps allow."""
    path = least.copy()
    for t in range(1, len(path)):
        path[t] = max(path[t], path[t - 1] + ramp.down[t])
    for t in range(len(path) - 1, 0, -1):
        path[t - 1] = max(path[t - 1], path[t] - ramp.up[t])
    return path
