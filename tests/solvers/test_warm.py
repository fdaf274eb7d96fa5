import pickle

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from vppmodels.solvers.catalogue import SOLVERS, Status
from vppmodels.solvers.errors import SizeLimitError
from vppmodels.solvers.matrix import LinearProgram
from vppmodels.solvers.warm import WarmSolver

every_solver = pytest.mark.parametrize("solver", SOLVERS)


def program(matrix, lower, upper, box=1.0):
    matrix = np.asarray(matrix, float)
    edge = np.full(matrix.shape[1], box)
    return LinearProgram(
        csr_array(matrix), np.array(lower, float), np.array(upper, float), -edge, edge
    )


def reference(cost, matrix, lower, upper, bounds):
    sides = np.concatenate([upper, -lower])
    finite = np.isfinite(sides)
    return linprog(cost, np.vstack([matrix, -matrix])[finite], sides[finite], bounds=bounds).fun


def test_a_solve_stops_above_a_level_and_resumes_from_a_basis_with_fewer_rows():
    rng = np.random.default_rng(0)
    matrix, cost, free = rng.normal(size=(30, 20)), rng.normal(size=20), np.full(30, -np.inf)
    warm = WarmSolver(program(matrix, free, np.ones(30)))
    least, basis = warm.minimise(cost).objective, warm.basis()
    warm.add_rows(np.eye(20), -0.01, 0.01)
    warm.stop_above(0.9 * least)
    assert not warm.minimise(cost).has_solution
    warm.set_row_bounds(range(30, 50), -np.inf, np.inf)
    warm.set_basis(basis)
    assert warm.minimise(cost).objective == pytest.approx(least)


@every_solver
def test_every_edit_gives_the_optimum_of_a_fresh_solve(solver, capfd):
    rng = np.random.default_rng(0)
    matrix, lower, upper = rng.normal(size=(6, 5)), -rng.random(6), rng.random(6)
    lower[0], upper[1], lower[2], upper[2] = -np.inf, np.inf, 0, 0
    bounds = np.tile([-1.0, 1.0], (5, 1))
    warm = WarmSolver(pickle.loads(pickle.dumps(program(matrix, lower, upper))), solver)
    for step in range(40):
        rows, low, high = rng.normal(size=(2, 5)), -rng.random(2), rng.random(2)
        match step % 5:
            case 0:
                warm.add_rows(rows, low, high)
                matrix, lower, upper = np.r_[matrix, rows], np.r_[lower, low], np.r_[upper, high]
            case 1:
                low[0] = -np.inf
                warm.replace_rows(6, csr_array(rows), low, high)
                matrix[6:], lower[6:], upper[6:] = rows, low, high
            case 2:
                warm.set_row_bounds([4, 0], low, high)
                lower[[4, 0]], upper[[4, 0]] = low, high
            case 3:
                warm.set_column_bounds([3, 1], low, 0.5)
                bounds[[3, 1]] = np.c_[low, [0.5, 0.5]]
            case 4:
                warm.drop_rows(6)
                matrix, lower, upper = matrix[:6], lower[:6], upper[:6]
        cost = rng.normal(size=5)
        result = warm.minimise(cost)
        assert result.objective == pytest.approx(reference(cost, matrix, lower, upper, bounds))
        assert cost @ result.x == pytest.approx(result.objective)
    assert warm.solver_seconds > 0
    assert capfd.readouterr().out == ""


@every_solver
def test_duals_are_derivatives_of_the_minimum(solver):
    warm = WarmSolver(program([[1, 0], [0, 2]], [-np.inf, 1], [0.5, 1.5]), solver)
    assert warm.minimise([-3, 4]).row_duals == pytest.approx([-3, 2])


@every_solver
def test_infeasible_and_unbounded_are_statuses_that_pass(solver):
    warm = WarmSolver(program([[1, 1]], [3], [4]), solver)
    result = warm.minimise([1, 0])
    assert (result.status, result.has_solution, result.x.size) == (Status.INFEASIBLE, False, 0)
    warm.set_column_bounds([0, 1], -np.inf, np.inf)
    assert warm.minimise([1, 0]).status is Status.UNBOUNDED
    assert warm.minimise([1, 1]).objective == pytest.approx(3)
    warm.set_row_bounds([0], 2, 1)
    assert warm.minimise([1, 1]).status is Status.INFEASIBLE


@every_solver
def test_programs_without_rows_or_columns(solver):
    assert WarmSolver(program(np.zeros((0, 2)), [], []), solver).minimise([1, -2]).objective == -3
    warm = WarmSolver(program(np.zeros((1, 0)), [-1], [1]), solver)
    assert warm.minimise([]).objective == 0
    warm.add_rows(np.zeros((1, 0)), 1, 2)
    assert warm.minimise([]).status is Status.INFEASIBLE


def test_gurobi_names_its_size_limit():
    warm = WarmSolver(program(np.ones((1, 2001)), [0], [1]), "gurobi")
    with pytest.raises(SizeLimitError, match="size-limited licence"):
        warm.minimise(np.ones(2001))
