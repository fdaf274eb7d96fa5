"""Reserve that a VPP can deliver, whenever it is called."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from scipy.sparse import csr_array

from vppmodels.arrays import Floats, Ints
from vppmodels.blocks.common.component import weighted_sum

#: A store's `usual` and, by the moves of a period, their first strain and its `above_usual`.
_Store = tuple[Any, dict[tuple[int, ...], tuple[Floats, Any]]]


@dataclass(frozen=True, eq=False)
class Moves:
    """Changes of one variable each, with the states that follow, which keep every equality.

    The block's inequalities and bounds are `limits @ x <= levels` in the variables `columns`; row
    `i` is a side of `rows[sources[i]]`, or a bound where that is -1. A unit of move `m`
    adds `strain[i, m]` to row `i` and `effects[m]` MW to the output in `periods[m]` alone. It is
    made on an up call if `ways[m]` is 1, and on a down call if -1.
    """

    columns: list[Any]
    rows: list[Any]
    limits: csr_array
    levels: Floats
    sources: Ints
    strain: csr_array
    effects: Floats
    periods: Ints
    ways: Ints


@declare_custom_block("VppReserve", rule="build")
class VppReserveData(BlockData):
    """Up and down reserve, in MW, of any linear block with outputs `p[t]` and `q[t]`.

    Each device, or virtual unit, sets aside an `amount` of each of its moves. A call for a part
    of a period's reserve makes that part of each move, so the answer needs no knowledge of later
    calls. With `x` the block's variables and `a @ x <= b` one of its limits:

    up[t], down[t]:  the change of p[t] under all of the period's up, or down, moves
    robust, within a period:  a @ x + strain @ amount <= b, for the up and for the down moves
    robust, across periods:   a @ x + max(strain, 0) @ amount <= b

    The last holds a ramp when an up call follows a down call, and an energy limit when every
    call goes the same way. Rows of the block that these imply are deactivated.

    With `sustained`, the calls of each way add up to at most so many periods of the whole reserve.
    The strain s[t] of the periods on a limit that spans more of them then counts less, as in
    Bertsimas and Sim, "The price of robustness". The limits of one store share these variables:

    split[t]:  s[t] <= usual + above_usual[t]
    robust:    a @ x + sustained * usual + sum(above_usual[t]) <= b

    Where a strain fades, each period counts by the part that is left of it.
    """

    def build(self, *_: object, moves: Moves, periods: range, sustained: int | None = None) -> None:
        self.amount = pyo.Var(range(len(moves.effects)), bounds=(0, None))
        amounts = list(self.amount.values())
        self.up, self.down = pyo.Expression(periods), pyo.Expression(periods)
        for way, total in ((1, self.up), (-1, self.down)):
            for t in periods:
                chosen = np.flatnonzero((moves.ways == way) & (moves.periods == t))
                total[t] = weighted_sum(way * moves.effects[chosen], [amounts[m] for m in chosen])
        self.robust, self.split = pyo.ConstraintList(), pyo.ConstraintList()
        self.usual, self.above_usual = (pyo.VarList(bounds=(0, None)) for _ in range(2))
        stores: dict[tuple[int, ...], _Store] = {}
        implied = np.zeros(len(moves.levels), dtype=bool)
        for row, chosen, weights in sorted(_worst_calls(moves), key=lambda call: len(call[1])):
            span = slice(*moves.limits.indptr[row : row + 2])
            terms = [moves.columns[j] for j in moves.limits.indices[span]]
            factors = moves.limits.data[span].tolist()
            for way in (1, -1):
                own = moves.ways[chosen] == way
                strain = zip(weights[own].tolist(), [amounts[m] for m in chosen[own]], strict=True)
                parts = list(strain)
                if sustained and len(set(moves.periods[chosen[own]].tolist())) > sustained:
                    parts = self._worst_part(moves, chosen[own], weights[own], sustained, stores)
                factors, terms = factors + [f for f, _ in parts], terms + [v for _, v in parts]
            body = weighted_sum(factors, terms)
            self.robust.add(body <= float(moves.levels[row]))
            implied[row] |= (weights > 0).all()
        for source in set(moves.sources[implied]) - set(moves.sources[~implied]) - {-1}:
            moves.rows[source].deactivate()

    def _worst_part(
        self,
        moves: Moves,
        chosen: Ints,
        weights: Floats,
        sustained: int,
        stores: dict[tuple[int, ...], _Store],
    ) -> list[tuple[float, Any]]:
        """Factors and variables of a bound on the strain of the worst `sustained` periods."""
        periods = moves.periods[chosen]
        pieces = [
            (tuple(chosen[periods == t].tolist()), weights[periods == t])
            for t in np.unique(periods)
        ]
        if pieces[0][0] not in stores:
            stores[pieces[0][0]] = self.usual.add(), {}
        (usual, known), parts = stores[pieces[0][0]], []
        for made, strain in pieces:
            if made not in known:
                known[made] = strain, (above := self.above_usual.add())
                self.split.add(
                    weighted_sum(strain, [self.amount[m] for m in made]) <= usual + above
                )
            parts.append((float((strain / known[made][0]).max()), known[made][1]))
        return [(sum(sorted(left for left, _ in parts)[-sustained:]), usual), *parts]


def _worst_calls(moves: Moves) -> Iterator[tuple[int, Ints, Floats]]:
    """A limit's number, with the moves and weights of each row that protects it."""
    strain = moves.strain
    for row in np.flatnonzero(np.diff(strain.indptr)).tolist():
        span = slice(*strain.indptr[row : row + 2])
        chosen, weights = strain.indices[span], strain.data[span]
        if np.ptp(moves.periods[chosen]):
            groups = [weights > 0]
        else:
            groups = [moves.ways[chosen] == way for way in (1, -1)]
        for group in groups:
            if (weights[group] > 0).any():
                yield row, chosen[group], weights[group]


if TYPE_CHECKING:
    VppReserve: Callable[..., VppReserveData]
