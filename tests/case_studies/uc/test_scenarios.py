"""The five ways of scheduling a VPP, and what each truly costs."""

import numpy as np
import pyomo.environ as pyo
import pytest

from support.spur import spur
from support.systems import (
    START,
    battery,
    one_bus,
    small_case,
    solved,
    triangle_with_vpp,
    unit,
    windy_triangle,
)
from vppmodels import (
    Case,
    Chp,
    InputError,
    Profiles,
    Time,
    Vpp,
    build_uc,
    compute_offer,
    compute_uc,
    disaggregate,
    read_uc,
    solve_uc,
)
from vppmodels.case_studies.uc.search import Search
from vppmodels.solvers.errors import TimeLimitError


def peaky(*, tariff=20.0, **vpp):
    """Power costs 10 in the first two periods and 50 in the last two."""
    chp = Chp(name="chp", p_max_mw=1, cost_per_mwh=30)
    vpp = {"case": small_case(chp, battery(discharge_cost_per_mwh=2))} | vpp
    return one_bus(
        [50, 50, 200, 200],
        unit("base", 100, 10),
        unit("peak", 300, 50),
        vpps=[Vpp(name="v", count=10, **vpp)],
        flat_tariff_per_mwh=tariff,
    )


# The VPPs' load is 20 MW. CHP saves 20 a MWh at the peak; 10 MWh stored save 38 each.
IDLE = 2 * 700 + 2 * (1000 + 6000)
BEST = IDLE - 20 * 20 - 38 * 10
PASSIVE = IDLE + 20 * 20 - 20 * 20


@pytest.fixture(scope="module")
def result():
    return compute_uc(peaky(), gap=0)


def test_true_costs_by_hand(result):
    costs = result.table.set_index("scenario")["true_cost"]
    assert list(costs.index) == ["paper", "passive", "flat_tariff", "offer", "detailed"]
    expected = {"passive": PASSIVE, "flat_tariff": IDLE, "offer": BEST, "detailed": BEST}
    assert costs.drop("paper").to_dict() == pytest.approx(expected)
    assert result.offer_share == pytest.approx(1)
    assert not result.table["violations"].any()


def test_the_papers_cost_curve_takes_stored_energy_for_free(result):
    paper = result.scenarios["paper"]
    assert paper.solution.objective < BEST - 1 < paper.true_cost


def test_batteries_end_no_emptier_than_they_began(result):
    for scenario in result.scenarios.values():
        dispatch = scenario.der_dispatch
        assert dispatch.loc[dispatch["der"] == "battery", "p_mw"].sum() <= 1e-6


def test_a_higher_tariff_runs_the_chp_all_day():
    assert solved(peaky(tariff=40), "flat_tariff").planned.p_mw["v"].tolist() == pytest.approx(
        [-10] * 4
    )


def test_the_default_tariff_is_the_mean_price_of_passive():
    scenario = compute_uc(peaky(tariff=None), scenarios=["flat_tariff"]).scenarios["flat_tariff"]
    assert scenario.tariff_per_mwh == pytest.approx((100 * 10 + 400 * 50) / 500)
    assert solved(peaky(tariff=None), "flat_tariff").tariff_per_mwh == scenario.tariff_per_mwh


def test_an_offer_file_is_enough(tmp_path):
    path = tmp_path / "offer.json"
    path.write_text(compute_offer(peaky().vpps[0].case).offer.to_json())
    system = peaky(case=None, offer=path)
    costs = compute_uc(system, gap=0).table.set_index("scenario")["true_cost"].to_dict()
    assert costs == pytest.approx({"passive": PASSIVE, "flat_tariff": IDLE, "offer": BEST})
    with pytest.raises(InputError, match="'detailed' needs a case for vpp 'v'"):
        compute_uc(system, scenarios=["detailed"])


def test_what_a_vpp_cannot_deliver_is_bought_elsewhere():
    bigger = small_case(Chp(name="chp", p_max_mw=2, cost_per_mwh=30))
    real = small_case(Chp(name="chp", p_max_mw=1, cost_per_mwh=30))
    scenario = solved(peaky(case=real, offer=compute_offer(bigger).offer), "offer")
    assert scenario.solution.objective == pytest.approx(IDLE - 20 * 40)
    assert scenario.undelivered_mwh == pytest.approx(20)
    assert scenario.true_cost == pytest.approx(IDLE - 20 * 20)


def test_vpps_hold_reserve_under_errors_and_congestion():
    scenarios = compute_uc(triangle_with_vpp(), gap=0).scenarios
    best = scenarios["detailed"]
    assert best.planned.reserve_up_mw["vpp"].sum() > 1
    assert best.planned.participation["vpp"].max() > 0.05
    assert not np.any(scenarios["passive"].planned.reserve_up_mw["vpp"])
    for scenario in scenarios.values():
        assert scenario.violations.empty
        assert scenario.true_cost >= best.true_cost - 0.5  # the chords of the CHP's cost
    assert scenarios["offer"].undelivered_mwh == 0
    assert scenarios["offer"].true_cost <= scenarios["offer"].solution.objective + 1e-6


def test_a_model_can_be_changed_between_building_and_solving():
    model = build_uc(peaky())
    model.contract = pyo.Constraint(expr=model.unit["peak"].p[0] >= 5)
    assert read_uc(model, solve_uc(model, gap=0)).true_cost == pytest.approx(BEST + 5 * 40)
    model.contract.deactivate()
    assert solve_uc(model.clone(), gap=0).objective == pytest.approx(BEST)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_other_solvers_agree(solver):
    result = compute_uc(peaky(), scenarios=["offer"], solver=solver)
    assert result.scenarios["offer"].true_cost == pytest.approx(BEST)
    assert result.prices["price_per_mwh"].tolist() == pytest.approx([10, 10, 50, 50])


def test_at_the_time_limit_there_is_a_valid_schedule_and_a_true_gap(monkeypatch):
    best = solved(triangle_with_vpp(), "detailed").solution.objective
    model = build_uc(triangle_with_vpp(), "detailed", lazy_lines=True)

    def out_of_time(*_):
        raise TimeLimitError

    monkeypatch.setattr(Search, "_prove", out_of_time)
    solution = solve_uc(model, gap=0)
    assert solution.status == "time_limit"
    assert solution.bound < best <= solution.objective + 1e-6
    assert solution.gap == pytest.approx(1 - solution.bound / solution.objective)
    assert read_uc(model, solution).violations.empty


def test_a_vpp_on_a_feeder_answers_calls_in_ac(tmp_path):
    chp = Chp(name="chp", bus="end", p_max_mw=3, ramp_mw_per_hour=1.5, cost_per_mwh=20)
    case = Case(
        time=Time(start=START, periods=4),
        network=spur(tmp_path, v_max_pu=1.02),
        profiles=Profiles(values={"load": [0.5, 0.8, 1.0, 0.6]}),
        ders=[chp, battery(bus="end"), battery("other", 0.5, bus="end")],
    )
    system = windy_triangle(vpps=[Vpp(name="v", bus="3", count=8, case=case, offer_units=2)])
    scenarios = compute_uc(system, scenarios=["passive", "offer", "detailed"], gap=0).scenarios
    assert [len(scenario.violations) for scenario in scenarios.values()] == [0, 0, 0]
    passive, offer, detailed = scenarios.values()
    assert passive.true_cost == pytest.approx(passive.solution.objective, abs=1)
    assert detailed.true_cost - 1 <= offer.true_cost < passive.true_cost
    assert offer.undelivered_mwh == 0
    plan = offer.planned
    p, up, down = (
        t["v"].to_numpy() / 8 for t in (plan.p_mw, plan.reserve_up_mw, plan.reserve_down_mw)
    )
    assert min(up.sum(), down.sum()) > 0.5
    for goes_up in ([1, 0, 1, 0], [0, 1, 0, 1], [1] * 4, [0] * 4):
        assert disaggregate(case, p + np.where(goes_up, up, -down)).met
