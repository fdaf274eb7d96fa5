import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from vppmodels import ConstraintMatrix
from vppmodels.solvers.backends import solve
from vppmodels.solvers.lazy import LazyConstraints, LazySolver, hold_back
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.warm import WarmSolver


def corner_model():
    """x + 2 (y + 1) <= 6 and x <= 3, whose greatest x + y is 3.5."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    model.limit = ConstraintMatrix(lazy=True)
    matrix = [[1, 2], [1, 0], [5, 5]]
    model.limit.add_matrix("a", matrix, [model.x, model.y + 1], upper=[6, 3, np.inf])
    model.most = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    return model


def compiled_optimum(model):
    compiled = compile_block(model, [model.most.expr])
    return -WarmSolver(compiled.program).minimise(-compiled.output_matrix.toarray()[0]).objective


def test_the_compiler_takes_the_matrix_without_building_expressions(monkeypatch):
    monkeypatch.delattr("vppmodels.solvers.constraint_matrix.weighted_sum")
    assert compiled_optimum(corner_model()) == pytest.approx(3.5)


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_plain_pyomo_gets_ordinary_constraints(copy):
    model = copy(corner_model())
    assert pyo.SolverFactory("highs").solve(model).solver.termination_condition == "optimal"
    assert (model.x.value, model.y.value) == pytest.approx((3, 0.5))
    assert list(model.limit) == [("a", 0), ("a", 1)]
    assert compiled_optimum(model) == pytest.approx(3.5)


CHANGES = {
    "bound": (lambda m: m.limit["a", 1].set_value(m.limit["a", 1].body <= 2), 3.0),
    "constant": (lambda m: m.limit["a", 1].set_value(m.limit["a", 1].body + 2 <= 3), 2.5),
    "coefficients": (lambda m: m.limit["a", 1].set_value(m.x + m.y <= 1), 1.0),
    "switched off": (lambda m: m.limit["a", 1].deactivate(), 4.0),
    "deleted": (lambda m: m.limit.__delitem__(("a", 0)), 13.0),
    "all switched off": (lambda m: m.limit.deactivate(), 20.0),
    "one more": (lambda m: m.limit.add("mine", m.y == 0), 3.0),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_counts_for_the_compiler_and_for_pyomo(name):
    model, (change, optimum) = corner_model(), CHANGES[name]
    change(model)
    assert compiled_optimum(model) == pytest.approx(optimum)
    assert solve(model).objective == pytest.approx(optimum)


def test_lazy_constraints_give_the_full_optimum_under_changing_coefficients():
    rng = np.random.default_rng(0)
    box = LinearProgram(csr_array((0, 4)), np.zeros(0), np.zeros(0), -np.ones(4), np.ones(4))
    matrix, lp = rng.normal(size=(300, 4)), None
    for _ in range(6):
        keys = np.sort(rng.choice(300, 250, replace=False))
        own, upper = matrix[keys] + 0.05 * rng.normal(size=(250, 4)), rng.uniform(1, 3, 250)
        lazy = [LazyConstraints(own, upper, np.ones(250), keys=keys)]
        lp = lp or LazySolver(box, lazy)
        lp.replace(box, lazy)
        for bounds in (upper, upper - 0.3):
            lp.set_upper(0, bounds)
            full = linprog(cost := rng.normal(size=4), own, bounds, bounds=(-1, 1))
            result = lp.minimise(cost)
            assert result.objective == pytest.approx(full.fun)
            prices = {row: price for _, row, price in lp.prices(result)}
            assert [prices.get(row, 0) for row in range(250)] == pytest.approx(
                -full.ineqlin.marginals, abs=1e-7
            )
    assert lp.solver.row_count < 150


def test_a_program_that_only_lazy_constraints_bound_is_solved():
    model = corner_model()
    model.x.setub(None)
    compiled = compile_block(model, [model.most.expr])
    program, lazy = hold_back(compiled.program, compiled.lazy)
    assert program.matrix.shape[0] == 0
    result = LazySolver(program, [lazy]).minimise(-compiled.output_matrix.toarray()[0])
    assert result.objective == pytest.approx(-3.5)
