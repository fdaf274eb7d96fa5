"""Kinds that the package has never seen, through every study."""

import ast
from dataclasses import replace

import numpy as np
import pytest

import vppmodels as vm
from support.single_bus import assert_corners, box, normal_errors
from support.spur import spur
from support.systems import START, one_bus, unit
from vppmodels.testing import check_der, check_step_length
from vppmodels.validators.dispatch import DispatchValidator

TIME = vm.Time(start=START, periods=4)
DEPOT = {"arrival_hour": 1, "departure_hour": 3.5, "energy_due_mwh": 1.5, "capacity_mwh": 2}


@pytest.fixture
def buses(ev_fleet):
    return ev_fleet(name="buses", p_min_mw=-1, q_min_mvar=0, q_max_mvar=0, **DEPOT)


@pytest.fixture
def engine(digester):
    return digester(name="gas", chart=box(0, 1, -1, 1), gas_mwh=1.2, cost_per_mwh=20, wear_per_mw=2)


def alone(der):
    return vm.Case(time=TIME, ders=[der])


def commit(case, demand, scenarios=("offer", "detailed", "paper")):
    """Against a unit of 5 MW at 10 a MWh and a larger one at 100."""
    units = unit("base", 5, 10), unit("peak", 50, 100)
    system = one_bus(demand, *units, vpps=[vm.Vpp(name="vpp", case=case)])
    result = vm.compute_uc(system, scenarios=scenarios, gap=0)
    assert all(scenario.violations.empty for scenario in result.scenarios.values())
    return result.scenarios


def test_the_ev_fleet_is_short_and_uses_only_public_names(examples):
    source = (examples / "ev_fleet.py").read_text()
    assert len(source.splitlines()) <= 60
    nodes = list(ast.walk(ast.parse(source)))
    ours = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("vppmodels")]
    assert [node.module for node in ours] == ["vppmodels"]
    assert {alias.name for alias in ours[0].names} <= set(vm.__all__)
    assert not [n.attr for n in nodes if isinstance(n, ast.Attribute) and n.attr.startswith("_")]


def test_both_kinds_pass_the_checks(buses, engine):
    check_der(buses, vm.Horizon.of(4))
    check_step_length(buses, vm.Horizon.of(4))
    check_der(engine, vm.Horizon.of(4, 0.75))


def test_ev_range_follows_arrival_and_departure(buses):
    result = vm.compute_pfr(alone(buses))
    ranges = [result.polygon(t).p_range for t in range(4)]
    np.testing.assert_allclose(ranges, [(0, 0), (-1, 0), (-1, 0), (-0.5, 0)], atol=1e-9)


@pytest.mark.parametrize("method", ["certified", "targeted", "paper"])
def test_ev_time_coupling_holds_the_energy_due(buses, method):
    result = vm.compute_tcf(alone(buses), method=method)
    assert result.status == "proved"
    assert result.bounds.e_min == pytest.approx([0, -1, -2, -2], abs=1e-4)
    assert result.bounds.e_max == pytest.approx([0, 0, -1, -1.5], abs=1e-4)


def test_the_dual_finds_the_energy_that_too_wide_bounds_leave_uncharged(buses):
    bounds = vm.compute_tcf(alone(buses)).bounds
    free = {"ramp_down": np.full(3, -9.0), "ramp_up": np.full(3, 9.0), "e_max": np.zeros(4)}
    found = vm.build_tcf_problem(alone(buses), replace(bounds, **free)).solve()
    assert (found.lower, found.upper) == pytest.approx((1.5, 1.5), abs=1e-5)


def test_ev_cost_curve_spans_its_range(buses):
    table = vm.compute_cost(alone(buses.model_copy(update={"cost_per_mwh": -4})), periods=[3]).table
    np.testing.assert_allclose(table[["p_mw", "cost_per_hour"]], [(-0.5, 2), (0, 0)], atol=1e-6)


@pytest.mark.parametrize("model", ["offer", "paper", "detailed"])
def test_ev_charges_in_the_cheapest_hours_that_it_is_there(buses, model):
    result = vm.self_schedule(alone(buses), [1, 50, 30, 10], model=model)
    assert result.dispatch.met
    assert result.dispatch.table["p_mw"].tolist() == pytest.approx([0, 0, -1, -0.5], abs=1e-5)


def test_a_schedule_that_leaves_the_vehicles_short_is_refused(buses):
    result = vm.disaggregate(alone(buses), [0, -0.5, -0.5, 0])
    assert not result.met
    assert result.delivered[:, 0].sum() == pytest.approx(-1.5)


def test_an_offer_groups_many_fleets_into_few_units(ev_fleet):
    fleets = [
        ev_fleet(name=f"f{k}", p_min_mw=-1 - k / 10, **DEPOT | {"arrival_hour": k % 2})
        for k in range(6)
    ]
    case = vm.Case(time=TIME, ders=fleets)
    result = vm.compute_offer(case, units=3)
    assert len(result.offer.units) <= 3 and not result.held
    assert vm.self_schedule(case, [1, 50, 30, 10], units=3).dispatch.met


def test_unit_commitment_charges_the_fleet_off_peak(buses):
    for scenario in commit(alone(buses), (2, 6, 4, 4.5)).values():
        assert scenario.der_dispatch["p_mw"].tolist() == pytest.approx([0, 0, -1, -0.5], abs=1e-5)
        assert scenario.true_cost == pytest.approx(10 * (2 + 5 + 5 + 5) + 100, abs=1e-3)


def test_own_rows_within_a_period_shape_the_range(engine):
    assert_corners(vm.compute_pfr(alone(engine)).polygon(2), [(0, -1), (1, -1), (1, 1), (0, 0)])


def test_own_coupling_rows_reach_the_dual(engine):
    # Full output in all four periods overshoots the gas by 0.8 in each pair.
    found = vm.build_tcf_problem(alone(engine), wide_bounds()).solve()
    assert (found.lower, found.upper) == pytest.approx((1.6, 1.6), abs=1e-5)


def wide_bounds():
    ramp, hours = np.ones(3), np.arange(1.0, 5)
    return vm.TrajectoryBounds(1.0, np.zeros(4), np.ones(4), -ramp, ramp, 0 * hours, hours)


@pytest.mark.parametrize("method", ["certified", "targeted", "paper"])
def test_own_coupling_rows_give_a_deliverable_set(engine, method):
    result = vm.compute_tcf(alone(engine), method=method)
    assert result.status == "proved"
    assert (result.bounds.p_max - result.bounds.p_min).sum() > 0.8
    assert vm.build_tcf_problem(alone(engine), result.bounds).solve().upper <= 1e-4


@pytest.mark.parametrize("model", ["offer", "detailed"])
def test_own_rows_and_costs_reach_the_schedule(engine, model):
    result = vm.self_schedule(alone(engine), [100, 30, 100, 0], model=model)
    assert result.dispatch.table["p_mw"].tolist() == pytest.approx([1, 0.2, 1, 0], abs=1e-5)
    assert result.claimed_cost == pytest.approx(20 * 2.2 + 2 * 2.6, abs=1e-3)
    assert result.dispatch.cost == pytest.approx(result.claimed_cost, abs=1e-3)


def test_own_rows_and_costs_reach_unit_commitment(engine):
    for scenario in commit(alone(engine), (6, 6, 2, 2), ("offer", "detailed")).values():
        # The gas covers 1.2 of the 2 MWh above the base unit, and it wears least at 0.6 + 0.6,
        # or wherever the one step down to 0 costs as much.
        assert scenario.der_dispatch["p_mw"][:2].sum() == pytest.approx(1.2, abs=1e-5)
        assert scenario.true_cost == pytest.approx(140 + 80 + 24 + 1.2, abs=1e-3)


def test_own_kinds_and_loads_share_a_feeder_under_uncertainty(tmp_path, ev_fleet, digester):
    at = {"bus": "end"}
    building = {"indoor_min_c": 21, "indoor_max_c": 25, "indoor_initial_c": 24, "outdoor_c": 32}
    building |= {"time_constant_hours": 5, "kelvin_per_mwh": 10, "power_factor": 0.95}
    ders = [
        ev_fleet(name="buses", p_min_mw=-1, **DEPOT, **at),
        digester(name="gas", p_max_mw=1, gas_mwh=1.5, cost_per_mwh=20, balanced=False, **at),
        vm.Hvac(name="chiller", demand_mw=0.4, **building, **at),
        vm.ShiftableLoad(name="pump", demand_mw=0.2, shiftable_share=1, shift_max_mwh=0.3, **at),
        vm.CurtailableLoad(
            name="mill", demand_mw=0.3, profile="load", curtailment_cost_per_mwh=60, **at
        ),
    ]
    case = vm.Case(
        time=TIME,
        network=spur(tmp_path, v_min_pu=0.965),
        profiles=vm.Profiles(values={"load": (0.6, 1, 0.9, 0.7)}),
        uncertainty=normal_errors(0.9, load=0.03),
        ders=ders,
    )
    plant = vm.as_plant(case)
    result = vm.evaluate(plant, report=False)
    assert not result.faults and result.tcf.status == "proved"
    assert set(result.pfr.dispatch["der"]) == {der.name for der in ders}
    schedule = vm.self_schedule(plant, [90, 10, 20, 70])
    assert schedule.dispatch.met
    assert schedule.claimed_cost >= schedule.dispatch.cost - 1e-4
    linear = vm.disaggregate(plant, schedule.planned, model="linear")
    validator = DispatchValidator(plant)
    assert validator.violations(linear.set_points, schedule.planned, tolerance=1e-5) == []
    assert validator.cost(linear.set_points) == pytest.approx(linear.cost, abs=1e-4)
    scenarios = commit(case, (2, 2, 6, 2), ("offer", "detailed"))
    assert scenarios["offer"].undelivered_mwh == 0
    assert scenarios["offer"].true_cost >= scenarios["detailed"].true_cost - 1
