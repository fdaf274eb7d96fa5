"""Shares many batteries among a few virtual ones, with their exact losses.

A battery that must follow one unit is cut down to that unit's shape. Split among units of longer
and shorter duration, fuller and emptier, it keeps nearly all of its power and energy. Each part
holds a fixed share of its unit's stored energy, so its share of the output differs between
charging and discharging, and the unit has the batteries' mean losses and not their worst.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, kron

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.case_studies.offer.envelope import Envelope, Participation, polygons, reactive_shares
from vppmodels.case_studies.offer.responses import needs_lp
from vppmodels.case_studies.offer.stores import ROUNDING, Stores
from vppmodels.data.offer.schema import UnitStore, VirtualUnit
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.warm import WarmSolver

# A shape is six resources in MWh: what a period can store and draw, the room above and below the
# resting state, and the same at the end. The last may be negative: a need to end fuller.
_IN, _OUT, _ABOVE, _BELOW, _LAST_ABOVE, _LAST_BELOW = range(6)
_RESOURCES = 6
# Batteries that stand for the fleet while shapes are chosen, and candidates tried at each step.
_SAMPLE, _SHORTLIST = 80, 5
# Price days by which a shape is valued; more change the choice little.
_VALUED_DAYS = 64
# Durations in hours of the shapes that start empty or full, from which any battery can be mixed.
_DURATIONS = (0.5, 1, 1.5, 2, 3, 4, 6, 9)
# Batteries in one LP. They do not interact, so this keeps the time linear.
_BATCH = 400
# Parts of a unit's power at which its chart has vertices.
_CHART_POINTS = np.array([-1.0, -0.7, 0.0, 0.7, 1.0])
# With more loss in an hour, parts drift too far from their shares within a day.
_LEAST_RETENTION = 0.99


def is_battery(der: DerForm, hours: float) -> bool:
    """Whether a shape describes it: steady limits both ways, no inflow and little leakage."""
    if (store := der.store) is None or needs_lp(der) or der.imbalance.any():
        return False
    bounds = (der.least, der.most, store.floor[:-1], store.ceiling[:-1])
    return bool(
        der.least[0] < 0 < der.most[0]
        and all((bound == bound[:1]).all() for bound in bounds)
        and np.isfinite([store.floor, store.ceiling]).all()
        and not store.inflows.any()
        and store.retention ** (1 / hours) >= _LEAST_RETENTION
        and not np.any(der.rest_line)
    )


class BatteryPool:
    """The batteries of a plant, which can be shared among any number of units.

    `baseline` has their outputs by battery and period; one that fits no unit stays on it.
    """

    def __init__(
        self, ders: Sequence[DerForm], baseline: Floats, prices: Floats, hours: float, solver: str
    ) -> None:
        self._ders, self._baseline, self._hours, self._solver = ders, baseline, hours, solver
        stores = self._stores = Stores.of(ders, hours)
        self._power = stores.drawn(stores.most)[:, 0]
        self._retention = float(np.average(stores.retention, weights=self._power))
        # A part's share grows or fades with its own leakage, which keeps it in step with the unit.
        steps = np.arange(1, baseline.shape[1] + 1)
        self._drift = (stores.retention[:, None] / self._retention) ** steps
        self._rest, self._rooms = _resting(stores)
        self._costs = np.array([(der.cost.linear, der.cost.discharge) for der in ders]).T
        rooms = self._rooms / self._drift
        ends = [*rooms[:2].min(axis=2), *rooms[2:, :, : max(len(steps) - 1, 1)].min(axis=2)]
        self._shapes = np.column_stack([*ends, *rooms[2:, :, -1]]) / self._power[:, None]
        self._sample = np.random.default_rng(0).permutation(len(ders))[:_SAMPLE]
        self._value_candidates(prices[:_VALUED_DAYS])
        self._chosen: list[int] = []

    def can_use(self, count: int) -> bool:
        """Whether so many units earn more than one fewer."""
        return len(self._choose(count)) == count

    def envelope(self, count: int, effect: Floats, discharging: Bools) -> Envelope:
        """At most `count` units, whose output is at the PCC."""
        chosen, everyone = self._choose(count), np.arange(len(self._ders))
        batches = np.array_split(everyone, len(everyone) // _BATCH + 1)
        sizes = np.vstack([self._allot(rows, chosen)[0] for rows in batches])
        sizes[sizes < 1e-7] = 0.0
        sizes *= self._power[:, None]
        used = sizes.any(axis=0)
        sizes, shapes = sizes[:, used], self._candidates[chosen][used]
        origin = np.where(sizes.any(axis=1, keepdims=True), self._rest, self._baseline)
        # What a battery has left over goes to its parts in proportion to their size.
        planned = np.zeros((4, *shapes.shape[:1], origin.shape[1])) + shapes.T[:4, :, None]
        planned[2:, :, -1] = shapes.T[4:]
        spare = self._rooms / self._drift - np.einsum("bu,rut->rbt", sizes, planned)
        spare /= np.maximum(sizes.sum(axis=1), 1e-300)[:, None]
        units, participations = [], []
        for k, size in enumerate(sizes.T):
            rows = np.flatnonzero(size)
            room = planned[:, k, None] + np.maximum(spare[:, rows], 0.0)
            unit, following = self._unit(rows, size[rows], room, effect[rows], discharging)
            units.append(unit)
            participations.append(following)
        if not units:
            periods, shares = origin.shape[1], 1 / (len(everyone) * effect)
            units.append(
                VirtualUnit(charts=(np.zeros((1, 2)),) * periods, cost=np.zeros((periods, 4)))
            )
            participations.append(Participation(everyone, shares, 0 * shares))
        cost = units[0].cost.copy()
        cost[:, 2] = sum(der.hourly_cost(p) for der, p in zip(self._ders, origin, strict=True))
        units[0] = units[0].model_copy(update={"cost": cost})
        return Envelope(units, participations, origin, *np.zeros((2, *origin.shape)))

    def _unit(
        self, rows: Ints, size: Floats, room: Floats, effect: Floats, discharging: Bools
    ) -> tuple[VirtualUnit, Participation]:
        """`room` is by resource, part and period, for each MWh of the part's size."""
        stores, hours = self._stores[rows], self._hours
        held = size[:, None] * self._drift[rows] / size.sum()
        taking, giving = held / stores.taking, held / stores.giving
        taken, given = (effect * taking).sum(axis=0), (effect * giving).sum(axis=0)
        inward, outward, above, below = size.sum() * room.min(axis=1)
        # The whole battery's worst round trip bounds what an output of the wrong sign leaves in it.
        wrong = np.maximum((stores.giving / stores.taking).max() / taken - 1 / given, 0.0)
        rates = np.column_stack([1 / taken, np.maximum(1 / given, 1 / taken), wrong]) / hours
        if (self._stores.giving > self._stores.taking).any():
            # All units of a pool with losses share the binaries, so none may count as lossless.
            rates[:, 1] = np.maximum(rates[:, 1], rates[:, 0] * (1 + 1e-12))
        linear, wear = self._costs[:, rows, None]
        charging = (linear * taking).sum(axis=0) / taken
        selling = ((linear + wear) * giving).sum(axis=0) / given
        none = np.zeros(len(taken))
        part = (size[:, None] * self._drift[rows] * room[:2] / self._rooms[:2, rows]).min(axis=0)
        q_shares, down, up = reactive_shares(*(part[:, None] * self._reactive_room(rows)))
        outputs = _CHART_POINTS[:, None] * np.where(
            _CHART_POINTS[:, None] > 0, outward * given, inward * taken
        )
        unit = VirtualUnit(
            charts=polygons(outputs, -down, up),
            cost=np.column_stack([none, charging, none, np.maximum(selling - charging, 0.0)]),
            store=UnitStore(
                floor_mwh=-below,
                ceiling_mwh=above,
                retention=self._retention,
                rates=rates,
                discharging=tuple(discharging.tolist()),
                pool=True,
            ),
        )
        return unit, Participation(rows, taking / taken, q_shares, giving / given - taking / taken)

    def _reactive_room(self, rows: Ints) -> Floats:
        """Below and above 0, by battery and chart point. It is nowhere more than nearer to rest."""
        rooms, middle = [], len(_CHART_POINTS) // 2
        for row in rows.tolist():
            der, rest = self._ders[row], self._rest[row, 0]
            ends = np.where(_CHART_POINTS > 0, der.most[0] - rest, rest - der.least[0])
            low, high = der.q_range((rest + _CHART_POINTS * ends)[:, None])
            rooms.append(np.maximum([-low[:, :1], high[:, :1]], 0.0))
        found = np.array(rooms).transpose(1, 0, 2, 3)
        found[:, :, middle:] = np.minimum.accumulate(found[:, :, middle:], axis=2)
        found[:, :, middle::-1] = np.minimum.accumulate(found[:, :, middle::-1], axis=2)
        return found

    def _value_candidates(self, prices: Floats) -> None:
        """Candidate shapes, and what each battery earns by following the best days of each."""
        stores, count = self._stores, prices.shape[1]
        by_loss = self._sample[np.argsort((stores.giving / stores.taking)[self._sample, 0])]
        typical = by_loss[(len(by_loss) * np.array([0.15, 0.5, 0.85])).astype(int)]
        models, shapes = self._sample.tolist(), list(self._shapes[self._sample])
        for row in np.unique(typical).tolist():
            for periods in np.array(_DURATIONS) / self._hours:
                for rooms in (
                    (periods, 0, periods, 0),
                    (0, periods, 0, 0),
                    (0, periods, 0, periods),
                ):
                    models.append(row)
                    shapes.append(np.array([*self._shapes[row, :2], *rooms]))
        candidates, own = np.array(shapes), stores[np.array(models)]
        ceiling, floor = (np.repeat(candidates[:, [k]], count, axis=1) for k in (_ABOVE, _BELOW))
        ceiling[:, -1], floor[:, -1] = candidates[:, _LAST_ABOVE], candidates[:, _LAST_BELOW]
        limits = (-candidates[:, [_IN]] / own.taking, candidates[:, [_OUT]] / own.giving)
        start, retention = np.zeros(len(models)), np.full(len(models), self._retention)
        virtual = Stores(
            start, retention, 0 * floor, -floor, ceiling, *limits, own.taking, own.giving
        )
        drawn = virtual.drawn(virtual.best_outputs(prices, *self._costs[:, models]).swapaxes(0, 1))
        flows = np.array([np.maximum(drawn, 0.0), np.minimum(drawn, 0.0)])
        (sold, bought), (out, back) = (
            (flows * w).sum(axis=3).mean(axis=1) for w in (prices[:, None], 1)
        )
        linear, wear = self._costs[:, :, None]
        earned = (sold - (linear + wear) * out) / stores.giving[:, :1]
        earned += (bought - linear * back) / stores.taking[:, :1]
        self._candidates = candidates[virtual.feasible]
        self._earned = self._hours * earned[:, virtual.feasible]
        # Above what any energy costs, so that a battery's need at the end is met if it can be.
        self._need_price = 3 * float(np.abs(prices).max() + np.abs(self._costs).max()) + 1.0

    def _choose(self, count: int) -> list[int]:
        """Shapes are added greedily, so that a pool with more units has those of one with fewer."""
        shapes, candidates, rows = self._shapes[self._sample], self._candidates, self._sample
        with np.errstate(divide="ignore", invalid="ignore"):
            fits = np.where(candidates > 0, shapes[:, None] / candidates, np.inf).min(axis=2)
        while len(self._chosen) < count:
            _, prices, value = self._allot(rows, self._chosen)
            gains = np.maximum(self._earned[rows] - prices @ candidates.T, 0.0)
            promise = self._power[rows] @ (np.maximum(fits, 0.0) * gains)
            shortlist = np.argsort(-promise)[:_SHORTLIST].tolist()
            found, best = max((self._allot(rows, [*self._chosen, k])[2], k) for k in shortlist)
            if self._chosen and found <= value + 1e-7 * abs(value):
                break
            self._chosen.append(best)
        return self._chosen[:count]

    def _allot(self, rows: Ints, chosen: list[int]) -> tuple[Floats, Floats, float]:
        """Each battery's best size in each shape, its resources' prices, and what all earn."""
        count, limits = len(rows), self._shapes[rows].ravel()
        needs = csr_array(self._candidates[chosen].T)
        unmet = csr_array(-np.eye(_RESOURCES)[:, _ABOVE:])
        matrix = csr_array(kron(eye_array(count), hstack([needs, unmet])))
        none = np.zeros(matrix.shape[1])
        program = LinearProgram(matrix, np.full(len(limits), -np.inf), limits, none, none + np.inf)
        penalty = np.full((count, unmet.shape[1]), self._need_price)
        cost = np.column_stack([-self._earned[rows][:, chosen], penalty])
        result = WarmSolver(program, self._solver).minimise(cost.ravel())
        if not result.has_solution:
            raise SolverError(f"{self._solver} could not share the batteries: {result.status}")
        solution = result.x.reshape(cost.shape)
        fits = (solution[:, len(chosen) :] <= ROUNDING).all(axis=1, keepdims=True)
        value = -float(self._power[rows] @ (cost * solution).sum(axis=1))
        return solution[:, : len(chosen)] * fits, -result.row_duals.reshape(count, -1), value


def _resting(stores: Stores) -> tuple[Floats, Floats]:
    """Outputs at rest, and about them the first four resources by battery and period.

    At rest a battery makes up for its leakage. That trickle is netted against a discharge, which
    saves its losses, so the ceiling keeps room for them. A battery with no such room rests at 0.
    """
    rest = -((1 - stores.retention) * stores.initial)[:, None] / stores.taking
    cramped = (stores.states(stores.giving * rest) > stores.ceiling)[:, :1] | (
        stores.states(stores.giving * rest) - stores.states(stores.taking * rest)
        > stores.ceiling - stores.floor
    )
    rest = np.where((cramped | (rest < stores.least / 2)).any(axis=1, keepdims=True), 0.0, rest)
    return rest, np.array(
        [
            (rest - stores.least) * stores.taking,
            (stores.most - rest) * stores.giving,
            stores.ceiling - stores.states(stores.giving * rest),
            stores.states(stores.taking * rest) - stores.floor,
        ]
    )
