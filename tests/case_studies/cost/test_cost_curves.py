import numpy as np
import pytest
from scipy.stats import norm

from support.single_bus import box, normal_errors, plant_of
from vppmodels import (
    Chp,
    CurtailableLoad,
    InfeasibleError,
    InputError,
    Load,
    Pv,
    Storage,
    as_plant,
    build_cost_opf,
    compute_cost,
)
from vppmodels.solvers.backends import solve

SOLVERS = ["highs", "gurobi", "scip"]
CURVED = (
    Chp(name="a", p_max_mw=2, cost_per_mw2h=10, cost_per_mwh=20, cost_per_hour=1),
    Chp(name="b", p_max_mw=1, cost_per_mw2h=20, cost_per_mwh=20, cost_per_hour=2),
)


def curved_cost(p):
    """Equal marginal costs put two thirds of the output on `a`."""
    return 20 / 3 * p**2 + 20 * p + 3


def breakpoints(plant, **options):
    return compute_cost(plant, **options).table[["p_mw", "cost_per_hour"]].to_numpy()


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_curve_is_the_merit_order(solver):
    plant = plant_of(
        Pv(name="pv", p_max_mw=1, profile="sun"),
        Chp(name="dear", p_min_mw=0.1, p_max_mw=1, cost_per_mwh=80, cost_per_hour=5),
        Chp(name="cheap", p_max_mw=1.3, cost_per_mwh=30),
        loads=[Load(name="site", p_mw=1)],
        profiles={"sun": (0.7,)},
    )
    expected = [(-0.9, 13), (-0.2, 13), (1.1, 52), (2, 124)]
    np.testing.assert_allclose(breakpoints(plant, solver=solver), expected, atol=1e-5)


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_a_battery_costs_per_hour_in_both_directions_at_any_step(step_minutes):
    wear = {"charge_cost_per_mwh": 3, "discharge_cost_per_mwh": 7}
    battery = Storage(name="x", p_min_mw=-0.7, p_max_mw=2, e_max_mwh=1, e_initial_mwh=0, **wear)
    found = breakpoints(plant_of(battery, step_minutes=step_minutes))
    np.testing.assert_allclose(found, [(-0.7, 2.1), (0, 0), (2, 14)], atol=1e-5)


def test_serving_a_curtailable_load_costs_nothing_in_any_period():
    load = CurtailableLoad(name="x", demand_mw=2, profile="load", curtailment_cost_per_mwh=100)
    found = breakpoints(plant_of(load, profiles={"load": (1.0, 0.25)}))
    np.testing.assert_allclose(found, [(-2, 0), (0, 200), (-0.5, 0), (0, 50)], atol=1e-5)


def test_quadratic_costs_are_shared_at_equal_marginal_cost():
    result = compute_cost(plant_of(*CURVED))
    p, cost = result.samples["p_mw"], result.samples["cost_per_hour"]
    assert (cost - curved_cost(p)).between(-1e-7, 0.01).all()
    assert len(result.table) == 6
    misses = np.interp(p, result.table["p_mw"], result.table["cost_per_hour"]) - cost
    rmse, r2 = result.errors.loc[0, ["rmse", "r2"]]
    assert rmse == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert r2 == pytest.approx(1 - rmse**2 / np.var(cost))
    assert rmse == pytest.approx(20 / 3 * 0.6**2 / np.sqrt(180), rel=0.1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_cost_opf_can_be_changed_and_solved_again(solver):
    model = build_cost_opf(plant_of(*CURVED), 0, p_mw=1.5)
    assert solve(model, solver).objective == pytest.approx(curved_cost(1.5), abs=1e-4)
    model.p_mw = 2.4
    assert solve(model, solver).objective == pytest.approx(curved_cost(2.4), abs=1e-4)


def test_samples_on_the_feeder_agree_with_the_quadratic_program():
    plant = as_plant("cigre15-paper")
    result = compute_cost(plant, periods=[12])
    for p, cost in result.samples[["p_mw", "cost_per_hour"]].to_numpy()[5::15]:
        exact = solve(build_cost_opf(plant, 12, p), "gurobi").objective
        assert -1e-4 <= cost - exact <= 0.01
    assert result.errors["r2"].item() > 0.999


def test_the_curve_spans_the_range_at_the_cases_confidence():
    plant = plant_of(
        Pv(name="pv", p_max_mw=2, profile="sun", cost_per_mwh=5),
        profiles={"sun": (0.0, 0.5)},
        uncertainty=normal_errors(0.9, sun=0.1),
    )
    most = 1 - 0.2 * norm.ppf(0.9)
    np.testing.assert_allclose(breakpoints(plant), [(0, 0), (0, 0), (most, 5 * most)], atol=1e-6)


def test_a_plant_with_no_choice_has_one_breakpoint():
    site = [Load(name="site", p_mw=2)]
    np.testing.assert_allclose(breakpoints(plant_of(loads=site)), [(-2, 0)])
    fixed = Chp(name="x", chart=[(1, 0)], cost_per_mw2h=3, cost_per_mwh=10)
    np.testing.assert_allclose(breakpoints(plant_of(fixed, loads=site)), [(-1, 13)])


def test_an_infeasible_period_is_explained():
    plant = plant_of(
        Chp(name="x", chart=box(0, 0.1, 0, 0)),
        loads=[Load(name="site", p_mw=2, profile="load")],
        profiles={"load": (1.0,)},
        uncertainty=normal_errors(0.9, load=0.2),
    )
    with pytest.raises(InfeasibleError, match=r"period 0 .*margin.* MW.*highest feasible"):
        compute_cost(plant)


def test_no_segments_is_refused():
    with pytest.raises(InputError, match="segments: 0"):
        compute_cost(plant_of(*CURVED), segments=0)
