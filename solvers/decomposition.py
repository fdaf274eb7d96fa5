"""A large LP of many parts that few constraints couple, by Dantzig-Wolfe decomposition.

With prices in place of the coupling constraints, the simplex method solves all parts in a
hundredth of the time that it takes for the whole. A master LP mixes the parts' answers and sets
the next prices, within a box around the best so far (Marsten, Hogan and Blankenship's boxstep).
"""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, coo_array, csc_array, csr_array, eye_array, hstack, vstack

from vppmodels.solvers.engines.highs import load_highs
from vppmodels.solvers.program import LinearProgram, Vector

# A price's box widens while it pushes at the same edge, and else narrows, to a part of the first.
_WIDEN, _NARROW, _LEAST_WIDTH = 1.4, 0.75, 1e-3
_DEVEX = 1  # steepest-edge weights would cost more to set up than each warm solve takes
_ROUND_OFF = 1e-7


class Estimate(NamedTuple):
    """The best `bound` on the minimum so far, and a mixture `x` of the parts' answers.

    If `feasible`, `x` meets all constraints and costs `objective`.
    """

    bound: float
    x: Vector
    objective: float
    feasible: bool


def decompose(
    program: LinearProgram, cost: Vector, parts: NDArray[np.intp], time_limit: float | None = None
) -> Iterator[Estimate]:
    """Ever better estimates, on HiGHS. They end with the time, or if an LP has no optimum.

    `parts` numbers the part of each column from 0, and is -1 for one that belongs to none.
    """
    end = time.perf_counter() + (math.inf if time_limit is None else time_limit)

    def left() -> float:
        return max(end - time.perf_counter(), 0.0)

    inner, local = np.flatnonzero(parts >= 0), local_rows(program.matrix, parts)
    owner, coupling = parts[inner], program.matrix[~local][:, inner]
    answers, columns = (
        load_highs(program.part(local, inner)),
        np.arange(len(inner), dtype=np.int32),
    )
    answers.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
    master = _Master(program.part(~local, parts < 0), cost[parts < 0], coupling, cost[inner], owner)
    typical, outer = _typical_price(coupling, cost[inner]), ~local
    balances = program.row_lower[outer] == program.row_upper[outer]
    prices = centre = typical * balances * np.sign(coupling.sum(axis=1))
    widths, pushed = typical * np.where(balances, 0.5, 0.05), np.zeros(len(prices))
    bound = rest = -math.inf
    while left():
        answers.changeColsCost(len(columns), columns, cost[inner] - prices @ coupling)
        if not _solved(answers, left()):
            return
        if (found := answers.getObjectiveValue() + rest) >= bound:
            bound, centre = found, prices
        master.add(np.array(answers.getSolution().col_value))
        if not master.solve(centre, widths, left()):
            return
        turns, pushed = pushed * master.pushed, master.pushed
        widths = widths * np.where(turns > 0, _WIDEN, _NARROW)
        widths = widths.clip(_LEAST_WIDTH * typical)
        prices, rest = master.prices, master.rest
        x = np.empty(len(cost))
        x[parts < 0], x[inner] = master.mixture()
        yield Estimate(bound, x, float(cost @ x), not pushed.any())


class _Master:
    """Columns: those of no part, the two sides of the box, then the parts' answers."""

    def __init__(
        self,
        outer: LinearProgram,
        own_cost: Vector,
        coupling: csr_array,
        cost: Vector,
        owner: NDArray[np.intp],
    ) -> None:
        self._coupling, self._cost, self._owner = coupling, cost, owner
        self._count, self._own = int(owner.max()) + 1, len(own_cost)
        self._priced = np.flatnonzero(np.diff(coupling.indptr))
        box = eye_array(coupling.shape[0], format="csc")[:, self._priced]
        self._first = self._own + 2 * len(self._priced)
        top = hstack([outer.matrix, box, -box])
        ones, sides = np.ones(self._count), 2 * len(self._priced)
        self._highs = load_highs(
            LinearProgram(
                csr_array(vstack([top, csr_array((self._count, self._first))])),
                np.append(outer.row_lower, ones),
                np.append(outer.row_upper, ones),
                np.append(outer.col_lower, np.zeros(sides)),
                np.append(outer.col_upper, np.full(sides, np.inf)),
            )
        )
        self._highs.changeColsCost(self._own, np.arange(self._own, dtype=np.int32), own_cost)
        self._answers: list[csc_array] = []
        self._seen: set[tuple[int, bytes]] = set()

    def add(self, x: Vector) -> None:
        """Add each part's answer, unless it has given that one before."""
        used = np.flatnonzero(x)
        answers = coo_array((x[used], (used, self._owner[used])), (len(x), self._count)).tocsc()
        keys = [
            (k, answers.indices[a:b].tobytes() + answers.data[a:b].round(9).tobytes())
            for k, (a, b) in enumerate(zip(answers.indptr, answers.indptr[1:], strict=False))
        ]
        new = [key[0] for key in keys if key not in self._seen]
        self._seen.update(keys)
        self._answers.append(answers := answers[:, new])
        mixed = eye_array(self._count, format="csc")[:, new]
        columns = csc_array(block_array([[self._coupling @ answers], [mixed]]))
        bounds = np.zeros(len(new)), np.full(len(new), np.inf)
        entries = columns.nnz, columns.indptr, columns.indices, columns.data
        self._highs.addCols(len(new), self._cost @ answers, *bounds, *entries)

    def solve(self, centre: Vector, widths: Vector, time_limit: float) -> bool:
        """Set `prices`, and `rest`: what the bound has beside the parts' own minima at them.

        `pushed` is 1 for a price at the top of its box, and -1 for one at the bottom.
        """
        highs, box = self._highs, np.arange(self._own, self._first, dtype=np.int32)
        middle, width = centre[self._priced], widths[self._priced]
        highs.changeColsCost(len(box), box, np.append(middle + width, width - middle))
        if not _solved(highs, time_limit):
            return False
        solution = highs.getSolution()
        self._x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        self.prices = duals[: -self._count]
        self.rest = highs.getObjectiveValue() - duals[-self._count :].sum()
        above, below = (self._x[box] > _ROUND_OFF).reshape(2, -1)
        self.pushed = np.zeros(len(centre))
        self.pushed[self._priced] = above * 1.0 - below
        return True

    def mixture(self) -> tuple[Vector, Vector]:
        """The values of the columns of no part, and of the others."""
        return self._x[: self._own], hstack(self._answers) @ self._x[self._first :]


def _solved(highs: Any, seconds: float) -> bool:
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    highs.run()
    return bool(highs.getModelStatus().name == "kOptimal")


def local_rows(matrix: csr_array, parts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """The constraints whose columns all belong to one part."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    owners = parts[matrix.indices]
    apart = (owners < 0) | (owners != owners[matrix.indptr[rows]])
    return np.asarray(np.bincount(rows, apart, matrix.shape[0]) == 0)


def _typical_price(coupling: csr_array, cost: Vector) -> float:
    """Half the price at which the median column pays for itself."""
    effects = np.asarray(abs(coupling).sum(axis=0))
    both = (effects > 0) & (cost != 0)
    return float(np.median(np.abs(cost[both]) / effects[both])) / 2 if both.any() else 1.0
