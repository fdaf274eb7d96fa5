"""Errors end at what a farm can give, and a curtailed farm passes on its part of them."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.sampling import sampled_risks
from support.systems import START, one_bus, solved, unit, windy_triangle
from vppmodels.blocks.transmission.lines import Transmission
from vppmodels.blocks.transmission.reserves import Reserves
from vppmodels.blocks.transmission.thermal import Thermal
from vppmodels.solvers.backends import solve

Z95 = norm.ppf(0.95)
PRICES = {"reserve_up_cost_per_mwh": 1, "reserve_down_cost_per_mwh": 1}


def wind(forecast, deviation=0.2, bus="1"):
    gmm = vm.Gmm(profiles=["w"], weights=[1], means=[[0]], covariances=[[[deviation**2]]])
    return {
        "wind": [vm.WindFarm(name="w", bus=bus, p_max_mw=200, profile="w")],
        "profiles": vm.Profiles(values={"w": [forecast]}),
        "uncertainty": vm.SystemUncertainty(gmm=gmm),
    }


@pytest.mark.parametrize(("forecast", "up", "down"), [(0.1, 20, 40 * Z95), (0.95, 40 * Z95, 10)])
def test_reserve_ends_at_no_wind_and_at_the_rating(forecast, up, down):
    plan = solved(one_bus([400], unit("g", 500, 30, **PRICES), **wind(forecast))).planned
    held = plan.reserve_up_mw.loc[0, "g"], plan.reserve_down_mw.loc[0, "g"]
    assert held == pytest.approx((up, down), rel=1e-3)


def test_a_farm_is_curtailed_until_its_errors_fit_the_reserve():
    g = unit("g", 500, 30, reserve_up_max_mw=8, **PRICES)
    result = vm.compute_uc(one_bus([400], g, **wind(0.5, 0.1)), gap=0)
    assert result.wind["p_mw"][0] == pytest.approx(100 * 8 / (20 * Z95))
    assert result.reserves["up_required_mw"][0] == pytest.approx(8)


def test_a_farm_behind_a_weak_line_is_curtailed_until_its_errors_fit_the_line():
    system = vm.System(
        time=vm.Time(start=START, periods=1),
        lines=[vm.Line(name="weak", from_bus="1", to_bus="2", reactance_pu=0.1, limit_mw=15)],
        units=[unit("g", 500, 30, bus="2")],
        loads=[vm.Demand(name="d", bus="2", p_mw=300)],
        **wind(0.5, 0.1),
    )
    assert solved(system).planned.p_mw.loc[0, "w"] == pytest.approx(15 * 100 / (100 + 20 * Z95))


def test_a_shortfall_at_a_price_also_covers_errors():
    g = unit("g", 500, 30, reserve_up_max_mw=8)
    system = one_bus([400], g, reserve=vm.Reserve(shortfall_cost_per_mwh=2), **wind(0.5, 0.1))
    assert solved(system).planned.shortfall_mw["up"][0] == pytest.approx(20 * Z95 - 8)


def test_each_island_balances_its_own_errors():
    units = [unit("here", 500, 30, bus="1", **PRICES), unit("there", 500, 10, bus="2")]
    keys = {
        "time": vm.Time(start=START, periods=1),
        "links": [vm.Link(name="dc", from_bus="1", to_bus="2", p_max_mw=500)],
        "loads": [vm.Demand(name="d", bus="2", p_mw=300)],
        **wind(0.5, 0.02),
    }
    assert solved(vm.System(units=units, **keys)).planned.participation.loc[0].tolist() == [1, 0]
    with pytest.raises(vm.InputError, match="its island has no unit"):
        vm.as_system(vm.System(units=units[1:], **keys))


@pytest.mark.parametrize("seed", range(4))
def test_fresh_samples_keep_the_risk_when_farms_are_curtailed_unequally(seed):
    rng, base = np.random.default_rng(seed), windy_triangle()
    farms = [vm.WindFarm(name=f.name, bus=f.bus, profile=f.name, p_max_mw=250) for f in base.wind]
    forecasts = {farm.name: rng.uniform(0.02, 0.98, 4).tolist() for farm in farms}
    system = vm.as_system(windy_triangle(wind=farms, profiles=vm.Profiles(values=forecasts)))
    plan = solved(system, lazy_lines=True).planned
    passed = np.array([plan.p_mw[farm.name] / system.available(farm) for farm in farms])
    assert np.ptp(passed, axis=0).max() > 0.1
    risks = sampled_risks(system, plan, 100_000)
    for kind, asked in (("reserve_up", 0.05), ("reserve_down", 0.05), ("line", 0.1)):
        assert asked - 0.01 < risks[kind] < asked + 0.004, kind


def test_the_blocks_alone_take_every_farm_as_never_curtailed():
    system = vm.as_system(one_bus([400], unit("g", 500, 30, **PRICES), **wind(0.5, 0.1)))
    m = pyo.ConcreteModel()
    m.unit = Thermal(["g"], units={"g": system.data.units[0]}, horizon=system.horizon)
    m.reserves = Reserves(system=system, plants=dict(m.unit))
    supply, shares = [("1", m.unit["g"].p)], [("1", {0: m.reserves.share["g", 0]})]
    m.network = Transmission(system=system, supply=supply, shares=shares)
    m.cost = pyo.Objective(expr=sum(m.unit["g"].costs.values()))
    assert solve(m).objective == pytest.approx(400 * 30 + 2 * 20 * Z95)


def test_shutting_a_farm_that_offsets_another_raises_the_small_need_alone():
    """Together they never exceed their forecast; `b` alone may, by its 4 MW to the rating."""
    gmm = vm.Gmm(
        profiles=["a", "b"], weights=[1], means=[[-0.4, 0]], covariances=[np.eye(2) * 0.01]
    )
    system = vm.System(
        time=vm.Time(start=START, periods=1),
        lines=[vm.Line(name="weak", from_bus="1", to_bus="2", reactance_pu=0.1, limit_mw=1e-3)],
        units=[unit("g", 500, 30, bus="2", **PRICES)],
        loads=[vm.Demand(name="d", bus="2", p_mw=400)],
        wind=[vm.WindFarm(name=n, bus=b, p_max_mw=200, profile=n) for n, b in ("a1", "b2")],
        profiles=vm.Profiles(values={"a": [1.0], "b": [0.98]}),
        uncertainty=vm.SystemUncertainty(gmm=gmm),
    )
    plan = solved(system).planned
    assert plan.p_mw.loc[0, "b"] == pytest.approx(196)
    assert plan.reserve_down_mw.loc[0, "g"] == pytest.approx(4, rel=0.03)
