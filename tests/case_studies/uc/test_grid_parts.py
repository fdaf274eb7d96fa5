"""Storage, links, priced limits, interfaces, series, outages and islands, worked out by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest

import vppmodels as vm
from support.systems import START, one_bus, solved, triangle, unit
from vppmodels.solvers.backends import solve

CHEAP, DEAR = unit("cheap", 300, 10, bus="1"), unit("dear", 300, 50, bus="3")


def grid(demand, lines, *units, **keys):
    loads = [vm.Demand(name="d", bus="3", p_mw=demand)]
    time = vm.Time(start=START, periods=len(demand))
    return vm.System(time=time, lines=lines, units=units or (CHEAP, DEAR), loads=loads, **keys)


def changed(lines, name, **keys):
    return [vm.Line(**line.model_dump() | keys) if line.name == name else line for line in lines]


def store(**keys):
    sizes = {"e_max_mwh": 100, "charge_max_mw": 40, "discharge_max_mw": 40}
    return [vm.GridStorage(name="s", **sizes | keys)]


def arbitrage(minutes=60, **keys):
    """A cheap period, then a dear one."""
    return one_bus([50, 50], unit("g", 200, [10, 50]), storage=store(**keys), step_minutes=minutes)


def products(**keys):
    slow = unit("slow", 200, 10, ramp_up_mw_per_hour=60, on_initial=True)
    quick = unit("quick", 100, 50, no_load_cost_per_hour=70)
    fast = vm.ReserveProduct(name="fast", mw=4, response_minutes=5)
    spin = vm.ReserveProduct(**{"name": "spin", "mw": 6, "response_minutes": 10} | keys)
    return one_bus([100], slow, quick, reserve_products=[fast, spin])


def secure(emergency, **keys):
    """After the loss of either other line, 13 carries all that cheap gives."""
    lines = changed(triangle(), "13", limit_mw=90, emergency_limit_mw=emergency)
    return grid([120], lines, security=vm.Security(outages="all"), **keys)


LINK = vm.Link(name="dc", from_bus="1", to_bus="3", p_max_mw=30)
LOSSY = vm.Link(name="dc", from_bus="1", to_bus="3", p_max_mw=30, p_min_mw=0, efficiency=0.9)
EXPORT = {"name": "north", "lines": {"12": 1, "13": 1}, "max_mw": 70}
PAID = vm.WindFarm(name="w", p_max_mw=100, cost_per_mwh=-20)
CASES = {
    "store": (arbitrage(), 900 + 500),
    "store, half hours": (arbitrage(30), 700),
    "efficiencies": (arbitrage(charge_efficiency=0.9, discharge_efficiency=0.5), 900 + 32 * 50),
    "standing loss": (arbitrage(loss_per_hour=0.25), 900 + 20 * 50),
    "final floor": (arbitrage(e_final_mwh=30), 900 + 40 * 50),
    "least rate": (arbitrage(charge_max_mw=20, discharge_min_mw=25), 3000),
    "ramp": (arbitrage(charge_ramp_up_mw_per_hour=15), 650 + 35 * 50),
    "inflow": (arbitrage(charge_max_mw=0, inflow_mw=[200, 0], spill_cost_per_mwh=1), 660),
    "cyclic": (one_bus([50, 50], unit("g", 200, [50, 10]), storage=store(cyclic=True)), 1400),
    "no burning": (
        one_bus([10], wind=[PAID], storage=store(e_max_mwh=0, charge_efficiency=0.5)),
        -200,
    ),
    "burning": (
        one_bus(
            [10], wind=[PAID], storage=store(e_max_mwh=0, charge_efficiency=0.5, simultaneous=True)
        ),
        -600,
    ),
    "shedding": (
        one_bus([130], unit("g", 100, 10), penalties=vm.Penalties(shedding_per_mwh=500)),
        16_000,
    ),
    "surplus": (
        one_bus(
            [30], unit("g", 99, 10, p_min_mw=50, must_run=True), penalties={"surplus_per_mwh": 7}
        ),
        640,
    ),
    "shortfall": (
        one_bus([90], unit("g", 100, 10), reserve=vm.Reserve(up_mw=25, shortfall_cost_per_mwh=40)),
        1500,
    ),
    "products within the ramp": (products(), 1000),
    "products beyond the ramp": (products(mw=7), 1070),
    "product's providers": (products(providers=["quick"]), 1070),
    "product's shortfall": (products(mw=7, shortfall_cost_per_mwh=30), 1030),
    "overload": (grid([120], triangle(60), penalties={"overload_per_mwh": 15}), 1200 + 20 * 15),
    "link": (grid([150], triangle(60), links=[LINK]), 1200 + 30 * 50),
    "islands": (grid([100], [], links=[LOSSY]), 300 + 73 * 50),
    "island without a link": (grid([100], [], buses=["1", "3"]), 5000),
    "interface": (grid([100], triangle(), interfaces=[EXPORT]), 700 + 1500),
    "soft interface": (
        grid([100], triangle(), interfaces=[EXPORT | {"overload_cost_per_mwh": 5}]),
        1150,
    ),
    "limit on plants": (
        grid([100], triangle(), interfaces=[{"name": "n", "plants": {"dear": 2}, "min_mw": 40}]),
        800 + 1000,
    ),
    "rating by period": (grid([120, 120], triangle([60, 80])), 2400 + 1200),
    "rating of 0": (grid([120], triangle(0)), 1200),
    "line outage": (
        grid([90, 90], changed(triangle(60), "12", in_service=[True, False])),
        900 + 2100,
    ),
    "series capacitor": (grid([120], changed(triangle(20), "23", reactance_pu=-0.05)), 600 + 3000),
    "N-1": (secure(100), 1000 + 1000),
    "N-1 at the normal limit": (secure(None), 900 + 1500),
    "N-1, one overload": (secure(100, penalties={"overload_per_mwh": 15}), 1200 + 20 * 15),
    "N-1, each outage paid": (
        secure(100, penalties={"outage_overload_per_mwh": 15}),
        1200 + 40 * 15,
    ),
    "unit outage": (
        grid([50, 50], triangle(), unit("g", 99, 10, bus="1", status=["off", "free"]), DEAR),
        3000,
    ),
    "derating": (grid([50, 50], triangle(), unit("g", [20, 99], 10, bus="1"), DEAR), 1700 + 500),
    "ramp as the least output moves": (
        grid(
            [10, 90],
            triangle(),
            unit("g", 99, 10, bus="1", p_min_mw=[0, 25], ramp_up_mw_per_hour=20),
            DEAR,
        ),
        100 + 300 + 3000,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_that_found_by_hand(name):
    system, cost = CASES[name]
    result = solved(system, lazy_lines=True)
    assert (result.solution.objective, result.true_cost) == pytest.approx((cost, cost))
    assert solve(vm.build_uc(system)).objective == pytest.approx(cost)  # with all written out


@pytest.mark.parametrize(
    ("planned", "judged", "limit"),
    [
        ("store", "efficiencies", "energy balance"),
        ("store", "final floor", "final energy"),
        ("store", "ramp", "charge ramp up"),
        ("store", "least rate", "greatest charge"),
        ("efficiencies", "least rate", "least discharge"),
        ("burning", "no burning", "charge and discharge"),
        ("products within the ramp", "products beyond the ramp", "reserve product"),
        ("products within the ramp", "product's providers", "reserve product"),
        ("product's shortfall", "products beyond the ramp", "reserve shortfall not allowed"),
        ("soft interface", "interface", "overload not allowed"),
        ("limit on plants", "interface", "interface limit"),
        ("N-1", "N-1 at the normal limit", "emergency limit"),
        ("N-1, one overload", "N-1, each outage paid", "emergency limit"),
    ],
)
def test_a_schedule_of_a_looser_system_is_caught(planned, judged, limit):
    found = vm.validate_commitment(
        vm.as_system(CASES[judged][0]), solved(CASES[planned][0]).planned
    )
    assert limit in set(found["limit"])


@pytest.mark.parametrize(
    ("name", "table", "limit"),
    [
        ("link", "link_mw", "link limit"),
        ("islands", "link_mw", "power balance"),
        ("shedding", "shed_mw", "shed load"),
        ("inflow", "spill_mw", "spill"),
        ("store", "energy_mwh", "greatest energy"),
    ],
)
def test_a_table_that_is_too_large_is_caught(name, table, limit):
    plan = solved(CASES[name][0]).planned
    wrong = replace(plan, **{table: getattr(plan, table) + 150})
    assert limit in set(vm.validate_commitment(vm.as_system(CASES[name][0]), wrong)["limit"])


def test_what_gives_way_is_reported():
    result = vm.compute_uc(CASES["shedding"][0])
    assert result.relaxed[["kind", "mw"]].to_numpy().tolist() == [["shed load", pytest.approx(30)]]
    assert "30 MWh of shed load" in result.files()["report.html"]


def test_outage_factors_and_phase_shifters_agree_with_pandapower():
    rng, net = np.random.default_rng(1), pp.create_empty_network(sn_mva=100)
    injections = rng.normal(0, 30, 5)
    pp.create_sgens(net, pp.create_buses(net, 5, 100), injections)
    pp.create_ext_grid(net, 0)
    lines = [vm.Line(name="t", from_bus=0, to_bus=2, reactance_pu=0.1, shift_degrees=4)]
    pp.create_transformer_from_parameters(net, 0, 2, 100, 100, 100, 0, 10, 0, 0, shift_degree=4)
    for k, (a, b) in enumerate([(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)]):
        pp.create_line_from_parameters(net, a, b, 1, 0, 5 + k, 0, 1)
        lines.append(vm.Line(name=k, from_bus=a, to_bus=b, reactance_pu=(5 + k) / 100))
    [dc] = vm.as_system(grid([0], lines)).grids
    flows = dc.flows(injections[:, None])[:, 0]
    lost, factors = dc.outage_factors(np.arange(1, 6))
    assert lost.tolist() == [1, 2, 3, 4]  # the last line is the only path to its bus
    net.line.loc[1, "in_service"] = False
    pp.rundcpp(net)
    expected = [*net.res_trafo["p_hv_mw"], *net.res_line["p_from_mw"].fillna(0)]
    assert flows + factors[:, 1] * flows[2] == pytest.approx(expected, abs=1e-6)


def test_an_outage_that_splits_the_grid_is_refused():
    with pytest.raises(vm.InputError, match="loss of line '12' would split"):
        vm.as_system(grid([1], triangle()[:2], security={"outages": ["12"]}))


def test_a_dual_suffix_is_filled():
    model = vm.build_uc(one_bus([80], unit("coal", 100, 20), unit("gas", 100, 45)))
    model.cap = pyo.Constraint(expr=model.unit["coal"].p[0] <= 50)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    vm.solve_uc(model)
    assert model.dual[model.cap] == pytest.approx(-25)
    assert model.dual[model.network.bus_balance[0, 0]] == pytest.approx(45)
