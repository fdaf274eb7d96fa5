import numpy as np
import pytest
from scipy.optimize import linprog

from vppmodels.solvers.reduction import reduce_rows


def overshoot(rows, limits, within):
    """The most by which a point of `within` and the unit box breaks one of the rows."""
    best = [linprog(-row, A_ub=within[0], b_ub=within[1], bounds=(-1, 1)) for row in rows]
    return max(-found.fun - limit for found, limit in zip(best, limits, strict=True))


@pytest.mark.parametrize(("most", "tolerance"), [(None, 0.0), (None, 0.2), (5, 0.0)])
def test_reduced_rows_add_no_point_and_exact_ones_lose_none(most, tolerance):
    rng = np.random.default_rng(0)
    matrix = np.repeat(rng.normal(size=(5, 4)), 8, axis=0) + 0.03 * rng.normal(size=(40, 4))
    upper = rng.uniform(1, 1.2, 40)
    box = (-np.ones(4), np.ones(4))
    reduced = reduce_rows(matrix, upper, box, most=most, tolerance=tolerance)
    assert len(reduced[1]) <= (most or 30)
    assert overshoot(matrix, upper, reduced) <= 1e-8
    if most is None:
        assert overshoot(*reduced, (matrix, upper)) <= tolerance + 1e-8
