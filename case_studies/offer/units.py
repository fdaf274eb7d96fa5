"""From members with fixed shares to the virtual unit that all of them can follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.members import Member, decayed_sum, energy_after, steady_plan
from vppmodels.data.offer.schema import UnitRamp, UnitStore, VirtualUnit
from vppmodels.geometry.polygon import Polygon

_CHART_VERTICES = 16


@dataclass(frozen=True, eq=False)
class Slice:
    """The part of a member that follows one unit.

    It has `part` of the member's chart, ramp and cost, and `below` and `above` of its energy
    room. It moves by `size` (one entry a period) over the sum of the sizes in the unit.
    """

    member: Member
    size: Floats
    part: float = 1.0
    below: Floats | float = 1.0
    above: float = 1.0


def whole_members(members: Sequence[Member]) -> list[Slice]:
    """Slices for a unit of whole members, each sized by its range."""
    if len(members) == 1:
        return [Slice(members[0].alone(), np.ones(len(members[0].most)))]
    ranges = np.array([member.most - member.least for member in members])
    if any(member.coupled for member in members):
        ranges[:] = ranges.mean(axis=1, keepdims=True)
    return [Slice(member, size) for member, size in zip(members, ranges, strict=True)]


def shares_of(slices: Sequence[Slice]) -> Floats:
    """How each slice's (p, q) moves with its unit's, by slice and period."""
    sizes = np.array(
        [
            np.column_stack([one.size, one.part * np.ptp(one.member.q_limits, axis=0)])
            for one in slices
        ]
    )
    if len(slices) == 1:
        return np.ones_like(sizes)
    totals = sizes.sum(axis=0)
    return np.asarray(np.divide(sizes, totals, out=np.zeros_like(sizes), where=totals > 1e-12))


def virtual_unit(slices: Sequence[Slice], shares: Floats) -> VirtualUnit | None:
    """The largest unit whose every move all slices can follow; None if it has no point at all."""
    charts = _charts(slices, shares)
    if any(chart.is_empty for chart in charts):
        return None
    moving = [(one, share[:, 0]) for one, share in zip(slices, shares, strict=True) if share[0, 0]]
    store = _store([pair for pair in moving if pair[0].member.store])
    if store is not None and len(slices) > 1 and not _can_be_kept(store, charts, slices[0].member):
        # The members' stores are too unlike; on their plans, each keeps its own bounds.
        charts, store = [chart.between(0.0, 0.0) for chart in charts], None
        if any(chart.is_empty for chart in charts):
            return None
    return VirtualUnit(
        charts=tuple(chart.vertices for chart in charts),
        cost=sum(_cost(one, share[:, 0]) for one, share in zip(slices, shares, strict=True)),
        ramp=_ramp([pair for pair in moving if pair[0].member.ramp]),
        store=store,
    )


def _charts(slices: Sequence[Slice], shares: Floats) -> list[Polygon]:
    normals, offsets, box = [], [], np.zeros((4, shares.shape[1]))
    for one, share in zip(slices, shares, strict=True):
        member = one.member
        sides, limits = member.chart.halfplanes
        sides = np.vstack([sides, [(-1.0, 0.0), (1.0, 0.0)]])
        limits = np.column_stack([np.tile(limits, (len(share), 1)), -member.least, member.most])
        # A phase, scaled up to the whole DER, must lie in the chart; the farthest one counts.
        origins = member.plan + len(member.imbalance) * member.imbalance
        normals.append(sides * share[:, None, :] / one.part)
        offsets.append(limits - (origins @ sides.T).max(axis=0))
        ends = np.array([member.least, member.most, *member.q_limits])
        box += one.part * (ends - np.repeat(member.plan.T, 2, axis=0))
    all_normals, all_offsets = np.concatenate(normals, axis=1), np.hstack(offsets)
    known: dict[bytes, Polygon] = {}
    charts = []
    for sides, limits, ends in zip(all_normals, all_offsets, box.T, strict=True):
        key = np.round(np.concatenate([sides.ravel(), limits, ends]), 12).tobytes()
        if key not in known:
            # A side that the unit does not move is met by the plan, up to rounding.
            still = ~sides.any(axis=1) & (limits > -1e-9)
            chart = Polygon.box(*ends).clip(sides[~still], limits[~still])
            known[key] = chart if len(slices) == 1 else _simplified(chart)
        charts.append(known[key])
    return charts


def _simplified(chart: Polygon) -> Polygon:
    """An inner polygon with few vertices, the same range of P, and the plan if it had it."""
    ring = chart.vertices
    if len(ring) <= _CHART_VERTICES:
        return chart
    while len(ring) >= _CHART_VERTICES:
        before, after = np.roll(ring, 1, axis=0) - ring, np.roll(ring, -1, axis=0) - ring
        lost = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
        lost[[ring[:, 0].argmin(), ring[:, 0].argmax()]] = np.inf
        ring = np.delete(ring, lost.argmin(), axis=0)
    return Polygon.hull(np.vstack([ring, (0, 0)]) if chart.excess((0, 0)) <= 1e-9 else ring)


def _cost(one: Slice, share: Floats) -> Floats:
    """The slice's cost in the unit's output. Convexity makes the slices' sum an upper bound."""
    cost, planned = one.member.cost, one.member.plan[:, 0]
    return np.column_stack(
        [
            cost.quadratic * share**2 / one.part,
            share * (cost.linear + 2 * cost.quadratic * planned),
            one.part * (cost(planned) + one.member.standing_cost),
            share * cost.discharge,
        ]
    )


def _ramp(moving: Sequence[tuple[Slice, Floats]]) -> UnitRamp | None:
    downs, ups = [], []
    for one, share in moving:
        assert one.member.ramp is not None
        planned = np.diff(one.member.plan[:, 0], prepend=0.0)
        downs.append(one.part * (one.member.ramp.down - planned) / share)
        ups.append(one.part * (one.member.ramp.up - planned) / share)
    return UnitRamp(down_mw=np.max(downs, axis=0), up_mw=np.min(ups, axis=0)) if moving else None


def _store(moving: Sequence[tuple[Slice, Floats]]) -> UnitStore | None:
    """A store whose bounds imply every slice's.

    It has the worst round trip among them, so no slice loses more energy than its share of the
    unit's loss. It has their mean retention `a`; a slice with retention `b` then drifts from its
    share of the state `y` by `(b - a) * decayed_sum(y, b)`, which the bounds allow for.
    """
    if not moving:
        return None
    members = [one.member for one, _ in moving]
    stored, drawn = np.array([member.rates for member in members]).T
    retentions = np.array([member.store.retention for member in members if member.store])
    shares = np.array([share[0] for _, share in moving])
    efficiency = float(np.sqrt((stored / drawn).min()))
    retention = float(np.average(retentions, weights=shares))
    floors = np.array([-_part_of(one.member.room[0], one.below) for one, _ in moving])
    ceilings = np.array([_part_of(one.member.room[1], one.above) for one, _ in moving])
    floors /= (shares * drawn * efficiency)[:, None]
    ceilings /= (shares * stored / efficiency)[:, None]

    lowest, highest = _reachable(moving, floors.max(axis=0), ceilings.min(axis=0))
    for row, own in enumerate(retentions):
        if abs(own - retention) > 1e-12:
            drifts = [(own - retention) * decayed_sum(y[:-1], own) for y in (lowest, highest)]
            floors[row, 1:] -= np.minimum(np.minimum(*drifts), 0.0)
            ceilings[row, 1:] -= np.maximum(np.maximum(*drifts), 0.0)
    return UnitStore(
        floor_mwh=floors.max(axis=0),
        ceiling_mwh=ceilings.min(axis=0),
        retention=retention,
        efficiency=efficiency,
    )


def _part_of(room: Floats, part: Floats | float) -> Floats:
    """A part of some room; a part of no bound is no bound."""
    return np.asarray(np.where(np.isfinite(room), part, 1.0) * room)


def _reachable(
    moving: Sequence[tuple[Slice, Floats]], floor: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """Finite bounds on the unit's state, from its own and from the energy that it can move."""
    swing = sum(
        one.part * np.abs(np.array([one.member.least, one.member.most]) - one.member.plan[:, 0])
        for one, _ in moving
    )
    worst = max(one.member.rates[1] / one.member.rates[0] for one, _ in moving)
    gain, loss = np.cumsum(swing, axis=1) * moving[0][0].member.hours * worst
    return np.maximum(floor, -loss), np.minimum(ceiling, gain)


def _can_be_kept(unit: UnitStore, charts: Sequence[Polygon], member: Member) -> bool:
    store, hours = unit.store(), member.hours
    least, most = np.array([chart.p_range for chart in charts]).T
    p = steady_plan(store, least, most, hours)
    lower = energy_after(store, hours * np.maximum(p * unit.efficiency, p / unit.efficiency))
    upper = energy_after(store, hours * p * unit.efficiency)
    return bool((lower >= store.floor - 1e-9).all() and (upper <= store.ceiling + 1e-9).all())
