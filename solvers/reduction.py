"""Fewer rows for a polytope inside a box, without adding any point to it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from vppmodels.solvers.program import LinearProgram, Vector
from vppmodels.solvers.warm import WarmSolver

_CANDIDATES = 4
_REDUNDANT = 1e-9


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


def _greatest(matrix: Vector, box: tuple[Vector, Vector], mixes: Sequence[range]) -> Vector:
    low, high = np.array(box)
    greatest = np.zeros(len(matrix))
    for mix in mixes:
        greatest += matrix[:, mix.start : mix.stop].max(axis=1, initial=0.0)
        low[mix], high[mix] = 0.0, 0.0
    return np.asarray(greatest + matrix @ (low + high) / 2 + np.abs(matrix) @ (high - low) / 2)


def merge_rows(
    matrix: Vector,
    upper: Vector,
    box: tuple[Vector, Vector],
    most: int | None = None,
    tolerance: float = 0.0,
    mixes: Sequence[range] = (),
) -> tuple[Vector, Vector]:
    """`reduce_rows` without LPs: keep the row worst covered, until all are within `tolerance`."""
    uncovered = _greatest(matrix, box, mixes) - upper
    leader = np.full(len(upper), -1)
    kept: list[int] = []
    while most is None or len(kept) < most:
        # A row with no leader cannot borrow the tolerance: nothing would be tightened for it.
        urgency = uncovered - np.where(leader < 0, _REDUNDANT, tolerance + _REDUNDANT)
        if urgency.max(initial=0.0) <= 0:
            break
        kept.append(row := int(urgency.argmax()))
        gaps = _greatest(matrix - matrix[row], box, mixes) - (upper - upper[row])
        better = np.where(leader < 0, uncovered > _REDUNDANT, gaps < uncovered)
        uncovered[better], leader[better] = gaps[better], row
    tightening = np.zeros(len(upper))
    np.maximum.at(tightening, leader[leader >= 0], uncovered[leader >= 0])
    return matrix[kept], (upper - tightening)[kept]


def _needed(
    matrix: Vector, upper: Vector, box: tuple[Vector, Vector], solver: str, mixes: Sequence[range]
) -> list[int]:
    """The rows that the others do not imply."""
    if len(upper) < 2:
        return list(range(len(upper)))
    program = LinearProgram(csr_array(matrix), np.full(len(upper), -np.inf), upper, *box)
    lp = WarmSolver(program, solver)
    for mix in mixes:
        lp.add_rows(np.isin(np.arange(mix.stop), mix)[None], -np.inf, 1.0)
    needed = []
    for row in reversed(range(len(upper))):
        lp.set_row_bounds(row, -np.inf, np.inf)
        result = lp.minimise(-matrix[row])
        if not result.has_solution or -result.objective > upper[row] + _REDUNDANT:
            lp.set_row_bounds(row, -np.inf, upper[row])
            needed.append(row)
    return needed[::-1]
