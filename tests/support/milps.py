"""MILPs for tests of the solver layer."""

import numpy as np
import pyomo.environ as pyo


def market_split():
    """A small MILP that no solver closes in minutes."""
    weights, model = np.random.default_rng(0).integers(100, size=(6, 50)), pyo.ConcreteModel()
    model.x, model.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    model.split = pyo.Constraint(
        range(6),
        rule=lambda m, i: (
            sum(int(w) * m.x[j] for j, w in enumerate(weights[i])) + m.miss[i]
            == int(weights[i].sum() // 2)
        ),
    )
    model.total = pyo.Objective(expr=sum(model.miss.values()))
    return model
