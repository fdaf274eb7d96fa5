"""A unit whose DERs all keep the same position `x[t]` in [0, 1] between two days of their own.

For a store these are the days on which it is fullest (0) and emptiest (1), and for a generator
those of least and most output. A DER's output is then `origin + before x[t-1] + now x[t]`, whatever
its leakage, time window or starting energy, and its limits are a polygon in (x[t-1], x[t]).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from vppmodels.arrays import Floats, Ints
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.case_studies.offer.envelope import Envelope, Participation, polygons, reactive_shares
from vppmodels.case_studies.offer.responses import Responses
from vppmodels.case_studies.offer.stores import Stores
from vppmodels.data.offer.schema import UnitLevel, VirtualUnit

# Positions at which the polygons have vertices. A chart bends most near full output.
_CHART_POINTS = np.array([0.0, 0.3, 0.6, 0.85, 1.0])
_WINDOW_POINTS = np.array([0.0, 1.0])
# A window may reach this far beyond [0, 1], so that its few vertices do not cut those corners.
_OVERHANG = 1.0
# MW of range below which a DER does not move in a period.
_STILL = 1e-10


@dataclass(frozen=True, eq=False)
class Paths:
    """DERs as functions of the position; each array is by DER and period.

    Attributes:
        lean, low, high: Its limits are `low <= lean x[t-1] + now x[t] <= high`.
        least, most: The range of its output.
        down, up: Its room for reactive power, at each of the chart's points in that range.
        quadratic, linear, fixed: A cost per hour that is never below its own in that range.
    """

    origin: Floats
    before: Floats
    now: Floats
    lean: Floats
    low: Floats
    high: Floats
    least: Floats
    most: Floats
    rest_q: Floats
    rest_slope: Floats
    down: Floats
    up: Floats
    quadratic: Floats
    linear: Floats
    fixed: Floats

    @classmethod
    def of(cls, responses: Sequence[Responses], hours: float) -> Paths:
        """The paths of DERs, each held to a form that is linear and has at most one state."""
        ders = [_linear_form(own) for own in responses]
        shapes: dict[int, tuple[Floats, ...]] = {}
        if storing := [n for n, der in enumerate(ders) if der.store is not None]:
            stores = Stores.of([ders[n] for n in storing], hours)
            for n, shape, feasible in zip(
                storing, _store_shapes(stores), stores.feasible, strict=True
            ):
                if feasible:
                    shapes[n] = tuple(shape)
                else:
                    ders[n] = _on_baseline(responses[n])
        rows = []
        for n, (der, own) in enumerate(zip(ders, responses, strict=True)):
            shape = shapes.get(n) or _generator_shape(der)
            # A standard DER's other days lie on the rest line of its whole range.
            line = (own.der if own.der.standard and der.fixed_q is None else der).rest_line
            rows.append(
                (*shape, *line, *_reactive_room(der, line, *shape[-2:]), *_cost(der, *shape[-2:]))
            )
        return cls(*(np.array(column) for column in zip(*rows, strict=True)))

    def __getitem__(self, rows: Ints) -> Paths:
        return Paths(*(getattr(self, field.name)[rows] for field in fields(self)))


def level_envelope(paths: Paths, effect: Floats, hours: float) -> Envelope:
    """The unit of these DERs. Its output is their change of `effect * p`, that is at the PCC."""
    now, before = (effect * paths.now).sum(axis=0), (effect * paths.before).sum(axis=0)
    depth = hours * now
    earlier = np.append(0.0, depth[:-1])
    per_depth = np.divide(1.0, earlier, out=np.zeros_like(now), where=earlier > 0)
    # In a period that ends every DER's freedom, the output follows from the depth before.
    leading, total = np.where(now > 0, paths.now, -paths.before), np.where(now > 0, now, -before)
    shares = leading / np.where(total > 0, total, 1.0)
    further = (paths.before - shares * before) * per_depth

    points = _WINDOW_POINTS[:, None]
    bottom, top = _next_positions(paths)
    lowest, highest = (before * points + now * end for end in (bottom, top))
    coupled = bool(paths.before.any() or (bottom > 0).any() or (top < 1).any())
    quadratic, linear, fixed = paths.quadratic, paths.linear, paths.fixed
    down, up = paths.down, paths.up
    spans = np.allclose(
        [paths.origin, paths.origin + paths.now], [paths.least, paths.most], 0, _STILL
    )
    if paths.before.any() or not spans:
        # A DER's output no longer follows from the unit's alone, so both must hold for any.
        linear = linear + quadratic * (paths.least + paths.most)
        fixed, quadratic = fixed - quadratic * paths.least * paths.most, 0 * quadratic
        down, up = (room.min(axis=1, keepdims=True).repeat(2, axis=1) for room in (down, up))
        outputs = np.array(
            [np.maximum(lowest.min(axis=0), before), np.minimum(highest.max(axis=0), now)]
        )
    else:
        outputs = np.outer(_CHART_POINTS, now)
    q_shares, below, above = reactive_shares(down, up)
    slope = linear + 2 * quadratic * paths.origin
    at_origin = (quadratic * paths.origin + linear) * paths.origin + fixed
    cost = np.stack([quadratic * shares**2, slope * shares, at_origin, 0 * shares], axis=-1)
    level = UnitLevel(
        retention=-hours * before * per_depth,
        depth_mwh=depth,
        windows=polygons(points * earlier, lowest, highest),
        cost=(slope * further).sum(axis=0),
    )
    unit = VirtualUnit(
        charts=polygons(outputs, -below, above),
        cost=cost.sum(axis=0),
        level=level if coupled else None,
    )
    following = Participation(
        np.arange(len(shares)), shares, q_shares, further if coupled else None
    )
    return Envelope([unit], [following], paths.origin, paths.rest_q, paths.rest_slope)


def _next_positions(paths: Paths) -> tuple[Floats, Floats]:
    """The least and greatest position that all DERs can reach, by window point and period."""
    moves, bottom, top = paths.now > 0, [], []
    step = np.where(moves, paths.now, 1.0)
    for point in _WINDOW_POINTS:
        low, high = ((end - paths.lean * point) / step for end in (paths.low, paths.high))
        # Staying put is always possible, as both extreme days are feasible.
        bottom.append(np.minimum(low.max(axis=0, where=moves, initial=-_OVERHANG), point))
        top.append(np.maximum(high.min(axis=0, where=moves, initial=1 + _OVERHANG), point))
    return np.array(bottom), np.array(top)


def _linear_form(own: Responses) -> DerForm:
    """The DER held to one sign in each period, and with a store to a band that keeps its ramp."""
    if own.form is not None:
        return own.form
    der = own.der.with_signs(own.discharging)
    if der.ramp is None or der.store is None:
        return der
    typical = own.p[0] if own.der.lossy else own.p.mean(axis=0)
    steps = np.diff(typical)
    slack = np.maximum(np.minimum(der.ramp.up[1:] - steps, steps - der.ramp.down[1:]), 0.0)
    band = np.minimum(np.append(np.inf, slack), np.append(slack, np.inf)) / 2
    least, most = np.clip([typical - band, typical + band], der.least, der.most)
    return replace(der, least=least, most=most, ramp=None)


def _on_baseline(own: Responses) -> DerForm:
    """The DER held to its baseline, should rounding have left its linear form empty."""
    p, der = own.p[0], own.der
    q = own.phases[0][:, 1].sum(axis=1) if not der.standard else None
    cost = der.standing_cost + own.cost()[0] - der.hourly_cost(p)
    return replace(der, least=p, most=p, ramp=None, store=None, standing_cost=cost, fixed_q=q)


def _store_shapes(stores: Stores) -> Floats:
    emptiest, fullest = stores.extreme_states
    origin = stores.output(stores.draws(fullest))
    rate = np.where(stores.most > 0, stores.giving, stores.taking)
    # After the last period in which it can move, its state takes care of itself.
    moves = stores.most - stores.least > _STILL
    active = np.logical_or.accumulate(moves[:, ::-1], axis=1)[:, ::-1]
    width = np.where(active & (fullest - emptiest > _STILL), fullest - emptiest, 0.0)
    kept = stores.retention[:, None] * np.column_stack([0 * width[:, 0], width[:, :-1]])
    before, now = -kept * active / rate, width / rate
    limits = (stores.least - origin, stores.most - origin, stores.least, stores.most)
    return np.stack([origin, before, now, before, *limits], axis=1)


def _generator_shape(der: DerForm) -> tuple[Floats, ...]:
    least, most, none = der.least.copy(), der.most.copy(), np.zeros(len(der.most))
    low, high = none - np.inf, none + np.inf
    if (ramp := der.ramp) is not None:
        for t in range(1, len(most)):
            least[t] = max(least[t], least[t - 1] + ramp.down[t])
            most[t] = min(most[t], most[t - 1] + ramp.up[t])
        for t in range(len(most) - 1, 0, -1):
            least[t - 1] = max(least[t - 1], least[t] - ramp.up[t])
            most[t - 1] = min(most[t - 1], most[t] - ramp.down[t])
        low[1:], high[1:] = ramp.down[1:] - np.diff(least), ramp.up[1:] - np.diff(least)
    now = np.where(most - least > _STILL, most - least, 0.0)
    return least, none, now, -np.append(0.0, now[:-1]), low, high, least, least + now


def _reactive_room(
    der: DerForm, line: tuple[Floats, Floats], least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    p = least + np.outer(_CHART_POINTS, most - least)
    rest, (low, high) = line[0] + line[1] * p, der.q_range(p)
    return np.maximum(rest - low, 0.0), np.maximum(high - rest, 0.0)


def _cost(der: DerForm, least: Floats, most: Floats) -> tuple[Floats, Floats, Floats]:
    """A chord stands for the price of discharging; it is exact for an output of one sign."""
    given = np.maximum([least, most], 0.0)
    chord = (given[1] - given[0]) / np.maximum(most - least, 1e-300)
    return (
        np.full(len(most), der.cost.quadratic),
        der.cost.linear + der.added_price + der.cost.discharge * chord,
        der.cost.fixed + der.standing_cost + der.cost.discharge * (given[0] - chord * least),
    )
