import sys

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from vppmodels.solvers import errors
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.catalogue import SOLVERS
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver

every_solver = pytest.mark.parametrize("solver", SOLVERS)


def small(domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=domain, bounds=(0, 10))
    m.cap = pyo.Constraint(expr=2 * m.x[0] + 2 * m.x[1] <= 7)
    m.profit = pyo.Objective(expr=3 * m.x[0] + m.x[1] + 5, sense=pyo.maximize)
    return m


def market_split(slack):
    """A small MILP that no solver closes quickly."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(50), domain=pyo.Binary)
    m.miss = pyo.Var(range(6), bounds=(0, None if slack else 0))
    m.split = pyo.ConstraintList()
    for i, row in enumerate(weights.tolist()):
        m.split.add(sum(w * m.x[j] for j, w in enumerate(row)) + m.miss[i] == sum(row) // 2)
    m.total = pyo.Objective(expr=sum(m.miss.values()))
    return m


@every_solver
@pytest.mark.parametrize(("domain", "best"), [(pyo.Reals, 15.5), (pyo.Integers, 14)])
def test_optimum_is_loaded_in_silence(solver, domain, best, capfd):
    m = small(domain)
    result = solve(m, solver, warm_start=True)
    assert result.status is Status.OPTIMAL
    assert (result.objective, result.bound, pyo.value(m.profit)) == pytest.approx((best,) * 3)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_duals(solver):
    m = small()
    assert solve(m, solver, duals=True).duals[m.cap] == pytest.approx(1.5)


def test_scip_says_that_it_has_no_duals():
    with pytest.raises(errors.SolverError, match="no duals"):
        solve(small(), "scip", duals=True)


@every_solver
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_nothing_is_loaded_without_a_solution(solver, domain):
    m = small(domain)
    m.x[1].setlb(None)
    m.x[0].setub(None)
    assert solve(m, solver).status is Status.UNBOUNDED
    m.floor = pyo.Constraint(expr=m.x[0] + m.x[1] >= 4)
    result = solve(m, solver)
    assert (result.status, result.has_solution, m.x[0].value) == (Status.INFEASIBLE, False, None)


@every_solver
def test_time_limit_keeps_a_solution_and_raises_without_one(solver):
    result = solve(market_split(slack=True), solver, time_limit=0.3)
    assert result.status is Status.TIME_LIMIT
    assert result.bound < result.objective
    with pytest.raises(errors.TimeLimitError, match=r"time limit of 0\.1 s"):
        solve(market_split(slack=False), solver, time_limit=0.1)


@every_solver
@pytest.mark.parametrize("sign", [1, -1])
def test_target_stops_early(solver, sign):
    m = market_split(slack=True)
    m.total.expr, m.total.sense = sign * m.total.expr, sign
    result = solve(m, solver, target=sign * 300, time_limit=20)
    assert result.status is Status.TARGET_REACHED
    assert sign * result.objective <= 300


@every_solver
def test_model_whose_variables_are_all_fixed(solver):
    m = small()
    m.x.fix(1)
    assert solve(m, solver).objective == 9
    m.x.fix(2)
    assert solve(m, solver).status is Status.INFEASIBLE


def test_missing_solver(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(errors.SolverMissingError, match="pip install pyscipopt"):
        solve(small(), "scip")
    with pytest.raises(errors.SolverMissingError, match="choose from highs, gurobi, scip"):
        solve(small(), "cplex")


def test_gurobi_size_limit():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2001), bounds=(0, 1))
    m.total = pyo.Objective(expr=sum(m.x.values()))
    with pytest.raises(errors.SizeLimitError, match="2,000 variables"):
        solve(m, "gurobi")


def test_highs_refuses_a_quadratic_milp():
    m = small(pyo.Integers)
    m.profit.expr = -((m.x[0] - 0.4) ** 2)
    with pytest.raises(errors.SolverError, match="no MILP with a quadratic objective"):
        solve(m)


def test_unknown_status():
    m = small()
    m.huge = pyo.Constraint(expr=m.x[0] >= 1)
    m.x[0].setub(None)
    m.cap.deactivate()
    m.profit.expr = 1e30 * m.x[0]
    with pytest.raises(errors.UnknownStatusError, match="very large or very small numbers"):
        solve(m)


def test_highs_works_after_other_code_used_more_threads():
    def use_two_threads():
        highspy.Highs.resetThreadScheduler(True)
        other = highspy.Highs()
        other.silent()
        other.setOptionValue("threads", 2)
        other.minimize(other.addVariable(lb=0))

    use_two_threads()
    assert solve(small()).objective == pytest.approx(15.5)
    use_two_threads()
    assert WarmSolver(compile_block(small()).program).minimise([-1, 0]).objective == -3.5
