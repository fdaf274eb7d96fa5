"""The DERs that can hold margins on power, energy and ramps, and the part that each takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.ders.coupling import Store
from vppmodels.data.ders.der import Der
from vppmodels.data.ders.limits import (
    DerLimits,
    OwnReserve,
    can_leave_plan,
    feasible_outputs,
    has_own_constraints,
    has_own_coupling,
    operated_store,
)
from vppmodels.data.horizon import Horizon
from vppmodels.uncertainty.riding_out import ENERGY, POWER, RAMP, Curtailment, Room

# Margins take at most this part of a range. A schedule needs the rest: the linear models of a
# lossy store, and of the network's losses, cannot follow a single line.
_USABLE = 0.9
# DERs join, cheapest first, until they could hold this multiple of the margins.
_ENOUGH = 1.5
_NO_RANGE = 1e-6  # what a solver leaves of none


class Holders:
    """A plant's DERs as holders of margins. Each takes a fixed share of every margin.

    `own` are their limits. Kinds with constraints of their own take LPs to size, and may triple
    their blocks, so they hold margins only with `all_kinds`.

    Attributes:
        parts: By DER and period, each renewable's part of what they do together.
        renewable_room: The MW by which renewables can be curtailed in each period.
        power_room: The range of the other DERs that can hold margins, MW.
    """

    def __init__(
        self,
        ders: Sequence[Der],
        horizon: Horizon,
        own_limits: Sequence[DerLimits],
        all_kinds: bool,
    ) -> None:
        self._ders, self._horizon, self._hours = ders, horizon, horizon.hours
        self._own = list(own_limits)
        self._custom = [has_own_constraints(der) for der in ders]
        self._operated = [operated_store(der, horizon) for der in ders]
        self._renewable = np.array([der.renewable for der in ders], dtype=bool)
        self._stores = np.array([own.store is not None for own in self._own], dtype=bool)
        self._stores |= np.array([has_own_coupling(der) for der in ders], dtype=bool)
        self._ranges = np.reshape([own.most - own.least for own in self._own], (-1, len(horizon)))
        self._sides = np.zeros((len(ders), 3, 2, len(horizon)))
        self._both = np.zeros((len(ders), 3, len(horizon)))
        self._prices = np.zeros(len(ders))
        for number, (der, own) in enumerate(zip(ders, self._own, strict=True)):
            joins = not self._custom[number] or (all_kinds and can_leave_plan(der))
            if joins and not der.renewable and own.is_feasible(horizon.hours):
                self._sides[number], self._both[number] = self._room(number)
                costs = [der.hourly_cost(p, horizon) for p in (own.least, own.most)]
                self._prices[number] = np.abs(costs[1] - costs[0]).sum() / max(
                    self._ranges[number].sum(), 1e-12
                )
        # One that cannot move in some period, as a car that is away, could not keep its share.
        self._able = (self._both > 0).all(axis=(1, 2))
        self.renewable_room: Floats = self._ranges[self._renewable].sum(axis=0)
        self.parts: Floats = (
            self._renewable[:, None] * self._ranges / np.maximum(self.renewable_room, 1e-12)
        )
        self.power_room: Floats = self._both[self._able, POWER].sum(axis=0)

    def shares(self, needed: Callable[[Room], Floats]) -> Floats:
        """The part of each DER. `needed` gives the margins of a reserve with some room."""
        if self._able.sum() < 2:
            return self._able.astype(float)
        both = self._both[self._able]
        # Ample room for each kind that some DER is limited in; infinite room would have no margin.
        ample = 100 * np.where(np.isfinite(both), both, 0.0).sum(axis=0)
        ample[POWER], ample[ample == 0] = self.power_room, np.inf
        ample[RAMP] = np.minimum(ample[RAMP], both[:, RAMP].clip(max=2 * both[:, POWER]).sum(0))
        needs = needed(Room(np.stack([ample, ample], axis=1), ample)).sum(axis=1)
        multiples = np.zeros(len(self._own))
        multiples[self._able] = (both / np.maximum(needs, 1e-9)).min(axis=(1, 2))
        order = np.argsort(self._prices, kind="stable")
        last = min(int(np.cumsum(multiples[order]).searchsorted(_ENOUGH)), len(order) - 1)
        multiples[self._prices > self._prices[order[last]] + 1e-9] = 0.0
        return np.asarray(multiples / multiples.sum())

    def stored(self, shares: Floats) -> float:
        """The part of the margins that stores hold."""
        return float(shares[self._stores].sum())

    def room(self, shares: Floats) -> Room:
        """The most margin at which every DER can keep its share."""
        if not (taking := shares > 0).any():
            both = np.full(self._both.shape[1:], np.inf)
            both[POWER] = 0.0
            return Room(np.stack([both, both], axis=1), both)
        stores = [own.store for own, takes in zip(self._own, taking, strict=True) if takes]
        efficiencies = [(s.charge_efficiency, s.discharge_efficiency) for s in stores if s]
        return Room(
            (self._sides[taking] / shares[taking, None, None, None]).min(axis=0),
            (self._both[taking] / shares[taking, None, None]).min(axis=0),
            tuple(np.min([*efficiencies, (1.0, 1.0)], axis=0)),
        )

    def can_hold(self, shares: Floats, margins: Floats) -> bool:
        """Whether each DER has a plan within its limits less its share of the margins."""
        for number in np.flatnonzero(shares).tolist():
            if not (less := self._less(number, shares[number] * margins)).is_feasible(self._hours):
                return False
            if less.reserve is not None:
                outputs = feasible_outputs(self._ders[number], self._horizon, less)
                if outputs.span(np.zeros(len(self._horizon))) is None:
                    return False
        return True

    def limits(
        self, shares: Floats, margins: Floats, curtailment: Curtailment
    ) -> tuple[DerLimits, ...]:
        """Each DER's limits less its margins. Renewables share theirs by what they can give."""
        limits = []
        for number, own in enumerate(self._own):
            if self._renewable[number]:
                part = self.parts[number]
                most = np.maximum(own.most - part * curtailment.spare, own.least)
                least = np.minimum(own.least + part * curtailment.running, most)
                less = replace(own, least=least, most=most)
                own = less if less.is_feasible(self._hours) else replace(own, most=most)
            elif shares[number]:
                own = self._less(number, shares[number] * margins)
            limits.append(own)
        return tuple(limits)

    def _less(self, number: int, margins: Floats) -> DerLimits:
        own, store = self._own[number], self._viable(number)
        less = own.less(margins, store)
        if not self._custom[number]:
            return less
        reserve = OwnReserve(margins[POWER], margins[ENERGY], replace(own, store=store))
        return replace(less, reserve=reserve)

    def _viable(self, number: int) -> Store | None:
        """The store with the limits that an operator keeps it within, later ones in mind."""
        own, operated = self._own[number], self._operated[number]
        if operated is None or own.store is None:
            return None
        floor, ceiling = replace(own, store=operated).viable(self._hours)
        return replace(operated, floor=floor, ceiling=ceiling, initial=own.store.initial)

    def _room(self, number: int) -> tuple[Floats, Floats]:
        own, periods = self._own[number], len(self._horizon)
        sides, both = np.full((3, 2, periods), np.inf), np.full((3, periods), np.inf)
        sides[POWER] = both[POWER] = own.most - own.least
        if own.ramp is not None:
            sides[RAMP], both[RAMP] = (own.ramp.up, -own.ramp.down), own.ramp.up - own.ramp.down
        if (store := self._viable(number)) is not None:
            lowest, highest = own.reachable(self._hours)
            sides[ENERGY] = highest - store.floor, store.ceiling - lowest
            both[ENERGY] = store.ceiling - store.floor
        if self._custom[number]:
            # The range of its output, and of the energy that it has given so far.
            der = self._ders[number]
            outputs = feasible_outputs(der, self._horizon, replace(own, store=store))
            ranges = [(POWER, np.eye(periods)), (ENERGY, self._hours * np.tri(periods))]
            for kind, sums in ranges[: 1 + has_own_coupling(der)]:
                spans = np.ptp([outputs.span(row) or (0, 0) for row in sums], axis=1)
                both[kind] = np.minimum(both[kind], spans * (spans > _NO_RANGE))
                sides[kind] = np.minimum(sides[kind], both[kind])
        return _USABLE * sides.clip(min=0), _USABLE * both.clip(min=0)
