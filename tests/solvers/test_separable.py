"""The simplex method for polygons, against HiGHS on the same programs."""

import numpy as np
import pytest
from scipy.sparse import block_diag, csr_array, hstack

from vppmodels.geometry.charts import inscribed_circle
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.separable import solver as separable
from vppmodels.solvers.separable.solver import SeparableSolver, separable_solver
from vppmodels.solvers.warm import WarmSolver

COUNT = 60


def polygons(rng):
    """Discs, cut discs, points, and upright or sloping segments; an epigraph; a free column."""
    blocks, lower, upper, box = [], [], [], []
    for number in range(COUNT):
        size = 10 ** rng.uniform(-2.5, 0.5)
        normals, offsets = inscribed_circle(size, p_cuts=[0.6 * size]).halfplanes
        least = np.full(len(offsets), -np.inf)
        if number % 6 == 5:
            normals, least, offsets = np.array([[0.3, -1.0]]), [0.0], [0.0]
        blocks.append(normals)
        lower.append(least)
        upper.append(offsets)
        p = [(-1, 1), (0, 0.6), (0, 0.01), (0, 0), (0.2, 0.2), (-1, 0)][number % 6]
        box += [size * np.array(p), size * np.array((0, 0) if number % 6 == 4 else (-1, 1))]
    matrix = csr_array(block_diag(blocks))
    matrix = csr_array(hstack([matrix, csr_array((matrix.shape[0], 2))]))
    box = np.array([*box, (0, np.inf), (-np.inf, np.inf)])
    program = LinearProgram(matrix, np.concatenate(lower), np.concatenate(upper), *box.T)
    above = np.zeros((1, len(box)))
    above[0, [0, 2, -2]] = -1, -1, 1
    return program.with_rows(csr_array(above), 0.0, np.inf)


def joint_rows(rng, count):
    """Neighbours have the same coefficients, as DERs at one bus do."""
    rows = np.zeros((count, 2 * COUNT + 2))
    own = rng.normal(size=(count, COUNT // 2, 2)).cumsum(axis=1).repeat(2, axis=1)
    rows[:, :-2] = own.reshape(count, -1) * 10 ** rng.uniform(-3, 0, (count, 1))
    return rows


def both(program):
    own = separable_solver(program, len(program.row_lower), "highs")
    assert isinstance(own, SeparableSolver)
    return own, WarmSolver(program)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_highs_through_every_kind_of_change(seed):
    rng = np.random.default_rng(seed)
    program = polygons(rng)
    solvers, first = both(program), len(program.row_lower)
    rows = joint_rows(rng, 12)
    rows[:3, -1] = -1.0
    room = np.abs(rows[:, :-2]) @ (program.col_upper - program.col_lower)[:-2]
    statuses = set()
    for turn in range(24):
        upper = room * rng.uniform(-0.3 * (turn % 8 == 7), 0.1, len(rows))
        lower = np.where(rng.random(len(rows)) < 0.3, upper - room * rng.choice([0, 0.2]), -np.inf)
        cost = np.append(rng.normal(size=2 * COUNT) * (turn % 4 > 0), [0.0, 1.0])
        shrunk = (program.col_lower[:-2], program.col_upper[:-2] * rng.uniform(0.9, 1, 2 * COUNT))
        rows = rows * (1 + 0.01 * (turn % 3 == 0) * rng.normal(size=(len(rows), 1)))
        for solver in solvers:
            if turn % 3 == 0:
                solver.replace_rows(first, rows, lower, upper)
            else:
                solver.set_row_bounds(first + np.arange(len(rows)), lower, upper)
            if turn % 5 == 4:
                solver.set_column_bounds(range(2 * COUNT), shrunk[0], np.maximum(*shrunk))
        own, expected = (solver.minimise(cost) for solver in solvers)
        statuses.add(own.status)
        assert own.status is expected.status
        if own.has_solution:
            assert own.objective == pytest.approx(expected.objective, abs=2e-6)
            if turn % 4:
                duals = (result.row_duals[first:] * room for result in (own, expected))
                assert np.allclose(*duals, atol=1e-3, rtol=1e-3)
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE}
    assert solvers[0].handed_over == 0


def test_highs_gets_what_it_cannot_prove(monkeypatch):
    program = polygons(np.random.default_rng(0))
    own, highs = both(program)
    unit = np.eye(len(program.col_lower))
    assert own.minimise(unit[-1]).status is Status.UNBOUNDED
    priced = 3 * unit[-2] - unit[0] - unit[2]
    assert own.minimise(priced).objective == pytest.approx(highs.minimise(priced).objective)
    monkeypatch.setattr(separable, "_MOST_STEPS", 0)
    assert own.minimise(unit[0]).objective == pytest.approx(program.col_lower[0])
    assert own.handed_over == 3
    own.set_column_bounds([0], 50.0, 60.0)
    assert own.minimise(unit[0]).status is Status.INFEASIBLE


def test_other_programs_and_solvers_stay_with_the_general_solver():
    program = polygons(np.random.default_rng(0))
    for columns in ([0, 1, 2], [1, 2]):
        row = np.zeros((1, len(program.col_lower)))
        row[0, columns] = 1.0
        tied = program.with_rows(csr_array(row), -np.inf, 1.0)
        assert isinstance(separable_solver(tied, len(tied.row_lower), "highs"), WarmSolver)
    assert isinstance(separable_solver(program, None, "highs"), WarmSolver)
