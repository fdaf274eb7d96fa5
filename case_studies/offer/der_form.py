"""A DER as an offer sees it: power limits, capability curve, ramp, store and cost, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vppmodels.arrays import Bools, Floats
from vppmodels.blocks.der.limits import planned_limits
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.coupling import CostTerms, Ramp, Store
from vppmodels.geometry.polygon import Polygon


@dataclass(frozen=True, eq=False)
class DerForm:
    """DER `number` of a plant. Arrays run over the periods; MW, Mvar, cost per hour.

    Attributes:
        standard: Whether these fields describe it in full. If not, it has constraints of its own.
        connected: The part of `chart` that it has.
        imbalance: By phase, period and axis, how far a phase lies from its equal part.
        added_price: A cost per MWh beside `cost`.
        rate: The MWh drawn from `store` for each MWh, where that is not set by its efficiencies.
        fixed_q: Its reactive power, where that may not move.
    """

    number: int
    standard: bool
    chart: Polygon
    connected: Floats
    least: Floats
    most: Floats
    ramp: Ramp | None
    store: Store | None
    cost: CostTerms
    standing_cost: Floats
    imbalance: Floats
    added_price: Floats | float = 0.0
    rate: Floats | None = None
    fixed_q: Floats | None = None

    @cached_property
    def size(self) -> float:
        """Its widest range of output, never quite 0."""
        return float((self.most - self.least).max()) + 1e-9

    @cached_property
    def lossy(self) -> bool:
        """Whether it loses energy in a cycle, so that its set of outputs is not convex."""
        both_ways = ((self.least < 0) & (self.most > 0)).any()
        return bool(self.store is not None and self.store.round_trip < 1 and both_ways)

    @cached_property
    def rest_line(self) -> tuple[Floats, Floats]:
        """Offset and slope of a line `q(p)` that spans its range of P, as near 0 as it can be."""
        if self.fixed_q is not None:
            return self.fixed_q, np.zeros(len(self.most))
        left, right = np.clip(0.0, *self.q_range(np.array([self.least, self.most])))
        slope = (right - left) / np.maximum(self.most - self.least, 1e-12)
        slope[(np.abs(slope) < 1e-9) | (self.most - self.least < 1e-12)] = 0.0
        return left - slope * self.least, slope

    def q_range(self, p: Floats) -> tuple[Floats, Floats]:
        """Least and greatest reactive power at the outputs `p`, whose last axis is the period."""
        if self.fixed_q is not None:
            return self.fixed_q + 0 * p, self.fixed_q + 0 * p
        normals, offsets = self.chart.halfplanes[0], self._offsets()
        room = offsets - p[..., None] * normals[:, 0]
        low, high = (
            room[..., side] / normals[side, 1] for side in (normals[:, 1] < 0, normals[:, 1] > 0)
        )
        return low.max(axis=-1), high.min(axis=-1)

    def charts(self) -> list[Polygon]:
        """Its polygon in each period."""
        normals, known = self.chart.halfplanes[0], {}
        keys = [tuple(row) for row in np.column_stack([self.least, self.most, self._offsets()])]
        for least, most, *offsets in set(keys):
            known[least, most, *offsets] = self.chart.clip(normals, offsets).between(least, most)
        return [known[key] for key in keys]

    def rates(self, discharging: Bools) -> Floats:
        """The MWh drawn from its store for each MWh of output, with the given signs."""
        assert self.store is not None
        if self.rate is not None:
            return self.rate
        gives = (discharging & (self.most > 0)) | (self.least >= 0)
        return np.where(gives, 1 / self.store.discharge_efficiency, self.store.charge_efficiency)

    def hourly_cost(self, p: Floats) -> Floats:
        """The cost per hour of the outputs `p`, whose last axis is the period."""
        return self.cost(p) + self.added_price * p + self.standing_cost

    def with_signs(self, discharging: Bools) -> DerForm:
        """The DER held to one sign in each period, which makes a lossy store linear."""
        if not self.lossy:
            return self
        zero = np.clip(0.0, self.least, self.most)
        least, most = np.where(discharging, [zero, self.most], [self.least, zero])
        return replace(self, least=least, most=most)

    def with_imbalance(self, imbalance: Floats) -> DerForm:
        """The DER with its phases that far apart, which narrows its chart."""
        if not np.abs(imbalance).max() > 1e-9:
            return self
        shifts = len(imbalance) * imbalance[:, :, 0]
        limits = {"least": self.least - shifts.min(axis=0), "most": self.most - shifts.max(axis=0)}
        apart = replace(self, imbalance=imbalance, least=limits["least"], most=limits["most"])
        if any(chart.is_empty for chart in apart.charts()):
            return self
        least, most = np.array([chart.p_range for chart in apart.charts()]).T
        return replace(apart, least=least, most=most)

    def _offsets(self) -> Floats:
        """By period, the chart's offsets. The phase that lies farthest out counts."""
        normals, offsets = self.chart.halfplanes
        scaled = np.outer(self.connected, offsets)
        if not self.imbalance.any():
            return scaled
        return np.asarray(scaled - len(self.imbalance) * (self.imbalance @ normals.T).max(axis=0))


def der_forms(plant: Plant) -> list[DerForm]:
    """Every DER of the plant, with equal phases."""
    found, horizon = [], plant.horizon
    for number, der in enumerate(plant.ders):
        block = block_class_of(der)
        limits = planned_limits(plant, number)
        least, most, ramp = limits.least.astype(float), limits.most.astype(float), limits.ramp
        if ramp is not None and ramp.initial is not None:
            least[0] = max(least[0], ramp.initial + ramp.down[0])
            most[0] = min(most[0], ramp.initial + ramp.up[0])
        found.append(
            DerForm(
                number=number,
                standard=block.is_standard(),
                chart=der.capability(),
                connected=der.connected_share(horizon),
                least=least,
                most=most,
                ramp=ramp if ramp is not None and _can_bind(ramp, least, most) else None,
                store=limits.store,
                cost=block.cost_terms(der),
                standing_cost=block.standing_cost(der, horizon),
                imbalance=np.broadcast_to(0.0, (len(der.connections), len(horizon), 2)),
            )
        )
    return found


def _can_bind(ramp: Ramp, least: Floats, most: Floats) -> bool:
    rises, falls = most[1:] - least[:-1], least[1:] - most[:-1]
    return bool((rises > ramp.up[1:]).any() or (falls < ramp.down[1:]).any())
