"""Many energy stores at once: the states that they can reach, and their best answer to prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.case_studies.offer.der_form import DerForm

#: MWh by which a bound may be missed through rounding.
ROUNDING = 1e-9
# Stores times price days in one pass: so many keep its arrays in the processor's cache.
_BATCH = 768


@dataclass(frozen=True, eq=False)
class Stores:
    """`e[t] = retention e[t-1] + inflow[t] - u[t]`, with `u` the energy drawn, in MWh.

    Arrays have a row for each store, and all but the first two a column for each period. An output
    `p` draws `taking * p` while it is negative and `giving * p` while it is positive.
    """

    initial: Floats
    retention: Floats
    inflow: Floats
    floor: Floats
    ceiling: Floats
    least: Floats
    most: Floats
    taking: Floats
    giving: Floats

    @classmethod
    def of(cls, ders: Sequence[DerForm], hours: float) -> Stores:
        """The stores of DERs that each have one."""
        rows = []
        for der in ders:
            store = der.store
            assert store is not None
            rates = (hours * der.rates(np.full(len(der.most), way)) for way in (False, True))
            energy = (store.inflows, store.floor, store.ceiling)
            rows.append((store.initial, store.retention, *energy, der.least, der.most, *rates))
        return cls(*(np.array(column, dtype=float) for column in zip(*rows, strict=True)))

    def __getitem__(self, rows: Ints) -> Stores:
        return Stores(*(getattr(self, field.name)[rows] for field in fields(self)))

    def drawn(self, p: Floats) -> Floats:
        """The energy that the outputs draw."""
        return np.asarray(p * np.where(p > 0, self.giving, self.taking))

    def output(self, drawn: Floats) -> Floats:
        """The outputs that draw this energy."""
        p = drawn / np.where(drawn > 0, self.giving, self.taking)
        return np.asarray(np.clip(p, self.least, self.most))

    def states(self, drawn: Floats) -> Floats:
        """The energy at the end of each period. `drawn` may have further axes in front."""
        states, energy = self.inflow - drawn, self.initial
        for t in range(states.shape[-1]):
            energy = states[..., t] = states[..., t] + self.retention * energy
        return np.asarray(states)

    def draws(self, states: Floats) -> Floats:
        """The inverse of `states`."""
        before = np.column_stack([self.initial, states[:, :-1]])
        return np.asarray(self.retention[:, None] * before + self.inflow - states)

    @cached_property
    def extreme_states(self) -> tuple[Floats, Floats]:
        """The lowest and highest energy on any feasible day. Each is itself such a day."""
        slowest, fastest = self.drawn(self.least), self.drawn(self.most)
        low, high = self.floor.copy(), self.ceiling.copy()
        for t in range(low.shape[1] - 1, 0, -1):
            before = (
                np.array([low[:, t] + slowest[:, t], high[:, t] + fastest[:, t]])
                - self.inflow[:, t]
            ) / self.retention
            low[:, t - 1] = np.maximum(low[:, t - 1], before[0])
            high[:, t - 1] = np.minimum(high[:, t - 1], before[1])
        emptiest = fullest = self.initial
        for t in range(low.shape[1]):
            emptiest = self.retention * emptiest + self.inflow[:, t] - fastest[:, t]
            fullest = self.retention * fullest + self.inflow[:, t] - slowest[:, t]
            emptiest = low[:, t] = np.maximum(low[:, t], emptiest)
            fullest = high[:, t] = np.minimum(high[:, t], fullest)
        return low, high

    @property
    def feasible(self) -> Bools:
        """Whether each store has a feasible day."""
        low, high = self.extreme_states
        return np.asarray((low <= high + ROUNDING).all(axis=1))

    def best_outputs(self, prices: Floats, linear: Floats, wear: Floats) -> Floats:
        """The most profitable outputs by store, price day and period.

        An output costs `linear * p + wear * max(p, 0)`. The result is always feasible, and it is
        optimal unless a price is so negative that burning energy would pay.
        """
        moves = self.most > self.least
        first, last = moves.argmax(axis=1), moves.shape[1] - moves[:, ::-1].argmax(axis=1)
        # Stores that are active at the same time go together, which shortens the recursion.
        order = np.lexsort((last, first // max(moves.shape[1] // 12, 1)))
        outputs = np.empty((len(order), *prices.shape))
        for rows in np.array_split(order, min(len(order) * len(prices) // _BATCH + 1, len(order))):
            span = range(first[rows].min(), last[rows].max())
            found = _best_outputs(
                self[rows], self._ends(rows), prices, linear[rows], wear[rows], span
            )
            outputs[rows] = found.transpose(1, 0, 2)
        return outputs

    def _ends(self, rows: Ints) -> Floats:
        return np.array([end[rows] for end in self.extreme_states])


def _best_outputs(
    stores: Stores, ends: Floats, prices: Floats, linear: Floats, wear: Floats, span: range
) -> Floats:
    """Dynamic programming over the marginal value of stored energy; by day, store and period.

    `energy[k]` is the state at which the rest of the day values one more MWh at `values[k]`. Only
    the values at which an earlier period would charge or discharge are followed backwards. Each
    period then charges up to the first of its two states, and discharges down to the second.
    """
    low, high = ends
    slowest, fastest = stores.drawn(stores.least), stores.drawn(stores.most)
    idle = np.clip(0.0, slowest, fastest)
    margin = prices[:, None, :] - linear[:, None]
    buying, selling = margin / stores.taking, (margin - wear[:, None]) / stores.giving
    # Where selling is worth more than buying, one mean value stands for both.
    part = (fastest - idle) / np.maximum(fastest - slowest, 1e-300)
    merged = (selling > buying) | (part == 0) | (part == 1)
    mean = buying + part * (selling - buying)
    sides = (
        [mean]
        if (merged | (buying == selling)).all()
        else np.where(merged, mean, [buying, selling])
    )
    fading = stores.retention[:, None] ** np.arange(len(span))
    values = np.concatenate((np.array(sides)[..., span] * fading).transpose(3, 0, 1, 2))
    count, steps = (
        len(sides),
        [idle - slowest, fastest - idle] if len(sides) > 1 else [fastest - slowest],
    )
    energy = np.where(values > 0, low[:, span[-1]], high[:, span[-1]])
    targets = {}
    for t in reversed(span):
        live = count * (t - span[0])
        targets[t], energy = energy[live:], energy[:live]
        for side, step in enumerate(steps):
            energy += (values[:live] < values[live + side]) * step[:, t]
        energy += slowest[:, t] - stores.inflow[:, t]
        energy /= stores.retention
        np.minimum(np.maximum(energy, low[:, t - 1], out=energy), high[:, t - 1], out=energy)
    state, drawn = stores.initial, np.empty(margin.shape)
    for t in range(margin.shape[2]):
        free = stores.retention * state + stores.inflow[:, t]
        state = free - idle[:, t]
        if t in targets:
            state = np.minimum(np.maximum(state, targets[t][0]), targets[t][-1])
        drawn[..., t] = np.minimum(np.maximum(free - state, slowest[:, t]), fastest[:, t])
        state = free - drawn[..., t]
    return stores.output(drawn)
