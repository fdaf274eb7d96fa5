import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from support.vertices import enumerate_vertices
from vppmodels.solvers.backends import Status, solve, write_mps
from vppmodels.solvers.catalogue import SOLVERS
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.maxmin import MaxMin
from vppmodels.solvers.polytope import Polytope
from vppmodels.solvers.screening import Screen
from vppmodels.solvers.vertices import vertices_of


def random_problem(seed, size=3):
    """Returns the model and its outer polytope, which has an equality for every third seed."""
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(size), rng.normal(size=(3, size))])
    shift = matrix @ rng.normal(size=size) * 3
    lower, upper = shift - rng.uniform(0.2, 2, size + 3), shift + rng.uniform(0.2, 2, size + 3)
    if seed % 3 == 0:
        lower[-1] = upper[-1] = shift[-1]
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(size))
    u = np.array(list(m.u.values()))
    m.outer, m.inner = pyo.Block(), pyo.Block()
    m.outer.rows = pyo.ConstraintList()
    for row, low, high in zip(matrix, lower, upper, strict=True):
        m.outer.rows.add((low, row @ u, high))
    b = m.inner
    b.x = pyo.Var(range(3), bounds=(-1, 2))
    b.miss = pyo.Var(range(5), range(2), bounds=(0, None))
    b.rows = pyo.ConstraintList()
    x = np.array(list(b.x.values()))
    for i in range(5):
        body = rng.normal(size=3) @ x + rng.normal(size=size) @ (u - shift[:size])
        b.rows.add((-0.1 * i, body + b.miss[i, 0] - b.miss[i, 1], 0.1 * i))
    penalty = sum(rng.uniform(0.5, 2) * miss for miss in b.miss.values())
    b.cost = pyo.Objective(expr=penalty + rng.normal(size=3) @ x + 0.3 * m.u[0] + 4)
    return m, (matrix, lower, upper)


def inner_minimum(m, point):
    for variable, number in zip(m.u.values(), point, strict=True):
        variable.fix(number)
    objective = solve(m.inner).objective
    m.u.unfix()
    return objective


@pytest.mark.parametrize("seed", range(9))
def test_exact_milp_equals_the_maximum_over_the_vertices(seed):
    m, polytope = random_problem(seed)
    solver = SOLVERS[seed // 3]
    best = max(inner_minimum(m, vertex) for vertex in enumerate_vertices(*polytope))
    problem = MaxMin(m.outer, m.inner, m.u.values(), solver=solver)
    assert solve(problem.milp(), solver, gap=0).objective == pytest.approx(best, abs=1e-4)
    for vertices in (True, False):
        result = problem.solve(starts=1, vertices=vertices)
        assert result.status is Status.OPTIMAL
        assert (result.lower, result.upper) == pytest.approx((best, best), abs=1e-4)
        assert inner_minimum(m, result.witness) == pytest.approx(result.lower)
    restricted = problem.solve("sign", starts=1)
    assert restricted.lower <= best + 1e-6
    assert restricted.upper == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_every_vertex_is_listed_where_many_faces_meet(seed):
    rng = np.random.default_rng(seed)
    power = np.eye(4)
    matrix = np.vstack([power, np.diff(power, axis=0), np.cumsum(power, axis=0)])
    lower, upper = (sign * rng.integers(seed % 2, 3, len(matrix)).astype(float) for sign in (-1, 1))
    listed = vertices_of(Polytope(matrix, lower, upper), lambda: True)
    expected = enumerate_vertices(matrix, lower, upper)
    assert np.unique(listed.round(8) + 0.0, axis=0) == pytest.approx(expected)


def test_a_screen_that_is_cut_short_still_bounds_the_maximum():
    m, _ = random_problem(4, size=5)
    problem = MaxMin(m.outer, m.inner, m.u.values())
    points = vertices_of(problem.polytope, lambda: True)
    values = [problem.evaluate(point).value for point in points]
    worst, uppers = problem.evaluate(points[np.argmin(values)]), []

    def goes_on(_):
        uppers.append(screen.upper)
        return True

    screen = Screen(points, problem._slopes, "highs")
    best = screen.run(
        worst, problem._anchor, lambda p: ((w := problem.evaluate(p)).value, w), 1e-6, goes_on
    )
    assert best.value == pytest.approx(max(values)) == screen.upper
    assert min(uppers) >= max(values) - 1e-6
    assert len(uppers) < len(points)


def test_early_stops_give_no_upper_bound():
    m, _ = random_problem(1)
    problem = MaxMin(m.outer, m.inner, m.u.values())
    first = problem.solve(stop_above=-100)
    assert (first.status, first.upper) == (Status.TARGET_REACHED, np.inf)
    late = problem.solve(time_limit=0)
    assert (late.status, late.upper) == (Status.TIME_LIMIT, np.inf)


def test_milp_exports_as_mps(tmp_path):
    m, _ = random_problem(2)
    problem = MaxMin(m.outer, m.inner, m.u.values())
    write_mps(problem.milp(), tmp_path / "exact.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "exact.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(problem.solve().lower, rel=2e-4)


def one_dimension(lower, upper):
    m = pyo.ConcreteModel()
    m.u = pyo.Var(bounds=(lower, upper))
    m.outer, m.inner = pyo.Block(), pyo.Block()
    m.inner.x = pyo.Var(bounds=(0, None))
    m.inner.above = pyo.Constraint(expr=m.inner.x >= 2 * m.u)
    m.inner.cost = pyo.Objective(expr=m.inner.x)
    return m


@pytest.mark.parametrize("form", ["exact", "sign"])
def test_outer_set_that_is_one_point(form):
    m = one_dimension(3, 3)
    assert solve(MaxMin(m.outer, m.inner, [m.u]).milp(form)).objective == pytest.approx(6)


def test_problems_without_a_valid_big_m_are_refused():
    m = one_dimension(0, None)
    with pytest.raises(SolverError, match="must be bounded"):
        MaxMin(m.outer, m.inner, [m.u]).solve()
    m = one_dimension(0, 1)
    m.inner.x.setub(5)
    with pytest.raises(SolverError, match="add slack variables"):
        MaxMin(m.outer, m.inner, [m.u]).solve()
