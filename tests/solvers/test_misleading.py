"""Models on which a solver, or Pyomo's call of it, gives a wrong answer without a word."""

import math
import os
import signal
import subprocess

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.sparse import csr_array

from support.milps import market_split
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.catalogue import SOLVERS
from vppmodels.solvers.errors import SolverError, WrongSolutionError
from vppmodels.solvers.feasibility import solution_faults
from vppmodels.solvers.kept_program import KeptProgram
from vppmodels.solvers.program import LinearProgram, SparseRows
from vppmodels.solvers.warm import WarmSolver


def engine(big):
    """It earns 2 for each of at most 7 MW, and costs 5 to start: 9 in all."""
    model = pyo.ConcreteModel()
    model.p = pyo.Var(bounds=(0, 50))
    model.on = pyo.Var(domain=pyo.Binary)
    model.line = pyo.Constraint(expr=model.p <= 7)
    model.link = pyo.Constraint(expr=model.p <= big * model.on)
    model.profit = pyo.Objective(expr=2 * model.p - 5 * model.on, sense=pyo.maximize)
    return model


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("big", [1e3, 1e9, 1e14, 1e15, 1e19])
def test_a_big_m_gives_the_optimum_or_an_error(solver, big):
    try:
        assert solve(engine(big), solver).objective == pytest.approx(9)
    except SolverError as error:
        assert big > 1e9
        assert "big-M" in str(error)


def test_a_binary_that_is_nearly_0_lets_nothing_through():
    model = engine(1e8)
    loose = {"Presolve": 0, "Cuts": 0, "Heuristics": 0}
    model.p.value = 7
    model.on.set_value(7e-8, skip_validation=True)
    (fault,) = solution_faults(model, [model.p, model.on])
    assert fault == "link is broken by 7 once the integers are rounded"
    assert solve(model, "gurobi", options=loose).objective == pytest.approx(9)


def test_a_point_that_breaks_a_row_is_not_loaded():
    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], bounds=(0, 1e12), initialize=3)
    model.cap = pyo.Constraint(expr=1e-10 * model.x[0] + model.x[1] <= 1)
    model.goal = pyo.Objective(expr=model.x[0], sense=pyo.maximize)
    with pytest.raises(WrongSolutionError, match="cap is broken by 99"):
        solve(model)
    assert model.x[0].value == 3
    model.cap.set_value(1e-10 * model.x[0] >= 1)
    with pytest.raises(SolverError, match="would drop a constraint"):
        solve(model)


def test_a_warm_solution_is_checked_after_every_change():
    empty = np.empty(0)
    program = LinearProgram(csr_array((0, 2)), empty, empty, np.zeros(2), np.full(2, 1e12))
    lp = WarmSolver(program)
    lp.add_rows(np.array([[1e-10, 1.0]]), -np.inf, 1000)
    assert lp.minimise([-1, 0]).objective == -1e12
    lp.set_row_bounds([0], -np.inf, 1)
    with pytest.raises(WrongSolutionError, match="row 0 is broken by 99"):
        lp.minimise([-1, 0])
    for row in ([1e15, 1], [math.nan, 1]):
        with pytest.raises(SolverError, match="coefficient"):
            WarmSolver(program).add_rows(np.array([row]), 0, 1)


def test_the_kept_program_follows_random_changes():
    rng, width = np.random.default_rng(0), 60
    matrix, upper = rng.normal(size=(5, width)), np.full(5, 17.0)
    free = np.full(width, np.inf)
    kept, found = (
        KeptProgram(LinearProgram(csr_array(matrix), upper - np.inf, upper, -free, free)),
        set(),
    )
    for _ in range(300):
        if rng.random() < 0.2:
            kept.drop_rows(first := int(rng.integers(len(upper) + 1)))
            matrix, upper = matrix[:first], upper[:first]
        rows, sides = (
            rng.normal(size=(count := rng.integers(1, 30), width)),
            rng.uniform(17, 25, count),
        )
        kept.add_rows(SparseRows.of(rows), sides - np.inf, sides)
        matrix, upper, x = (
            np.vstack([matrix, rows]),
            np.append(upper, sides),
            rng.normal(size=width),
        )
        found.add(broken := bool((matrix @ x > upper + 1e-3).any()))
        assert (kept.fault(x) is not None) == broken
    assert found == {True, False}


@pytest.mark.parametrize("solver", SOLVERS)
def test_variables_that_nothing_uses_do_not_count(solver):
    model = engine(10)
    model.on.fix(1)
    model.profit.expr = -((model.p - 9) ** 2)
    model.unused = pyo.Var(domain=pyo.Integers)
    model.old = pyo.Block()
    model.old.on = pyo.Var(domain=pyo.Binary)
    model.old.link = pyo.Constraint(expr=model.p <= model.old.on)
    model.old.deactivate()
    assert solve(model, solver, warm_start=True).objective == pytest.approx(-4, abs=1e-5)


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_duals_reach_a_suffix_and_never_go_stale(solver):
    model = engine(10)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.on.fix(1)
    solve(model, solver)
    assert (model.dual[model.line], model.dual[model.link], model.rc[model.p]) == (2, 0, 0)
    model.on.unfix()
    solve(model, solver)
    assert not len(model.dual)


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_a_solver_would_pass_over_is_refused(solver):
    model = engine(10)
    with pytest.raises(SolverError, match=r"(?i)no_such"):
        solve(model, solver, options={"no_such": 1})
    model.either = Disjunction(expr=[[model.p <= 1], [model.p >= 20]])
    with pytest.raises(SolverError, match="transform it"):
        solve(model, solver)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert solve(model, solver).objective == pytest.approx(0)


@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_is_an_interruption(solver):
    solve(engine(10), solver)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    # SCIP holds the interpreter's lock, so a thread could not send it.
    sender = subprocess.Popen(["sh", "-c", f"sleep 1; kill -INT {os.getpid()}"])
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(market_split(), solver, time_limit=10)
    finally:
        sender.kill()
        sender.wait()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_search_is_recorded(solver):
    result = solve(market_split(), solver, time_limit=0.7, trusting=True)
    search = result.search
    assert result.status is Status.TIME_LIMIT
    assert search.nodes >= 1 and search.iterations > 1
    assert search.root_bound == pytest.approx(0, abs=1e-6)
    assert 0 <= search.first_solution_seconds <= result.seconds
    assert solver in result.log.lower()
