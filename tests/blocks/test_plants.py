"""The blocks of a whole plant, used as a modeler would."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from support.single_bus import box, plant_of
from vppmodels import (
    Chp,
    DetailedVpp,
    Flexibility,
    InfeasibleError,
    Load,
    Polygon,
    Storage,
    linear_models,
)
from vppmodels.geometry.piecewise import MaxAffine
from vppmodels.geometry.trajectories import TrajectoryBounds
from vppmodels.solvers.backends import solve

BOUNDS = TrajectoryBounds(
    hours=0.5,
    p_min=np.array([-2.0, -1, -2]),
    p_max=np.array([2.0, 2, 1.5]),
    ramp_down=np.array([-1.0, -2]),
    ramp_up=np.array([1.5, 0.5]),
    e_min=np.array([-0.8, -0.5, -1]),
    e_max=np.array([0.7, 1.5, 1.2]),
)
DIAMONDS = [Polygon.hull([(3, 0), (0, 3), (-3, 0), (0, -3)])] * 3
COSTS = [MaxAffine(np.array([[0.0, 1], [1, 1]]))] * 3


def site():
    chp = Chp(name="chp", chart=box(0, 2, -1, 1), cost_per_mwh=30)
    battery = Storage(name="battery", p_max_mw=1, e_max_mwh=1, e_initial_mwh=0)
    load = Load(name="site", p_mw=1, q_mvar=0.2, profile="load")
    return plant_of(chp, battery, loads=[load], profiles={"load": (0.5, 1.0)})


@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip"])
def test_two_detailed_plants_and_their_clone_trade_as_by_hand(solver):
    plant, prices = site(), {"east": (10, 50), "west": (40, 20)}
    model = pyo.ConcreteModel()
    model.vpp = DetailedVpp(list(prices), plant=plant, models=linear_models(plant))
    model = model.clone()
    profit = sum(
        prices[name][t] * vpp.p[t] - vpp.cost[t] for name, vpp in model.vpp.items() for t in (0, 1)
    )
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    assert solve(model, solver).objective == pytest.approx((-15 + 100 - 60) + (60 - 60 - 20))
    east = model.vpp["east"]
    assert [east.p[t].value for t in (0, 1)] == pytest.approx([-1.5, 2])
    for t in (0, 1):
        supply = sum(device.total_p[t] for device in east.fleet.devices.values())
        assert pyo.value(supply - east.demand[t]) == pytest.approx(east.p[t].value)


def test_a_failed_build_raises_without_logging(caplog):
    plant, model = site(), pyo.ConcreteModel()
    with pytest.raises(ValueError, match="one model for each period"):
        model.vpp = DetailedVpp(plant=plant, models=linear_models(plant)[:1])
    assert not caplog.records


def test_pyomo_still_logs_the_failures_of_other_models(caplog):
    with pytest.raises(ZeroDivisionError):
        pyo.ConcreteModel().mine = pyo.Block(rule=lambda block: 1 / 0)
    assert "Constructing component 'mine'" in caplog.text


@pytest.mark.parametrize("seed", range(12))
def test_the_flexibility_block_is_the_set_written_out_as_matrices(seed):
    on_p, on_q = np.random.default_rng(seed).normal(size=(2, 3)) * [[2], [0.5]]
    model = pyo.ConcreteModel()
    vpp = model.vpp = Flexibility(polygons=DIAMONDS, bounds=BOUNDS, costs=COSTS)
    model.goal = pyo.Objective(
        expr=sum(on_p[t] * vpp.p[t] + on_q[t] * vpp.q[t] + vpp.cost[t] for t in range(3))
    )

    p, q, cost = np.split(np.eye(9), 3)
    ramp, energy = np.diff(p, axis=0), 0.5 * np.cumsum(p, axis=0)
    rows = [(p, BOUNDS.p_max), (ramp, BOUNDS.ramp_up), (energy, BOUNDS.e_max)]
    rows += [(-p, -BOUNDS.p_min), (-ramp, -BOUNDS.ramp_down), (-energy, -BOUNDS.e_min)]
    rows += [(a * p + b * q, [3] * 3) for a in (1, -1) for b in (1, -1)]
    rows += [(-cost, [-1] * 3), (p - cost, [-1] * 3)]
    matrix, levels = (np.concatenate(part) for part in zip(*rows, strict=True))
    reference = linprog([*on_p, *on_q, 1, 1, 1], matrix, levels, bounds=(None, None))
    assert solve(model).objective == pytest.approx(reference.fun)


def test_the_flexibility_block_refuses_missing_and_empty_periods():
    with pytest.raises(ValueError, match="each of the 3 periods"):
        Flexibility(polygons=DIAMONDS, bounds=BOUNDS, costs=COSTS[:2], concrete=True)
    with pytest.raises(InfeasibleError, match="period 1"):
        polygons = [DIAMONDS[0], Polygon.hull([]), DIAMONDS[0]]
        Flexibility(polygons=polygons, bounds=BOUNDS, costs=COSTS, concrete=True)
