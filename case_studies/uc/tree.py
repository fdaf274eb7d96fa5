"""Branch and bound on how many units of a size are on.

Where the LP has a part of one unit on, forbidding that unit only moves the part to a unit like it.
A MILP solver, which branches on single units, learns little that way. Asking for a whole number of
such units, at the hour when they are worth most, decides what the day's schedule looks like.
"""

import heapq
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vppmodels.case_studies.uc.relaxation import Point, Relaxation
from vppmodels.data.system.unit import ThermalUnit
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.errors import TimeLimitError
from vppmodels.solvers.sifting import SiftingSolver

_WHOLE = 1e-6
# Units within these ratios of size and of least times stand in for each other.
_ALIKE = (1.15, 2.0)
# Which of a size's units run matters far less than how many do.
_WHICH_UNIT = 0.02
# A dive leaves to a small MILP what costs less than this part of the gap.
_WORTH_A_STEP = 0.1
# It gives up on a side that costs the first of these parts, which takes ten times the pivots of a
# cheap one. If both sides do, it allows the next.
_STEPS = (0.08, 0.24, 0.72, 2.0, 6.0)
_MOST_STEPS = 25  # RTS-GMLC needs 5 to 20


class _Count(NamedTuple):
    """A count's number, and a limit on it."""

    number: int
    lower: float
    upper: float


class _Split(NamedTuple):
    """Two limits, the likelier first, and a guess at the cost of the fraction between them."""

    sides: tuple[_Count, _Count]
    weight: float


@dataclass(frozen=True, order=True)
class _Node:
    """A part of the search, and the basis from which its LP starts."""

    bound: float
    limits: tuple[_Count, ...] = field(compare=False)
    basis: Any = field(compare=False)


class Tree:
    """The parts of the search that are open, by their bound. `within` is that of `lp.solve`."""

    def __init__(self, lp: Relaxation, root: Point, *, within: float) -> None:
        self._lp, self._within = lp, within
        self._counts = _Counts(lp)
        self._held = lp.warm.basis()
        self._open = [_Node(root.cost, (), self._held)]
        self._closed = math.inf

    @property
    def is_open(self) -> bool:
        """Whether there is more to search."""
        return bool(self._open)

    @property
    def bound(self) -> float:
        """No schedule costs less, unless it costs as much as a `best` that the tree was told."""
        return min(self._open[0].bound if self._open else math.inf, self._closed)

    def raise_bound(self, best: float, clock: Clock) -> Point | None:
        """Solve the lowest part, and split it. If its states are whole, return it instead."""
        node = self._open[0]
        # A solver that sifts cannot tell that the units at rest would not help.
        cutoff = math.inf if isinstance(self._lp.warm, SiftingSolver) else best
        point = self._solve(node, cutoff, self._within, clock)
        heapq.heappop(self._open)
        if point is None or point.cost >= best:
            return None
        if (split := self._counts.split(point)) is None:
            self._closed = min(self._closed, point.cost)
            return point
        for side in split.sides:
            heapq.heappush(self._open, _Node(point.cost, (*node.limits, side), self._held))
        return None

    def dive(self, gap: float, clock: Clock) -> Point | None:
        """From the lowest part, take the cheap sides of the splits that matter at this gap.

        The VPPs are held where they are, and no limits are added. Where they are most of the model
        they are free, and every split matters.
        """
        lp, node = self._lp, self._open[0]
        if (point := self._solve(node, math.inf, self._within, clock)) is None:
            return None
        allowed, to_the_end = gap * abs(point.cost), lp.is_mostly_vpps
        with nullcontext() if to_the_end else lp.holding_vpps(point.x), suppress(TimeLimitError):
            for _ in range(_MOST_STEPS * (1 + to_the_end)):
                split = self._counts.split(point)
                if split is None or (split.weight <= _WORTH_A_STEP * allowed and not to_the_end):
                    break
                sides = [_Node(point.cost, (*node.limits, s), self._held) for s in split.sides]
                for step, node in product(_STEPS, sides):
                    if found := self._solve(node, node.bound + step * allowed, math.inf, clock):
                        point = found
                        break
                else:
                    break
        return point

    def _solve(self, node: _Node, cutoff: float, within: float, clock: Clock) -> Point | None:
        """A part's LP, if it costs less than `cutoff`."""
        lp, held, self._held = self._lp, self._held, None
        if node.basis is not held:
            lp.warm.set_basis(node.basis)
        with self._counts.limited(node.limits):
            point = lp.solve(*lp.bounds, clock, within=within, cutoff=cutoff)
            if point is None or point.cost >= cutoff:
                return None
            self._held = lp.warm.basis()
        return point


class _Counts:
    """How many units of each size are on in each period, then each unit alone."""

    def __init__(self, lp: Relaxation) -> None:
        self._lp = lp
        column = {id(variable): j for j, variable in enumerate(lp.compiled.columns)}
        self._periods = periods = max(len(unit.on) for unit in lp.thermal)
        sizes = _by_size(lp.thermal)
        groups = [*sizes, *([unit] for size in sizes if len(size) > 1 for unit in size)]

        def sums(name: str) -> csr_array:
            entries = [
                (g * periods + t, column[id(variable)])
                for g, group in enumerate(groups)
                for unit in group
                for t, variable in unit.component(name).items()
                if id(variable) in column
            ]
            places = tuple(np.reshape(entries, (-1, 2)).astype(np.int32).T)
            return csr_array((np.ones(len(entries)), places), (len(groups) * periods, len(column)))

        self._on, self._starts = sums("on"), sums("start")
        self._rows = lp.add_sums(self._on)
        parts = np.where(np.arange(len(groups)) < len(sizes), 1.0, _WHICH_UNIT)
        scale = np.repeat(parts / [len(group) for group in groups], periods)
        self._on_cost = scale * (self._on @ np.abs(lp.cost) + _WHOLE)
        self._start_cost = scale * (self._starts @ np.abs(lp.cost))
        self._balances = _balances(lp, periods)

    @contextmanager
    def limited(self, limits: tuple[_Count, ...]) -> Iterator[None]:
        """The warm LP has these limits meanwhile."""
        numbers, places = np.unique([limit.number for limit in limits], return_inverse=True)
        rows, (lower, upper) = self._rows[numbers.astype(int)], np.full((2, len(numbers)), np.inf)
        lower *= -1
        np.maximum.at(lower, places, [limit.lower for limit in limits])
        np.minimum.at(upper, places, [limit.upper for limit in limits])
        self._lp.warm.set_row_bounds(rows, lower, upper)
        try:
            yield
        finally:
            self._lp.warm.set_row_bounds(rows, -np.inf, np.inf)

    def split(self, point: Point) -> _Split | None:
        """The run of equal counts whose fraction costs most, split in its dearest period."""
        counts = self._on @ point.x
        fractions = np.abs(counts - counts.round())
        if fractions.max() <= _WHOLE:
            return None
        shaped = counts.reshape(-1, self._periods)
        runs = np.cumsum(np.abs(np.diff(shaped, prepend=np.inf)) > 10 * _WHOLE) - 1
        started = (self._starts @ point.x).reshape(shaped.shape).cumsum(axis=1).ravel() > _WHOLE
        costs = np.bincount(runs, self._on_cost)[runs] + started * self._start_cost / 2
        run = runs[np.argmax(np.where(fractions > _WHOLE, fractions * costs, -1.0))]
        numbers = np.flatnonzero((runs == run) & (fractions > _WHOLE))
        prices = self._balances @ np.abs(point.duals)
        number = int(numbers[prices[numbers % self._periods].argmax()])
        below = math.floor(counts[number])
        sides = _Count(number, -math.inf, below), _Count(number, below + 1, math.inf)
        likelier = sides if counts[number] - below < 0.5 else sides[::-1]
        return _Split(likelier, float(fractions[number] * costs[number]))


def _by_size(units: list[Any]) -> list[list[Any]]:
    """Units of a like size and like least times, among those of the same system."""
    groups: list[list[Any]] = []
    for block in sorted(units, key=lambda block: _traits(block.unit)):
        for group in groups:
            ratios = np.divide(_traits(block.unit), _traits(group[0].unit))
            alike = (np.maximum(ratios, 1 / ratios) <= _ALIKE).all()
            if alike and group[0].parent_component() is block.parent_component():
                group.append(block)
                break
        else:
            groups.append([block])
    return groups


def _traits(unit: ThermalUnit) -> tuple[float, float]:
    return float(np.max(unit.p_max_mw)) + _WHOLE, max(unit.min_up_hours + unit.min_down_hours, 2)


def _balances(lp: Relaxation, periods: int) -> csr_array:
    """Sums, by period, the compiled rows that are the balance of a bus."""
    period = {id(row): t for n in lp.networks for (_, t), row in n.bus_balance.items()}
    found = np.array([period.get(id(origin), periods) for origin in lp.compiled.origins])
    rows = np.flatnonzero(found < periods)
    return csr_array((np.ones(len(rows)), (found[rows], rows)), (periods, len(found)))
