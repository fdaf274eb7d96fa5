"""Tiny systems whose optimum, and the bound of whose LP relaxation, are worked out by hand."""

import pyomo.environ as pyo
import pytest

from support.systems import one_bus, solved, unit
from vppmodels import Reserve, ThermalUnit, build_uc
from vppmodels.solvers.backends import solve

SLACK = unit("slack", 1000, 50, must_run=True)


def lp_bound(system):
    model = build_uc(system)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    return solve(model).objective


def check(system, cost, bound, on=None):
    result = solved(system)
    assert result.solution.objective == pytest.approx(cost)
    assert result.true_cost == pytest.approx(cost)
    assert lp_bound(system) == pytest.approx(bound)
    if on is not None:
        assert result.planned.on["g"].tolist() == on
    return result.planned


def block_unit(**keys):
    """Runs at 100 MW or not at all, for 10 a MWh."""
    return unit("g", 100, 10, p_min_mw=100, **keys)


def test_least_up_time_forbids_a_short_run_at_the_start():
    # A start in period 0 or 1 would have to run in period 2, which has no load.
    check(one_bus([100, 100, 0, 0], block_unit(min_up_hours=3), SLACK), 10_000, 10_000, [0] * 4)
    check(one_bus([100, 100, 0, 0], block_unit(min_up_hours=2), SLACK), 2000, 2000, [1, 1, 0, 0])


def test_least_up_time_may_run_past_the_end():
    check(one_bus([0, 0, 0, 100], block_unit(min_up_hours=3), SLACK), 1000, 1000, [0, 0, 0, 1])


def test_least_down_time_keeps_a_unit_off_to_the_end():
    g = block_unit(min_down_hours=3, on_initial=True)
    check(one_bus([100, 100, 0, 100], g, SLACK), 7000, 7000, [1, 1, 0, 0])
    check(one_bus([100, 100, 100, 0], g, SLACK), 3000, 3000, [1, 1, 1, 0])


def test_least_down_time_counts_from_a_stop_in_the_first_period():
    g = block_unit(min_down_hours=3, on_initial=True)
    check(one_bus([0, 100, 100, 100], g, SLACK), 11_000, 11_000, [0, 0, 0, 1])


@pytest.mark.parametrize(("held", "on"), [(1, [0, 0, 1, 1]), (2, [0, 1, 1, 1]), (3, [1] * 4)])
def test_initial_time_offline_counts(held, on):
    cost = 1000 * sum(on) + 5000 * (4 - sum(on))
    check(
        one_bus([100] * 4, block_unit(min_down_hours=3, hours_initial=held), SLACK), cost, cost, on
    )


@pytest.mark.parametrize(("held", "on"), [(1, [1, 1, 1]), (3, [1, 1, 0]), (5, [0, 0, 0])])
def test_initial_time_online_counts(held, on):
    dear = unit("g", 100, 80, p_min_mw=100, min_up_hours=5, on_initial=True, hours_initial=held)
    cost = 15_000 + 3000 * sum(on)
    check(one_bus([100] * 3, dear, SLACK), cost, cost, on)


def test_initial_output_must_ramp_down_before_a_stop():
    keys = {"ramp_down_mw_per_hour": 30, "shutdown_limit_mw": 40}
    dear = unit("g", 100, 80, p_min_mw=20, on_initial=True, p_initial_mw=100, **keys)
    plan = solved(one_bus([100] * 4, dear, SLACK)).planned
    assert plan.p_mw["g"].tolist() == pytest.approx([70, 40, 0, 0])
    assert sum(plan.costs.values()) == pytest.approx(20_000 + 30 * 110)


def test_start_up_and_shut_down_ramps():
    limits = {"startup_limit_mw": 30, "shutdown_limit_mw": 20, "min_up_hours": 5}
    g = unit("g", 100, 10, p_min_mw=20, ramp_up_mw_per_hour=25, ramp_down_mw_per_hour=40, **limits)
    cost = 50_000 / 2 - 40 * (30 + 55 + 80 + 60 + 20)
    plan = check(one_bus([100] * 5 + [0], g, SLACK), cost, cost)
    assert plan.p_mw["g"].tolist() == pytest.approx([30, 55, 80, 60, 20, 0])


def test_a_run_of_one_period_keeps_both_limits():
    g = unit("g", 100, 10, p_min_mw=10, startup_limit_mw=70, shutdown_limit_mw=40)
    check(one_bus([0, 100, 0], g, SLACK), 400 + 3000, 3400, [0, 1, 0])


@pytest.mark.parametrize(("offline", "price"), [(1, 100), (2, 100), (3, 300), (4, 300), (5, 900)])
@pytest.mark.parametrize("in_the_past", [0, 1])
def test_start_up_cost_follows_the_time_offline(offline, price, in_the_past):
    tiers = [(2, 100), (3, 300), (5, 900)]
    if in_the_past:
        g, demand = block_unit(startup_costs=tiers, hours_initial=1), [0] * (offline - 1) + [100]
    else:
        g, demand = block_unit(startup_costs=tiers, on_initial=True), [0] * offline + [100]
    assert check(one_bus(demand, g, SLACK), 1000 + price, 1000 + price).costs["startup"] == price


def test_zero_least_output_still_pays_for_no_load():
    # Online it costs 600 + 10 p against 50 p. The LP pays only p / 100 of the no-load cost.
    g = unit("g", 100, 10, no_load_cost_per_hour=600)
    plan = check(one_bus([10, 20, 0], g, SLACK), 500 + 800, 16 * 30, [0, 1, 0])
    assert plan.costs["no_load"] == 600


def test_idling_is_cheaper_than_stopping_and_starting_again():
    g = unit("g", 100, 10, no_load_cost_per_hour=100, startup_cost=70, shutdown_cost=40)
    check(one_bus([100, 0, 100], g, SLACK), 2370, 2370, [1, 1, 1])
    plan = check(one_bus([100, 0, 0, 100], g, SLACK), 2380, 2380, [1, 0, 0, 1])
    assert (plan.costs["startup"], plan.costs["shutdown"]) == (140, 40)


def test_cost_curve_is_used_up_to_the_price_of_the_next_unit():
    curve = [(10, 300), (40, 900), (70, 2100), (100, 3900)]  # 20, 40 and 60 a MWh
    g = ThermalUnit(name="g", p_min_mw=10, p_max_mw=100, cost_curve=curve)
    # At 25 MW the LP runs 25/40 of a unit at 40 MW, its cheapest point.
    plan = check(one_bus([25, 100], g, SLACK), 600 + 3600, 900 * 25 / 40 + 3600)
    assert plan.p_mw["g"].tolist() == pytest.approx([25, 70])


def test_quadratic_cost_is_exact_at_the_ends_of_its_chords():
    g = unit("g", 80, 2, cost_per_mw2h=0.1, must_run=True)
    check(one_bus([30, 35], g), 150 + (150 + 240) / 2, 345)


def test_reserve_lies_within_the_ramp():
    g = unit("g", 100, 10, on_initial=True, p_initial_mw=40, ramp_up_mw_per_hour=20)
    dear = unit("dear", 100, 50, must_run=True, reserve_up_max_mw=0)
    plan = check(one_bus([60], g, dear, reserve=Reserve(up_mw=15)), 450 + 750, 1200)
    assert plan.p_mw["g"].tolist() == pytest.approx([45])


def test_down_reserve_lifts_a_unit_above_its_least_output():
    dear = unit("g", 100, 80, p_min_mw=20, reserve_down_cost_per_mwh=2)
    rigid = unit("rigid", 100, 50, must_run=True, reserve_down_max_mw=0)
    # The LP needs only an eighth of the unit, and so of its least output.
    system = one_bus([100], dear, rigid, reserve=Reserve(down_mw=10))
    check(system, 5000 + 30 * 30 + 20, 5000 + 30 * 12.5 + 20)


@pytest.mark.parametrize("split", [1, 2, 4])
def test_the_length_of_a_period_does_not_change_the_cost(split):
    g = block_unit(
        min_down_hours=2,
        hours_initial=1,
        no_load_cost_per_hour=30,
        startup_costs=[(1, 100), (2, 200), (3, 700)],
    )
    system = one_bus([100] * 3 * split, g, SLACK, step_minutes=60 / split)
    assert solved(system).true_cost == pytest.approx(5000 + 2 * 1030 + 200)
