"""Cuts from rounding a constraint whose terms are switched on and off by binaries.

If 60 MW of reserve are needed and no unit gives more than 41, two units must be on, where the LP
makes do with one and a half. This is Marchand and Wolsey's mixed-integer rounding, on single
constraints. The cuts follow from the matrix alone, so they hold for any model.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from vppmodels.solvers.program import LinearProgram, Vector

_Columns = NDArray[np.intp]
_WHOLE = 1e-6
# A cut from a side that is nearly a multiple of the divisor is weak, or badly scaled.
_LEAST_FRACTION = 0.01
# By less than this distance, a cut slows the LP more than it helps.
_LEAST_DEPTH = 0.01
# A product's part is within the unit's reserve, which is within its headroom.
_CHAIN = 3


class _Cover(NamedTuple):
    """`sizes @ x[switches] + weights @ x[others] >= need`, with `x[others] >= 0`."""

    switches: _Columns
    sizes: Vector
    others: _Columns
    weights: Vector
    need: float


class Rounding:
    """A `Source` of cuts that every solution with whole numbers in the columns `binaries` keeps.

    The constraints hold each column to at most `size` times the column `switch`; or these are
    infinite and -1.
    """

    def __init__(self, program: LinearProgram, binaries: _Columns) -> None:
        matrix, levels = _inequalities(program)
        self.switch, self.size = _switches(matrix, levels, program.col_lower, binaries)
        self._covers = list(_covers(-matrix, -levels, program, self.switch, self.size))

    def violated(self, x: Vector) -> tuple[csr_array, Vector] | None:
        """The deepest cut of each constraint, as `matrix @ x <= upper`."""
        if not (cuts := [cut for cover in self._covers if (cut := _deepest(cover, x))]):
            return None
        columns, weights, needs = zip(*cuts, strict=True)
        entries = -np.hstack(weights), np.hstack(columns), np.cumsum([0, *map(len, columns)])
        return csr_array(entries, shape=(len(cuts), len(x))), -np.array(needs)


def least_breaking(program: LinearProgram, x: Vector, columns: _Columns) -> Vector:
    """Those columns of `x`, each rounded the way that, alone, breaks the constraints less."""
    values, entries = x[columns], program.matrix[:, columns].tocoo()
    levels = (program.matrix @ x)[entries.row]
    lower, upper = program.row_lower[entries.row], program.row_upper[entries.row]
    ways, breaks = (np.floor(values + _WHOLE), np.ceil(values - _WHOLE)), []
    for way in ways:
        moved = levels + entries.data * (way - values)[entries.col]
        breaks.append(np.bincount(entries.col, np.abs(moved - moved.clip(lower, upper)), len(way)))
    return np.where(breaks[0] <= breaks[1] + _WHOLE, *ways)


def _inequalities(program: LinearProgram) -> tuple[csr_array, Vector]:
    """As `matrix @ x <= levels`."""
    apart = program.row_lower < program.row_upper
    above, below = (apart & np.isfinite(side) for side in (program.row_upper, program.row_lower))
    matrix = csr_array(vstack([program.matrix[above], -program.matrix[below]], format="csr"))
    matrix.eliminate_zeros()
    return matrix, np.append(program.row_upper[above], -program.row_lower[below])


def _switches(
    matrix: csr_array, levels: Vector, lower: Vector, binaries: _Columns
) -> tuple[_Columns, Vector]:
    """For each column, a binary and the least size with x <= size * binary; or -1 and infinity."""
    switch, size = np.full(len(lower), -1), np.full(len(lower), np.inf)
    switch[binaries], size[binaries] = binaries, 1.0
    entries = matrix.tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    negative, signed = (np.bincount(rows, w, len(levels)) for w in (values < 0, lower[columns] < 0))
    bounding = ((levels <= 0) & (negative == 1) & (signed == 0))[rows]
    parent, scale = np.zeros(len(levels), np.intp), np.zeros(len(levels))
    own = bounding & (values < 0)
    parent[rows[own]], scale[rows[own]] = columns[own], -values[own]
    own = bounding & (values > 0) & (switch[columns] < 0)
    columns, parents, ratios = columns[own], parent[rows[own]], scale[rows[own]] / values[own]
    for _ in range(_CHAIN):
        sizes, switches = ratios * size[parents], switch[parents]
        np.minimum.at(size, columns, sizes)
        least = sizes == size[columns]
        switch[columns[least]] = switches[least]
    return switch, size


def _covers(
    matrix: csr_array, needs: Vector, program: LinearProgram, switch: _Columns, size: Vector
) -> Iterator[_Cover]:
    """Of `matrix @ x >= needs`, the constraints that several switched terms must meet."""
    rows = np.repeat(np.arange(len(needs)), np.diff(matrix.indptr))
    columns, values = matrix.indices, matrix.data
    switched = (values > 0) & (switch[columns] >= 0)
    free = (values > 0) & ~switched & (program.col_lower[columns] >= 0)
    most = np.where(values > 0, program.col_upper[columns], program.col_lower[columns])
    needs = needs - np.bincount(rows, np.where(switched | free, 0.0, values * most), len(needs))
    several = np.bincount(rows, switched, len(needs)) > 1
    for i in np.flatnonzero(several & (needs > _WHOLE)).tolist():
        span = slice(*matrix.indptr[i : i + 2])
        terms, weights, by_switch, others = columns[span], values[span], switched[span], free[span]
        switches, place = np.unique(switch[terms[by_switch]], return_inverse=True)
        sizes = np.bincount(place, (weights * size[terms])[by_switch]).astype(float)
        yield _Cover(switches, sizes, terms[others], weights[others], float(needs[i]))


def _deepest(cover: _Cover, x: Vector) -> tuple[_Columns, Vector, float] | None:
    """Columns, weights and lower side. Switches that are on may count down from 1 instead."""
    on, rest = x[cover.switches], cover.weights @ x[cover.others]
    used = on > _WHOLE
    if not (used & (on < 1 - _WHOLE)).any():
        return None
    if cover.sizes @ np.floor(on + _WHOLE) + rest >= cover.need:
        return None
    divisors = np.unique([*cover.sizes[used], cover.sizes.max()])[:, None]
    found, depth = None, _LEAST_DEPTH
    for flipped in (np.zeros(len(on), bool), on > 1 - _WHOLE, on > 0.5):
        signs = np.where(flipped, -1.0, 1.0)
        whole, part = np.divmod((cover.need - cover.sizes[flipped].sum()) / divisors, 1)
        usable = np.abs(part[:, 0] - 0.5) < 0.5 - _LEAST_FRACTION
        part = part.clip(_LEAST_FRACTION)
        times, left = np.divmod(signs * cover.sizes / divisors, 1)
        weights = signs * (times + np.minimum(left / part, 1))
        needs, scales = whole[:, 0] + 1 + weights @ flipped, 1 / (divisors * part)[:, 0]
        norms = np.linalg.norm(weights, axis=1).clip(1.0)
        depths = usable * (needs - weights @ on - scales * rest) / norms
        if depths[k := depths.argmax()] > depth:
            found, depth = (np.append(weights[k], scales[k] * cover.weights), needs[k]), depths[k]
    return found and (np.append(cover.switches, cover.others), found[0], float(found[1]))
