"""Solvers that Pyomo calls as programs, and shuffled models, against brute force."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from support.milps import market_split
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.errors import SolverError, SolverMissingError
from vppmodels.solvers.external import KNOWN, solve_external
from vppmodels.solvers.permutation import Permuted

WORTH, WEIGHT = np.random.default_rng(1).integers(10, 60, (2, 10))
BEST = max(WORTH @ x for x in product((0, 1), repeat=10) if WEIGHT @ x <= 150)


def knapsack(sign):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(10), domain=pyo.Binary)
    model.full = pyo.Constraint(expr=sum(int(w) * model.x[j] for j, w in enumerate(WEIGHT)) <= 150)
    worth = 7 + sum(int(w) * model.x[j] for j, w in enumerate(WORTH))
    model.worth = pyo.Objective(expr=sign * worth, sense=pyo.maximize if sign > 0 else pyo.minimize)
    return model


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", [*KNOWN, "appsi_highs"])
def test_optimum_and_bounds_in_either_sense(name, sign):
    result = solve_external(knapsack(sign), name, time_limit=10, gap=0)
    assert result.status is Status.OPTIMAL
    assert (result.objective, result.bound) == pytest.approx([sign * (BEST + 7)] * 2)
    assert not sign * result.search.root_bound < BEST + 7 - 1e-6


@pytest.mark.parametrize("name", KNOWN)
def test_a_search_that_runs_out_of_time(name):
    model = market_split()
    model.total.set_value(5 - model.total.expr)
    model.total.sense = pyo.maximize
    result = solve_external(model, name, time_limit=1.5, gap=0, seed=3)
    assert result.status is Status.TIME_LIMIT
    assert result.objective < result.bound == pytest.approx(5)
    assert result.search.nodes > 1 and result.search.iterations > 1
    assert name == "glpk" or result.search.root_bound == pytest.approx(5)


@pytest.mark.parametrize("name", KNOWN)
def test_no_solution_and_no_solver(name):
    model, limits = knapsack(1), {"time_limit": 10, "gap": 0}
    with pytest.raises(SolverError, match="nosuch"):
        solve_external(model, name, options={"nosuch": 1}, **limits)
    with pytest.raises(SolverMissingError):
        solve_external(model, name, executable="./absent", **limits)
    model.odd = pyo.Constraint(expr=2 * model.x[0] + 2 * model.x[1] == 1)
    result = solve_external(model, name, **limits)
    assert result.status is Status.INFEASIBLE and math.isnan(result.objective)


def test_a_permuted_model_is_the_same_model():
    model = knapsack(1)
    model.y = pyo.Var(bounds=(1, 3))
    model.worth.expr -= (model.y - 2 * model.x[0]) ** 2
    expected, orders = solve(model, "scip").objective, set()
    for seed in (1, 2, 3):
        shuffled = Permuted(model, seed)
        assert solve(shuffled.model, "scip").objective == pytest.approx(expected, abs=1e-4)
        shuffled.load_back()
        assert model.worth() == pytest.approx(expected, abs=1e-4) and model.full.slack() >= 0
        orders.add(str(shuffled.model.row[1].expr))
    assert len(orders) == 3
