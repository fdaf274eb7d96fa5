"""A linear program as plain arrays, and the result of solving one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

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
