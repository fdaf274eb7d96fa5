"""A linear program as plain arrays, and the result of solving one."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from vppmodels.solvers.catalogue import Status

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """The set `row_lower <= matrix @ x <= row_upper`, `col_lower <= x <= col_upper`.

    A missing bound is infinite. The objective is given to the solver separately.
    """

    matrix: csr_array
    row_lower: Vector
    row_upper: Vector
    col_lower: Vector
    col_upper: Vector

    def part(self, rows: Any = slice(None), columns: Any = slice(None)) -> "LinearProgram":
        """Only some constraints and columns, each given by indices or a mask."""
        sides = self.row_lower[rows], self.row_upper[rows]
        bounds = self.col_lower[columns], self.col_upper[columns]
        return LinearProgram(self.matrix[rows][:, columns], *sides, *bounds)

    def with_rows(self, matrix: csr_array, lower: Any, upper: Any) -> "LinearProgram":
        """With more constraints at its end."""
        return replace(
            self,
            matrix=csr_array(vstack([self.matrix, matrix], format="csr")),
            row_lower=np.append(self.row_lower, np.full(matrix.shape[0], lower)),
            row_upper=np.append(self.row_upper, np.full(matrix.shape[0], upper)),
        )


class SparseRows(NamedTuple):
    """The arrays of a `csr_array`, whose own constructor takes as long as a small solve."""

    data: Vector
    indices: NDArray[np.int32]
    indptr: NDArray[np.int32]

    @classmethod
    def of(cls, matrix: Any) -> "SparseRows":
        """From a dense or sparse matrix."""
        if not isinstance(matrix, np.ndarray):
            rows = csr_array(matrix, dtype=float)
            return cls(rows.data, rows.indices, rows.indptr)
        filled = matrix != 0
        starts = np.zeros(len(matrix) + 1, np.int32)
        filled.sum(axis=1).cumsum(out=starts[1:])
        return cls(matrix[filled].astype(float), filled.nonzero()[1].astype(np.int32), starts)


def widened(matrix: csr_array, columns: int) -> csr_array:
    """The same entries, with empty columns up to this number."""
    return csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))


class LpResult(NamedTuple):
    """The outcome of one LP. Unless it is optimal, the arrays are empty and the objective is NaN.

    `row_duals[i]` is the derivative of the minimum with respect to the bounds of row `i`.
    """

    status: Status
    x: Vector
    objective: float
    row_duals: Vector

    @property
    def has_solution(self) -> bool:
        """Whether there is an optimal point."""
        return self.status is Status.OPTIMAL

    @classmethod
    def without_solution(cls, status: Status) -> "LpResult":
        """The result of an LP that has no optimal point."""
        return cls(status, np.empty(0), np.nan, np.empty(0))
