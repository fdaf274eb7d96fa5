"""Assemble a large `LinearProgram` from sparse pieces."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, issparse

from vppmodels.solvers.program import LinearProgram, Vector

Columns = NDArray[np.intp]
#: A sum of `factor @ x[columns]`. A factor that is a number or a vector acts entry by entry.
Terms = list[tuple[Any, Columns]]


def times(matrix: Any, terms: Terms) -> Terms:
    """The terms of `matrix @ terms`, for a sparse `matrix`."""
    return [
        (matrix @ factor if np.ndim(factor) == 2 else matrix * factor, columns)
        for factor, columns in terms
    ]


def scaled(number: float, terms: Terms) -> Terms:
    """The terms of `number * terms`."""
    return [(number * factor, columns) for factor, columns in terms]


class Assembly:
    """Collects groups of columns, with their costs, and groups of rows."""

    def __init__(self) -> None:
        self._columns = [np.empty((3, 0))]
        self._sides = [np.empty((2, 0))]
        self._entries = [np.empty((3, 0))]
        self._extra_costs: list[tuple[ArrayLike, Columns]] = []
        self._column_count = self._row_count = 0

    def columns(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
    ) -> Columns:
        """Add an array of columns, and return their indices."""
        data = np.array([np.broadcast_to(part, shape).ravel() for part in (lower, upper, cost)])
        first, self._column_count = self._column_count, self._column_count + data.shape[1]
        self._columns.append(data)
        return np.arange(first, self._column_count).reshape(shape)

    def add_cost(self, cost: ArrayLike, columns: Columns) -> None:
        """Add to the cost of columns that exist."""
        self._extra_costs.append((cost, columns))

    def rows(self, terms: Terms, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        """Add the rows `lower <= terms <= upper`."""
        for factor, columns in terms:
            rows, places, values, count = _entries(factor, len(columns))
            self._entries.append(np.array([rows + self._row_count, columns[places], values]))
        self._sides.append(np.array([np.broadcast_to(side, count) for side in (lower, upper)]))
        self._row_count += count

    @property
    def cost(self) -> Vector:
        """The cost of each column."""
        cost: Vector = np.hstack(self._columns)[2].copy()
        for extra, columns in self._extra_costs:
            cost[columns] += np.asarray(extra, float)
        return cost

    def program(self) -> LinearProgram:
        """Everything added so far."""
        rows, columns, values = np.hstack(self._entries)
        shape = (self._row_count, self._column_count)
        matrix = csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
        matrix.data[np.abs(matrix.data) < 1e-12] = 0.0
        matrix.eliminate_zeros()
        return LinearProgram(matrix, *np.hstack(self._sides), *np.hstack(self._columns)[:2])


def _entries(factor: Any, size: int) -> tuple[Columns, Columns, Vector, int]:
    """The rows, columns and values of a factor's entries, and its number of rows."""
    if np.ndim(factor) < 2:
        diagonal = np.arange(size)
        return diagonal, diagonal, np.full(size, factor, float), size
    matrix = factor.tocsr() if issparse(factor) else csr_array(factor)
    count = matrix.shape[0]
    return np.repeat(np.arange(count), np.diff(matrix.indptr)), matrix.indices, matrix.data, count
