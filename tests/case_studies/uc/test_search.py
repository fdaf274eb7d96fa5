"""The time limit, progress, and the decomposition by unit."""

import numpy as np
import pyomo.environ as pyo
import pytest

import vppmodels as vm
from support.systems import START, battery, one_bus, small_case, triangle_with_vpp, unit
from vppmodels.case_studies.uc import relaxation, search
from vppmodels.case_studies.uc.tree import Tree
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.progress import show_progress
from vppmodels.solvers.backends import solve
from vppmodels.solvers.errors import TimeLimitError
from vppmodels.solvers.sifting import SiftingSolver


def fleet(count=30):
    rng = np.random.default_rng(0)
    units = [
        unit(f"g{i}", 50, price, p_min_mw=20, min_up_hours=2, no_load_cost_per_hour=idle)
        for i, (price, idle) in enumerate(rng.uniform([10, 50], [60, 300], (count, 2)).tolist())
    ]
    return one_bus((count * rng.uniform(10, 35, 5)).tolist(), *units, reserve=vm.Reserve(up_mw=40))


def test_the_decomposition_by_unit_reaches_the_bound_of_the_lp(monkeypatch):
    best = vm.solve_uc(vm.build_uc(fleet()), gap=1e-3).objective
    relaxed = vm.build_uc(fleet())
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    bound = solve(relaxed).objective
    monkeypatch.setattr(search, "_MANY_UNITS", 10)
    heard = []
    found = search.Search(
        vm.build_uc(fleet()), "highs", 0.01, Clock(None), lambda *n: heard.append(n)
    )
    assert found.run() == "optimal"
    bounds = [low for cost, low in heard if cost == np.inf]
    assert len(set(bounds)) > 3
    assert 0.999 * bound <= max(bounds) <= bound * (1 + 1e-9)
    assert 0.999 * best <= found.best.cost <= 1.01 * best


def like_units(seed):
    """Two sizes, and a fast reserve that takes more units than their energy does."""
    rng = np.random.default_rng(seed)
    units = [
        unit(
            f"g{i}",
            size,
            rng.uniform(10, 60),
            p_min_mw=0.4 * size,
            ramp_up_mw_per_hour=size,
            min_up_hours=2,
            no_load_cost_per_hour=rng.uniform(50, 300),
            startup_cost=rng.uniform(100, 900),
        )
        for i, size in enumerate([100] * 6 + [30] * 6)
    ]
    fast = vm.ReserveProduct(name="fast", mw=rng.uniform(20, 30), response_minutes=10)
    return one_bus(rng.uniform(120, 240, 3).tolist(), *units, reserve_products=[fast])


@pytest.mark.parametrize("seed", [0, 2])
def test_the_tree_with_units_at_rest_proves_the_solver_s_optimum(seed, monkeypatch):
    monkeypatch.setattr(relaxation, "_FEW_STATES", 0)
    best, clock = solve(vm.build_uc(like_units(seed)), gap=0).objective, Clock(None)
    lp = relaxation.Relaxation(vm.build_uc(like_units(seed)))
    tree = Tree(lp, root := lp.solve(*lp.bounds, clock), within=0)
    assert isinstance(lp.warm, SiftingSolver)
    assert root.cost < best - 1
    tree.dive(1e-3, clock)  # which must leave the open parts as they are
    while tree.bound < best - 1e-6:
        tree.raise_bound(np.inf, clock)
    assert tree.bound == pytest.approx(best)


@pytest.mark.parametrize("mostly", [0.0, 1.0])
def test_a_dive_with_vpps_held_or_free_reaches_the_gap(mostly, monkeypatch):
    best = vm.compute_uc(triangle_with_vpp(), scenarios=["detailed"], gap=0).table["objective"][0]
    monkeypatch.setattr(relaxation, "_FEW_STATES", 0)
    monkeypatch.setattr(relaxation, "_MOSTLY_VPPS", mostly)
    monkeypatch.setattr(search.Search, "_improve", None)  # no other MILP finds a schedule
    [found] = vm.compute_uc(
        triangle_with_vpp(), scenarios=["detailed"], gap=0.02
    ).scenarios.values()
    assert found.violations.empty
    assert found.solution.bound <= 1.0001 * best <= 1.03 * found.true_cost <= 1.06 * best


def test_units_stand_by_where_a_mixture_leaves_too_few_on():
    units = [unit(f"g{i}", 50, 10 + i, no_load_cost_per_hour=1) for i in range(30)]
    found = search.Search(vm.build_uc(one_bus([120], *units)), "highs", 0, Clock(None))
    found._round_up(np.zeros(len(found.lp.cost)))
    assert found.best.cost == pytest.approx(50 * 10 + 50 * 11 + 20 * 12 + 3)


def test_building_ends_at_the_time_limit():
    def never_ends(vpp):
        while True:
            sum(range(1000))

    system = one_bus([5] * 4, unit("g", 9, 1), vpps=[vm.Vpp(name="v", case=small_case(battery()))])
    with pytest.raises(TimeLimitError, match=r"time limit of 0\.3 s passed"):
        vm.compute_uc(system, time_limit=0.3, formulation=vm.Formulation(extend=never_ends))


def test_a_clock_that_has_not_run_out_interrupts_nothing_later():
    with Clock(0.2).enforced(TimeLimitError()):
        pass
    waiting = Clock(0.3)
    while waiting.left:
        sum(range(1000))
    assert waiting.used >= 0.3


def test_progress_shows_cost_and_gap(capsys):
    with show_progress():
        vm.compute_uc(fleet(12))
    assert "s: best cost " in capsys.readouterr().err


@pytest.mark.parametrize("scenario", ["detailed", "offer"])
@pytest.mark.parametrize("own", [True, False])
def test_a_vpp_keeps_the_constraints_of_its_formulation(scenario, own):
    def export_limit(vpp):
        vpp.export = pyo.Constraint(vpp.periods, rule=lambda _, t: vpp.p[t] <= 1.25)

    formulation = vm.Formulation(extend=export_limit)
    case = small_case(vm.Chp(name="chp", p_max_mw=5, cost_per_mwh=1))
    vpp = vm.Vpp(name="v", case=case, formulation=formulation if own else None)
    system = one_bus([9] * 4, unit("g", 20, 50), vpps=[vpp])
    result = vm.compute_uc(system, scenarios=[scenario], formulation=None if own else formulation)
    assert result.vpps["delivered_mw"].tolist() == pytest.approx([1.25] * 4, abs=1e-4)


def test_an_offer_that_is_already_made_refuses_a_formulation():
    vpp = vm.Vpp(name="v", offer=vm.compute_offer(small_case(battery())).offer)
    system = vm.System(time=vm.Time(start=START, periods=4), vpps=[vpp])
    with pytest.raises(vm.InputError, match="vpp 'v': offer: a formulation cannot"):
        vm.build_uc(system, formulation=vm.Formulation(extend=print))
