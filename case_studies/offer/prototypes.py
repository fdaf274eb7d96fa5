"""Shares many batteries among a few virtual ones.

A battery that must follow one unit is cut down to that unit's shape. Split among units of longer
and shorter duration, fuller and emptier, it keeps nearly all of its power and energy.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.members import Member
from vppmodels.case_studies.offer.units import Slice
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.warm import WarmSolver

# A shape is four resources per MW (power, and hours of room above the plan, below it, and below
# it at the end) and then the round trip.
_POWER, _ABOVE, _BELOW, _FINAL, _ROUND_TRIP = range(5)
_SAMPLE, _ROUND_TRIP_LEVELS, _SHORTLIST, _PASSES = 100, 12, 8, 3


def is_battery(member: Member) -> bool:
    """Whether four numbers describe its room: steady limits both ways, and little leakage."""
    if member.store is None or member.ramp is not None or not member.standard:
        return False
    steady = np.ptp(member.least) == 0 and np.ptp(member.most) == 0
    keeps = member.store.retention ** (1 / member.hours) > 0.98
    return bool(steady and keeps and _power(member) > 0 and np.isfinite(member.room).all())


def split_batteries(members: Sequence[Member], count: int, solver: str) -> list[list[Slice]]:
    """The slices of at most `count` units. A battery that fits none of them is left out."""
    powers = np.array([_power(member) for member in members])
    shapes = np.array([_shape(member) for member in members])
    sample = np.random.default_rng(0).permutation(len(members))[:_SAMPLE]
    prototypes = _choose(shapes[sample], powers[sample], count, solver)
    sizes = _allot(shapes, powers, prototypes, solver)[0] * powers[:, None]
    units: list[list[Slice]] = [[] for _ in prototypes]
    for member, size in zip(members, sizes, strict=True):
        chosen = np.flatnonzero(size > 1e-7 * _power(member))
        uses = size[chosen, None] * (prototypes[chosen, :_ROUND_TRIP] + 1e-12)
        for unit, parts in zip(chosen, uses / uses.sum(axis=0), strict=True):
            below = np.append(np.full(len(member.most) - 1, parts[_BELOW]), parts[_FINAL])
            steady = np.full(len(member.most), size[unit])
            units[unit].append(Slice(member, steady, parts[_POWER], below, parts[_ABOVE]))
    return [unit for unit in units if unit]


def _power(member: Member) -> float:
    planned = member.plan[:, 0]
    return float(min((member.most - planned).min(), (planned - member.least).min()))


def _shape(member: Member) -> Floats:
    (below, above), (stored, drawn) = member.room, member.rates
    rooms = [
        above.mean() / stored,
        below[: max(len(below) - 1, 1)].mean() / drawn,
        below[-1] / drawn,
    ]
    return np.array([1.0, *np.maximum(rooms, 0.0) / _power(member), stored / drawn])


def _worth(shapes: Floats) -> Floats:
    """A rough value per MW under daily price swings: concave in duration, less for losses."""
    above, below = shapes[:, _ABOVE], shapes[:, _BELOW]
    cycled = sum(hours / (1 + hours / 8) for hours in (2 * above, 2 * below)) / 4
    cycled += (above + below) / (1 + (above + below) / 8) / 2
    return np.asarray(cycled * shapes[:, _ROUND_TRIP] ** 3 + shapes[:, _FINAL] / 2 + 1e-3)


def _allot(
    shapes: Floats, powers: Floats, prototypes: Floats, solver: str
) -> tuple[Floats, Floats, float]:
    """The best MW of each prototype per MW of each battery, the resources' prices, the worth."""
    # A unit has the worst round trip of its slices, so no battery may join a better prototype.
    battery, prototype = np.nonzero(shapes[:, None, _ROUND_TRIP] >= prototypes[:, _ROUND_TRIP])
    rows = (_ROUND_TRIP * battery[:, None] + np.arange(_ROUND_TRIP)).ravel()
    columns = np.repeat(np.arange(len(battery)), _ROUND_TRIP)
    limits = shapes[:, :_ROUND_TRIP].ravel()
    matrix = csr_array(
        (prototypes[prototype, :_ROUND_TRIP].ravel(), (rows, columns)), (len(limits), len(battery))
    )
    none = np.zeros(len(battery))
    program = LinearProgram(matrix, np.full(len(limits), -np.inf), limits, none, none + np.inf)
    result = WarmSolver(program, solver).minimise(-_worth(prototypes)[prototype])
    if not result.has_solution:
        raise SolverError(f"{solver} could not share the batteries among units: {result.status}")
    sizes = np.zeros((len(shapes), len(prototypes)))
    sizes[battery, prototype] = result.x
    prices = -result.row_duals.reshape(len(shapes), _ROUND_TRIP)
    return sizes, prices, float(powers @ sizes @ _worth(prototypes))


def _choose(shapes: Floats, powers: Floats, count: int, solver: str) -> Floats:
    """Prototypes among the batteries' own shapes: added greedily, then swapped one by one."""
    levels = np.linspace(0, 1, _ROUND_TRIP_LEVELS, endpoint=False)
    trips = np.quantile(shapes[:, _ROUND_TRIP], levels, method="lower")
    variants = [np.column_stack([shapes[:, :_ROUND_TRIP], np.full(len(shapes), t)]) for t in trips]
    pool = np.unique(np.vstack(variants), axis=0)
    needs = pool[None, :, :_ROUND_TRIP]
    fits = np.where(needs > 0, shapes[:, None, :_ROUND_TRIP] / np.maximum(needs, 1e-300), np.inf)
    usable = fits.min(axis=2) * (shapes[:, None, _ROUND_TRIP] >= pool[:, _ROUND_TRIP])

    def best_addition(kept: list[int]) -> tuple[float, int]:
        prices = _allot(shapes, powers, pool[kept], solver)[1]
        promise = powers @ (usable * np.maximum(_worth(pool) - prices @ needs[0].T, 0.0))
        shortlist = np.argsort(-promise)[:_SHORTLIST].tolist()
        return max((_allot(shapes, powers, pool[[*kept, i]], solver)[2], i) for i in shortlist)

    chosen: list[int] = []
    worth = 0.0
    for step in range(count * (1 + _PASSES)):
        kept = chosen if step < count else chosen[1:]
        found, addition = best_addition(kept)
        if found > worth * (1 + 1e-6):
            chosen, worth = [*kept, addition], found
        elif step >= count:
            chosen = chosen[1:] + chosen[:1]
    return np.asarray(pool[chosen])
