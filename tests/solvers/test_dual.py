import numpy as np
import pyomo.environ as pyo
import pytest

from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.dual import dualize
from vppmodels.solvers.errors import NotLinearError


def random_lp(seed):
    """Feasible at x = 0.5, and bounded by its ranged rows, for outer values in [-1, 1]."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.outer = pyo.Var(range(3))
    m.scale = pyo.Param(initialize=1.0, mutable=True)
    b = m.inner = pyo.Block()
    b.x = pyo.Var(range(7))
    b.x[0].domain, b.x[1].domain = pyo.PercentFraction, pyo.NonNegativeReals
    b.x[1].setlb(0.3)
    b.x[2].bounds, b.x[3].bounds = (-1, m.scale), (None, 0.7)
    b.x[4].fix(0.5)

    def moved():
        return sum(a * (x - 0.5) for a, x in zip(rng.normal(size=7), b.x.values(), strict=True))

    b.nested = pyo.Block()
    b.nested.ranged = pyo.ConstraintList()
    for _ in range(6):
        b.nested.ranged.add((-1 - rng.random(), moved() + m.outer[0], m.scale + rng.random()))
    b.equality = pyo.Constraint(expr=moved() + m.outer[1] * (b.x[5] - 0.5) == 0)
    b.at_least = pyo.Constraint(expr=moved() >= m.outer[2] - 1)
    b.at_most = pyo.Constraint(expr=m.scale * moved() <= 0.2)
    b.outer_only = pyo.Constraint(expr=m.outer[0] <= 2)
    b.off = pyo.Constraint(expr=b.x[0] >= 5)
    b.off.deactivate()
    b.cost = pyo.Objective(
        expr=moved() + m.outer[2] * b.x[6] + 3 * m.outer[0] + 7 * m.scale,
        sense=pyo.minimize if seed % 2 else pyo.maximize,
    )
    return m, rng


@pytest.mark.parametrize("seed", range(20))
def test_strong_duality_as_outer_values_and_parameters_change(seed):
    m, rng = random_lp(seed)
    dual = dualize(m.inner, m.outer.values())
    assert not any(variable.fixed for variable in m.outer.values())
    for scale in (1.0, 1.7):
        m.scale = scale
        for variable in m.outer.values():
            variable.fix(rng.uniform(-1, 1))
        primal = solve(m, duals=True)
        assert primal.status is Status.OPTIMAL
        assert solve(dual.model).objective == pytest.approx(primal.objective, abs=1e-7)
        for row, price in primal.duals.items():
            assert pyo.value(dual.price[row]) == pytest.approx(price, abs=1e-6)


def test_dual_is_unbounded_or_infeasible_when_the_primal_has_no_optimum():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert solve(dualize(m).model).status is Status.INFEASIBLE
    m.clash = pyo.Constraint(expr=m.y >= 2)
    m.floor = pyo.Constraint(expr=m.x >= 0)
    assert solve(dualize(m).model).status is Status.UNBOUNDED


def test_what_cannot_be_dualized_is_named():
    m = pyo.ConcreteModel()
    m.x, m.on = pyo.Var(), pyo.Var(domain=pyo.Binary)
    with pytest.raises(ValueError, match="0 active objectives"):
        dualize(m)
    m.cost = pyo.Objective(expr=m.x * m.on)
    with pytest.raises(NotLinearError, match="cost is not linear"):
        dualize(m)
    with pytest.raises(NotLinearError, match="on is discrete"):
        dualize(m, [m.x])
