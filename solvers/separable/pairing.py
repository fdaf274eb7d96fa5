"""Reads constraints as polygons, each in two columns of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array

from vppmodels.solvers.program import LinearProgram, Vector
from vppmodels.solvers.separable.polygons import Indices, Points, Shapes, Sides

_MOST_SIDES = 64  # the work for a polygon grows with the square of this


@dataclass(frozen=True, eq=False)
class Pairing:
    """`pairs` are the two columns of each polygon; a column that is alone has -1 beside it.

    A `loose` column, such as the epigraph of a cost, mends all its constraints by growing.
    """

    program: LinearProgram
    pairs: Indices
    shapes: Shapes
    loose: NDArray[np.bool_]

    @classmethod
    def of(cls, program: LinearProgram) -> "Pairing | None":
        """None if the constraints are of another form."""
        matrix, width = program.matrix, len(program.col_lower)
        entries = matrix.tocoo()
        towards = np.where(
            entries.data > 0, program.row_upper[entries.row], program.row_lower[entries.row]
        )
        loose = np.isinf(program.col_upper) & np.isfinite(program.col_lower)
        loose &= np.bincount(entries.col, minlength=width) > 0
        loose[entries.col[np.isfinite(towards)]] = False
        mended = np.bincount(entries.row, loose[entries.col], matrix.shape[0])
        sides = program.part(mended == 0)
        if mended.max(initial=0) > 1 or (np.diff(sides.matrix.indptr) != 2).any():
            return None
        sides.matrix.sort_indices()
        keys, owner = np.unique(
            sides.matrix.indices.reshape(-1, 2) @ [width, 1], return_inverse=True
        )
        pairs = np.column_stack(np.divmod(keys, width))
        if (uses := np.bincount(pairs.ravel(), minlength=width)).max() > 1:
            return None
        alone = np.flatnonzero((uses == 0) & ~loose)
        pairs = np.vstack([pairs, np.column_stack([alone, np.full(len(alone), -1)])])
        normals = sides.matrix.data.reshape(-1, 2) @ [1, 1j]
        offsets = np.append(sides.row_upper, -sides.row_lower) / np.tile(np.abs(normals), 2)
        normals = np.append(normals, -normals) / np.tile(np.abs(normals), 2)
        kept = np.isfinite(offsets)
        table = _by_owner(len(pairs), np.tile(owner, 2)[kept], normals[kept], offsets[kept])
        return (
            cls(program, pairs, Shapes(table), loose)
            if table.normals.shape[1] <= _MOST_SIDES
            else None
        )

    def as_points(self, values: Vector) -> Points:
        """The last axis, which runs over the columns, as a point for each polygon."""
        both = values.take(self.pairs.ravel(), axis=-1)
        both[..., self._gaps] = 0.0
        return both.view(complex)

    def as_columns(self, points: Points, lower: Vector, upper: Vector) -> Vector:
        """The columns of some points, with each loose one as small as it can be."""
        x = np.zeros(len(lower) + 1)
        x[self.pairs.ravel()] = points.view(float)
        x, (rows, columns, factors, sides) = x[:-1], self._mended
        needed = (sides - (self.program.matrix @ x)[rows]) / factors
        x[self.loose] = lower[self.loose]
        np.maximum.at(x, columns, needed)
        return x

    @cached_property
    def _gaps(self) -> Indices:
        return np.flatnonzero(self.pairs.ravel() < 0)

    @cached_property
    def _mended(self) -> tuple[Indices, Indices, Vector, Vector]:
        """Row, column, factor and the row's finite side for each entry of a loose column."""
        entries = coo_array(self.program.matrix)
        own = self.loose[entries.col]
        rows, factors = entries.row[own], entries.data[own]
        sides = np.where(factors > 0, self.program.row_lower[rows], self.program.row_upper[rows])
        return rows, entries.col[own], factors, sides


def _by_owner(count: int, owner: Indices, normals: Points, offsets: Vector) -> Sides:
    """A row of sides for each polygon. Of those that face the same way, only the nearest."""
    angles = np.angle(normals).round(10)
    order = np.lexsort((offsets, angles, owner))
    is_new = (np.diff(owner[order], prepend=-1) != 0) | (np.diff(angles[order], prepend=9.0) != 0)
    order = order[is_new]
    owner = owner[order]
    place = np.arange(len(owner)) - owner.searchsorted(owner)
    shape = count, place.max(initial=0) + 1
    table = Sides(np.zeros(shape, complex), np.zeros(shape))
    table.normals[owner, place], table.offsets[owner, place] = normals[order], offsets[order]
    return table
