"""A bounded polytope in a few dimensions, and what LPs over it reveal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.program import LinearProgram, LpResult, Vector
from vppmodels.solvers.warm import WarmSolver

FLAT = 1e-8  # a row that varies less than this over the polytope is an equality


@dataclass(frozen=True, eq=False)
class Faces:
    """A polytope as `normals @ (u - centre) <= slack` and `equalities @ (u - centre) == 0`.

    No inequality follows from the others. `width` is how far each can be from binding, `row` its
    row in the `Polytope`, and `sign` is 1 for that row's upper side and -1 for its lower.
    """

    centre: Vector
    normals: Vector
    slack: Vector
    width: Vector
    row: list[int]
    sign: Vector
    equalities: Vector


class Polytope:
    """The set `lower <= matrix @ u <= upper`, for a dense matrix."""

    def __init__(self, matrix: Vector, lower: Vector, upper: Vector, solver: str = "highs") -> None:
        self.matrix, self.lower, self.upper = matrix, lower, upper
        free = np.full(matrix.shape[1], np.inf)
        self._lp = WarmSolver(LinearProgram(csr_array(matrix), lower, upper, -free, free), solver)

    @classmethod
    def of(cls, program: LinearProgram, solver: str = "highs") -> "Polytope":
        """The feasible set of `program`. Its first rows are the bounds of the columns."""
        matrix = np.vstack([np.eye(len(program.col_lower)), program.matrix.toarray()])
        lower = np.concatenate([program.col_lower, program.row_lower])
        return cls(matrix, lower, np.concatenate([program.col_upper, program.row_upper]), solver)

    def is_empty(self) -> bool:
        """Whether no point meets every row."""
        return self._lp.minimise(np.zeros(self.matrix.shape[1])).status is Status.INFEASIBLE

    def furthest(self, direction: Vector) -> LpResult:
        """The LP that minimises `-direction @ u`."""
        result = self._lp.minimise(-direction)
        if not result.has_solution:
            raise SolverError(f"the outer set must be bounded and not empty; it is {result.status}")
        return result

    @cached_property
    def extremes(self) -> Vector:
        """Points that minimise (first index 0) and maximise (1) each row (second index)."""
        return np.array([[self.furthest(sign * row).x for row in self.matrix] for sign in (-1, 1)])

    @property
    def ranges(self) -> Vector:
        """The least (first index 0) and the greatest (1) value of each row."""
        ranges: Vector = np.sort(np.einsum("sij,ij->si", self.extremes, self.matrix), axis=0)
        return ranges

    @cached_property
    def faces(self) -> Faces:
        """The shortest description. The mean of the extremes is strictly inside every face."""
        centre = self.extremes.mean(axis=(0, 1))
        least, greatest = self.ranges
        flat = greatest - least <= FLAT
        rows, signs = self._needed_sides(np.flatnonzero(~flat).tolist())
        sign = np.array(signs, float)
        normals = sign[:, None] * self.matrix[rows]
        slack = np.where(sign > 0, greatest[rows], -least[rows]) - normals @ centre
        width = (greatest - least)[rows]
        return Faces(centre, normals, slack, width, rows, sign, self.matrix[flat])

    def _needed_sides(self, candidates: list[int]) -> tuple[list[int], list[int]]:
        """Drop each side in turn, for good if the polytope does not grow without it."""
        sides = self.ranges
        rows, signs = [], []
        self._lp.set_row_bounds(range(len(self.matrix)), *sides)
        for row in reversed(candidates):
            for end, sign in enumerate((-1, 1)):
                bound, sides[end, row] = sides[end, row], sign * np.inf
                self._lp.set_row_bounds([row], *sides[:, row])
                result = self._lp.minimise(-sign * self.matrix[row])
                if not result.has_solution or -result.objective > sign * bound + FLAT / 10:
                    sides[end, row] = bound
                    self._lp.set_row_bounds([row], *sides[:, row])
                    rows.append(row)
                    signs.append(sign)
        self._lp.set_row_bounds(range(len(self.matrix)), self.lower, self.upper)
        return rows, signs
