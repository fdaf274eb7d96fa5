"""A VPP's reserve must be deliverable under any pattern of calls."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import vstack

from support.fleets import batteries, cars, coolers, heat_led_chps
from support.offers import awkward_ders, single_bus_day
from support.systems import battery, small_case
from vppmodels import Chp, plant_block
from vppmodels.blocks.transmission.vpp_reserve import VppReserve
from vppmodels.case_studies.uc.moves import find_moves
from vppmodels.solvers.backends import solve
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.milp import Milp, solve_milp

MODELS = ("offer", "paper", "detailed")


def most_reserve(case, kind, up_prices, down_prices, energy_prices=None, units=12, sustained=None):
    """Output, up and down reserve by period, at the best profit."""
    model = pyo.ConcreteModel()
    vpp = model.vpp = plant_block(case, kind, units=units, exact=True)
    model.reserve = VppReserve(
        moves=find_moves(vpp), periods=range(len(up_prices)), sustained=sustained
    )
    parts = vpp.p, model.reserve.up, model.reserve.down
    prices = np.zeros(len(up_prices)) if energy_prices is None else energy_prices
    income = zip(parts, (prices, up_prices, down_prices), strict=True)
    profit = sum(float(price[t]) * part[t] for part, price in income for t in part)
    model.loss = pyo.Objective(expr=sum(vpp.cost.values()) - profit)
    assert solve(model).has_solution
    return np.array([[pyo.value(part[t]) for t in part] for part in parts])


def undeliverable(case, kind, outputs):
    """The outputs for which a fresh block, without any reserve rows, has no solution."""
    model = pyo.ConcreteModel()
    model.vpp = plant_block(case, kind, exact=True)
    compiled = compile_block(model, model.vpp.p.values(), relax_integers=True)
    program, failed = compiled.program, []
    binaries = np.flatnonzero([column.is_integer() for column in compiled.columns])
    matrix = vstack([program.matrix, compiled.output_matrix], format="csr")
    for output in outputs:
        wanted = output - compiled.output_offset
        held = replace(
            program,
            matrix=matrix,
            row_lower=np.append(program.row_lower, wanted - 1e-5),
            row_upper=np.append(program.row_upper, wanted + 1e-5),
        )
        if not solve_milp(Milp(held, np.zeros(matrix.shape[1]), 0, binaries, 1)).has_solution:
            failed.append(output)
    return failed


def called(p, up, down, patterns):
    return [p + np.where(calls > 0, calls * up, calls * down) for calls in np.array(patterns)]


@pytest.mark.parametrize("kind", MODELS)
def test_a_ramp_holds_when_an_up_call_follows_a_down_call(kind):
    # Copies of the block at all-up and all-down would each be flat, and allow the whole 2 MW.
    case = small_case(Chp(name="g", p_max_mw=2, ramp_mw_per_hour=0.5), periods=2)
    p, up, down = most_reserve(case, kind, [1, 1], [1, 1])
    assert (up + down).sum() == pytest.approx(1.0, abs=1e-4)
    assert not undeliverable(
        case, "detailed", called(p, up, down, list(product([-1, 1], repeat=2)))
    )


@pytest.mark.parametrize("kind", ["offer", "detailed"])
def test_a_battery_holds_only_the_energy_that_it_has(kind):
    # 1 MWh is stored and there is room for 1 more; a quarter is lost on the way out, half in.
    losses = {"charge_efficiency": 0.5, "discharge_efficiency": 0.75, "e_final_mwh": None}
    case = small_case(battery(power=5, **losses), load=0, periods=1)
    p, up, down = most_reserve(case, kind, [1], [1])
    assert (p + up, p - down) == (pytest.approx([0.75]), pytest.approx([-2.0]))


def test_energy_is_shared_between_the_periods():
    case = small_case(battery(power=5, e_final_mwh=None), load=0, periods=3)
    _, up, down = most_reserve(case, "detailed", [1, 1, 1], [1, 1, 1])
    assert (up + down).sum() == pytest.approx(2.0)


@pytest.mark.parametrize(
    ("kind", "seed"), [*product(["offer", "detailed"], range(3)), ("paper", 0)]
)
def test_every_pattern_of_calls_is_deliverable(kind, seed):
    rng = np.random.default_rng(seed)
    case = single_bus_day(awkward_ders(6, seed), 6)
    p, up, down = most_reserve(case, kind, *rng.uniform(5, 40, (2, 6)), rng.uniform(20, 80, 6))
    assert (up + down).sum() > 0.2
    corners = list(product([-1, 1], repeat=6))
    patterns = [*corners[::7], *rng.permutation(corners)[:10], *rng.uniform(-1, 1, (5, 6))]
    assert not undeliverable(case, kind, called(p, up, down, patterns))
    assert undeliverable(case, kind, called(p, up + 0.05, down + 0.05, patterns))


@pytest.mark.parametrize("fleet", [batteries, cars, coolers, heat_led_chps])
def test_grouped_ders_hold_reserve_that_they_can_deliver(fleet):
    rng = np.random.default_rng(0)
    case = single_bus_day(fleet(6, 8), 8)
    prices = (*rng.uniform(30, 60, (2, 8)), rng.uniform(60, 80, 8))
    p, up, down = most_reserve(case, "offer", *prices, units=2)
    assert (up + down).sum() > 0.004
    patterns = [np.ones(8), -np.ones(8), *rng.choice([-1, 1], (6, 8))]
    assert not undeliverable(case, "detailed", called(p, up, down, patterns))


def test_reserve_that_must_last_two_hours_is_held_all_day():
    case = small_case(battery(power=5, e_final_mwh=None), load=0, periods=6)
    _, up, down = most_reserve(case, "detailed", [1] * 6, [1] * 6, sustained=2)
    assert (up + down).sum() == pytest.approx(6 * 2.0 / 2)


@pytest.mark.parametrize(
    ("fleet", "kind"), [(batteries, "offer"), (coolers, "detailed"), (cars, "offer")]
)
def test_calls_within_the_stated_time_are_deliverable(fleet, kind):
    rng = np.random.default_rng(0)
    case = single_bus_day(fleet(3, 8), 8)
    prices = (*rng.uniform(30, 60, (2, 8)), rng.uniform(60, 80, 8))
    p, up, down = most_reserve(case, kind, *prices, sustained=2)
    assert (up + down).sum() > np.sum(most_reserve(case, kind, *prices)[1:])
    patterns = [rng.permutation([1, 1, -1, -1, 0, 0, 0, 0]) for _ in range(4)]
    patterns += [way * np.isin(range(8), mw.argsort()[-2:]) for way, mw in ((1, up), (-1, down))]
    patterns += [np.full(8, way / 4) for way in (1, -1)]
    assert not undeliverable(case, "detailed", called(p, up, down, patterns))
    assert undeliverable(case, "detailed", called(p, up, down, [np.ones(8), -np.ones(8)]))
