"""Fewer rows for a polytope inside a box, without adding any point to it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from vppmodels.solvers.lazy import Rows
from vppmodels.solvers.program import LinearProgram, Vector
from vppmodels.solvers.warm import WarmSolver

# Rows that are tested by LPs for each one that may stay; most are implied by a few together.
_CANDIDATES = 4
# Pairs of opposite corners of the box, at which most pairs of rows already show that they differ.
_CORNERS = 6
_REDUNDANT = 1e-9  # below the solvers' tolerance


def reduce_rows(
    matrix: Vector,
    upper: Vector,
    box: tuple[Vector, Vector],
    *,
    most: int | None = None,
    tolerance: float = 0.0,
    solver: str = "highs",
    mixes: Sequence[range] = (),
) -> tuple[Vector, Vector]:
    """At most `most` rows that, inside the box, imply `matrix @ x <= upper`.

    A row that nearly repeats another is dropped and the other tightened, by `tolerance` at most
    unless the limit on rows needs more. The rows should be scaled alike. The columns of each
    of the `mixes` are weights: at least 0, with a sum of at most 1.
    """
    matrix, upper = merge_rows(matrix, upper, box, most and _CANDIDATES * most, tolerance, mixes)
    needed = _needed(matrix, upper, box, solver, mixes)
    return merge_rows(matrix[needed], upper[needed], box, most, mixes=mixes)


def merge_rows(
    matrix: Vector,
    upper: Vector,
    box: tuple[Vector, Vector],
    most: int | None = None,
    tolerance: float = 0.0,
    mixes: Sequence[range] = (),
) -> tuple[Vector, Vector]:
    """`reduce_rows` without LPs: keep the row worst covered, until all are within `tolerance`."""
    excess = _Excess(matrix, upper, box, mixes)
    uncovered, leader = excess.alone, np.full(len(upper), -1)
    # A row with no leader cannot borrow the tolerance: nothing would be tightened for it.
    rows, kept = np.flatnonzero(uncovered > _REDUNDANT), list[int]()
    while len(rows) and (most is None or len(kept) < most):
        urgency = uncovered[rows] - tolerance * bool(kept)
        if urgency.max() <= _REDUNDANT:
            break
        kept.append(row := int(rows[urgency.argmax()]))
        # Where any number may stay, a leader matters only to the rows that it covers.
        enough = uncovered[rows] if most else tolerance + _REDUNDANT
        near = rows[excess.at_least(rows, row) <= enough] if len(kept) > 1 else rows
        gaps = excess.under(near, matrix[row], upper[row])
        better = (leader[near] < 0) | (gaps < uncovered[near])
        uncovered[near[better]], leader[near[better]] = gaps[better], row
        rows = rows[uncovered[rows] > _REDUNDANT]
    tightening = np.zeros(len(upper))
    np.maximum.at(tightening, leader[rows], uncovered[rows])
    return matrix[kept], (upper - tightening)[kept]


class _Excess:
    """Bounds on how far the rows can be exceeded inside the box."""

    def __init__(
        self, matrix: Vector, upper: Vector, box: tuple[Vector, Vector], mixes: Sequence[range]
    ) -> None:
        low, high = np.array(box)
        for mix in mixes:
            low[mix], high[mix] = 0.0, 0.0
        self._middle, self._radius = (low + high) / 2, (high - low) / 2
        self._at_middle, self._spans = matrix @ self._middle - upper, matrix * self._radius
        self._mixed = [(mix, matrix[:, mix]) for mix in mixes]
        self.alone = self.under(np.arange(len(upper)), np.zeros(len(low)), 0.0)

    def at_least(self, rows: Rows, other: int) -> Vector:
        """Lower bounds on `under` another of the rows, which cost far less."""
        return np.asarray((self._at_corners[:, rows] - self._at_corners[:, [other]]).max(axis=0))

    @cached_property
    def _at_corners(self) -> Vector:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_CORNERS, len(self._radius)))
        return np.asarray(self._at_middle + np.vstack([signs, -signs]) @ self._spans.T)

    def under(self, rows: Rows, other: Vector, bound: float) -> Vector:
        """The bounds for some rows, given that `other @ x <= bound`."""
        found = self._at_middle[rows] - (other @ self._middle - bound)
        found += cdist(self._spans[rows], [other * self._radius], "cityblock")[:, 0]
        for mix, own in self._mixed:
            found += (own[rows] - other[mix]).max(axis=1, initial=0.0)
        return np.asarray(found)


def _needed(
    matrix: Vector,
    upper: Vector,
    box: tuple[Vector, Vector],
    solver: str,
    mixes: Sequence[range],
) -> list[int]:
    """Rows that imply the others.

    Each LP pushes one row as far as the kept ones allow, and the row most broken there is kept.
    Its duals sum the kept rows to one that also implies many of that row's neighbours.
    """
    if len(upper) < 2:
        return list(range(len(upper)))
    excess, width = _Excess(matrix, upper, box, mixes), matrix.shape[1]
    sums = np.array([np.isin(np.arange(width), mix) for mix in mixes], float).reshape(-1, width)
    sides = np.full(len(mixes), -np.inf), np.ones(len(mixes))
    lp, kept = WarmSolver(LinearProgram(csr_array(sums), *sides, *box), solver), list[int]()
    doubt = excess.alone
    while len(rows := np.flatnonzero(doubt > _REDUNDANT)):
        result = lp.minimise(-matrix[pushed := doubt.argmax()])
        if not result.has_solution:
            break
        duals = np.maximum(-result.row_duals[len(mixes) :], 0.0)
        implied = excess.under(rows, duals @ matrix[kept], float(duals @ upper[kept]))
        doubt[rows] = np.minimum(doubt[rows], implied)
        broken = matrix[rows] @ result.x - upper[rows]
        if matrix[pushed] @ result.x <= upper[pushed] + _REDUNDANT:
            doubt[pushed] = 0.0
        if broken.max() > _REDUNDANT:
            kept.append(row := int(rows[broken.argmax()]))
            lp.add_rows(matrix[[row]], -np.inf, upper[row])
            doubt[row] = 0.0
    return sorted([*kept, *rows.tolist()])
