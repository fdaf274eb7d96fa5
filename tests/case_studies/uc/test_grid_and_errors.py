"""Flows, prices and chance constraints."""

import numpy as np
import pandapower as pp
import pytest
from scipy.stats import norm

from support.sampling import sampled_risks
from support.systems import START, one_bus, solved, triangle, unit, windy_triangle
from vppmodels import (
    Demand,
    Gmm,
    Line,
    Profiles,
    Reserve,
    System,
    SystemUncertainty,
    Time,
    WindFarm,
    as_system,
)

Z95 = norm.ppf(0.95)


def gaussian(deviation, name="wind"):
    gmm = Gmm(profiles=[name], weights=[1], means=[[0]], covariances=[[[deviation**2]]])
    return SystemUncertainty(gmm=gmm)


def congested(limit, step_minutes=60):
    return System(
        time=Time(start=START, periods=2, step_minutes=step_minutes),
        lines=triangle(limit),
        units=[unit("cheap", 300, 10, bus="1"), unit("dear", 300, 30, bus="2", must_run=True)],
        loads=[Demand(name="d", bus="3", p_mw=[90, 150])],
    )


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("minutes", [60, 15])
def test_a_congested_line_splits_the_prices(lazy, minutes):
    # Line 13 carries 2/3 of cheap and 1/3 of dear. One more MW at bus 3 is 2 dear less 1 cheap.
    result = solved(congested(80, minutes), lazy_lines=lazy)
    assert result.planned.p_mw.to_numpy() == pytest.approx(np.array([[90, 0], [90, 60]]))
    assert result.planned.flow_mw.loc[1].tolist() == pytest.approx([10, 70, 80])
    assert result.solution.objective == pytest.approx((900 + 2700) * minutes / 60)
    prices = result.solution.prices_per_mwh.to_numpy()
    assert prices == pytest.approx(np.array([[10, 10, 10], [10, 30, 50]]))


def test_transfer_factors_agree_with_pandapower():
    rng = np.random.default_rng(0)
    ends = [(int(rng.integers(b)), b) for b in range(1, 12)] + [(7, 2), (3, 9), (3, 9), (11, 0)]
    reactances, injections = rng.uniform(0.02, 0.3, len(ends)), rng.normal(0, 30, 12)
    net = pp.create_empty_network()
    pp.create_sgens(net, pp.create_buses(net, 12, 100), injections)
    pp.create_ext_grid(net, 0)
    lines = []
    for k, ((a, b), x) in enumerate(zip(ends, reactances, strict=True)):
        pp.create_line_from_parameters(net, a, b, 1, 0, x, 0, 1)
        lines.append(Line(name=k, from_bus=a, to_bus=b, reactance_pu=x))
    pp.rundcpp(net)
    system = System(time=Time(start=START, periods=1), lines=lines, units=[unit("g", 1, 1, bus=0)])
    assert as_system(system).ptdf @ injections == pytest.approx(net.res_line["p_from_mw"].tolist())


def test_wind_is_curtailed_at_its_penalty_and_sets_a_negative_price():
    farm = WindFarm(name="w", p_max_mw=[80, 30], p_min_mw=10, curtailment_cost_per_mwh=7)
    result = solved(one_bus([60, 60], unit("g", 100, 10, p_min_mw=20, must_run=True), wind=[farm]))
    assert result.planned.costs["curtailment"] == pytest.approx(7 * 40)
    assert result.solution.prices_per_mwh["1"].tolist() == pytest.approx([-7, 10])


def test_reserve_covers_the_quantile_and_the_rest_is_expected_curtailment():
    g = unit("g", 200, 10, reserve_up_cost_per_mwh=3, reserve_down_cost_per_mwh=2)
    system = one_bus(
        [150, 150],
        g,
        wind=[WindFarm(name="w", p_max_mw=100, profile="wind", curtailment_cost_per_mwh=20)],
        profiles=Profiles(values={"wind": [0.5, 0]}),
        uncertainty=gaussian(0.1),
        reserve=Reserve(up_mw=5),
    )
    result = solved(system)
    assert result.planned.reserve_up_mw["g"].tolist() == pytest.approx([5 + 10 * Z95, 5])
    assert result.planned.reserve_down_mw["g"].tolist() == pytest.approx([10 * Z95, 0])
    spill = 10 * (norm.pdf(Z95) - Z95 * 0.05)
    assert result.delivered.costs["expected_curtailment"] == pytest.approx(20 * spill)


def test_a_high_penalty_buys_more_down_reserve():
    # Reserve is bought until the chance of a surplus beyond it is its price over the penalty.
    system = one_bus(
        [150],
        unit("g", 200, 10, reserve_down_cost_per_mwh=2),
        wind=[WindFarm(name="w", p_max_mw=100, profile="wind", curtailment_cost_per_mwh=200)],
        profiles=Profiles(values={"wind": [0.5]}),
        uncertainty=gaussian(0.1),
    )
    assert solved(system).planned.reserve_down_mw.loc[0, "g"] == pytest.approx(23.3, abs=1.0)


def test_a_load_may_have_an_error_too():
    gmm = Gmm(profiles=["d"], weights=[1], means=[[0.05]], covariances=[[[0.01]]])
    system = System(
        time=Time(start=START, periods=1),
        profiles=Profiles(values={"d": [1.0]}),
        uncertainty=SystemUncertainty(gmm=gmm),
        units=[unit("g", 200, 10, reserve_up_cost_per_mwh=1, reserve_down_cost_per_mwh=1)],
        loads=[Demand(name="d", p_mw=100, profile="d")],
    )
    plan = solved(system).planned
    assert plan.reserve_up_mw.loc[0, "g"] == pytest.approx(10 * Z95 + 5)
    assert plan.reserve_down_mw.loc[0, "g"] == pytest.approx(10 * Z95 - 5)


@pytest.mark.parametrize(("price", "share", "flow"), [(5, 1, 100), (25, 0, 100 - 10 * Z95)])
def test_the_line_margin_follows_who_balances_the_wind(price, share, flow):
    """Balanced beside the farm, its error never reaches the line, which frees 20 a MW."""
    near = unit("near", 300, 10, bus="a", reserve_up_cost_per_mwh=price)
    system = System(
        time=Time(start=START, periods=1),
        profiles=Profiles(values={"wind": [0.5]}),
        uncertainty=gaussian(0.1),
        lines=[Line(name="ab", from_bus="a", to_bus="B", reactance_pu=0.1, limit_mw=100)],
        units=[near, unit("far", 300, 30, bus="b")],
        wind=[WindFarm(name="w", bus="A", p_max_mw=100, profile="wind")],
        loads=[Demand(name="d", bus="b", p_mw=200)],
    )
    plan = solved(system).planned
    assert plan.participation.loc[0, "near"] == pytest.approx(share, abs=1e-6)
    assert plan.flow_mw.loc[0, "ab"] == pytest.approx(flow)


def test_sampled_errors_break_limits_as_often_as_asked_and_no_more():
    system = as_system(windy_triangle())
    risks = sampled_risks(system, solved(system).planned, 100_000)
    for kind, asked in (("reserve_up", 0.05), ("reserve_down", 0.05), ("line", 0.1)):
        error = 4 * np.sqrt(asked * (1 - asked) / 100_000)
        assert asked - 0.01 < risks[kind] < asked + error, kind


def test_lazy_lines_reach_the_same_optimum():
    costs = [solved(windy_triangle(), lazy_lines=lazy).true_cost for lazy in (False, True)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-4)  # each has its own tangents
