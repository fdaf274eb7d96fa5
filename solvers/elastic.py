"""Explain an infeasible LP by the least that some of its constraints must give way."""

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from vppmodels.solvers.program import LinearProgram, Vector
from vppmodels.solvers.warm import WarmSolver


def least_excess(
    program: LinearProgram, matrix: csr_array, upper: Vector, weights: Vector, solver: str = "highs"
) -> Vector | None:
    """The excesses of `matrix @ x <= upper` with the least weighted sum, for `x` in `program`.

    None if `program` itself is empty.
    """
    limited, excess = np.flatnonzero(np.isfinite(upper)), np.zeros(len(upper))
    matrix, upper, weights = matrix[limited], upper[limited], weights[limited]
    count, columns = matrix.shape
    elastic = LinearProgram(
        csr_array(block_array([[program.matrix, None], [matrix, -eye_array(count)]])),
        np.concatenate([program.row_lower, np.full(count, -np.inf)]),
        np.concatenate([program.row_upper, upper]),
        np.concatenate([program.col_lower, np.zeros(count)]),
        np.concatenate([program.col_upper, np.full(count, np.inf)]),
    )
    result = WarmSolver(elastic, solver).minimise(np.concatenate([np.zeros(columns), weights]))
    if not result.has_solution:
        return None
    excess[limited] = result.x[columns:]
    return excess
