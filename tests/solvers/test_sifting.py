import numpy as np
import pytest
from scipy.sparse import csr_array

from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.sifting import SiftingSolver
from vppmodels.solvers.warm import WarmSolver

UNITS = 20


def fleet(rng, load, shedding):
    """Columns: each unit's `on`, its output, and the load that is shed. Unit 0 starts awake."""
    sizes = rng.uniform(10, 50, UNITS)
    own = np.hstack([-np.diag(sizes), np.eye(UNITS), np.zeros((UNITS, 1))])
    matrix = csr_array(np.vstack([own, np.append(np.zeros(UNITS), np.ones(UNITS + 1))]))
    sides = np.append(np.full(UNITS, -np.inf), load), np.append(np.zeros(UNITS), load)
    upper = np.hstack([np.ones(UNITS), sizes, shedding])
    cost = np.hstack([rng.uniform(50, 300, UNITS), rng.uniform(10, 60, UNITS), 1000])
    parts = np.hstack([-1, np.arange(1, UNITS), -1, np.arange(1, UNITS), -1])
    return LinearProgram(matrix, *sides, np.zeros(len(upper)), upper), cost, parts


@pytest.mark.parametrize("shedding", [0, 1000])
@pytest.mark.parametrize("within", [0, 0.1])
def test_it_bounds_the_whole_lp_through_every_edit(shedding, within):
    rng = np.random.default_rng(0)
    for _ in range(10):
        program, cost, parts = fleet(rng, rng.uniform(50, 200), shedding)
        solvers = WarmSolver(program), SiftingSolver(program, cost, parts, within)
        count = csr_array([np.append(rng.random(UNITS) < 0.5, np.zeros(UNITS + 1))])
        for edit in (
            lambda s, count=count: s.add_rows(count, -np.inf, np.inf),
            lambda s: s.set_row_bounds([UNITS + 1], 3, np.inf),
            lambda s: s.set_column_bounds([UNITS - 1], 1, 1),
        ):
            for solver in solvers:
                edit(solver)
            least, found = (solver.minimise(cost) for solver in solvers)
            assert found.objective - 1e-6 <= least.objective <= cost @ found.x + 1e-6
            assert found.objective >= (1 - within) * (cost @ found.x) - 1e-6
