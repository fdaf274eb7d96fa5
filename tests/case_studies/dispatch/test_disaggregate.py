import json

import numpy as np
import pandas as pd
import pytest

from support.offers import extreme_points, price_days
from support.opendss import Replay
from support.single_bus import plant_of
from support.spur import spur
from vppmodels import (
    Chp,
    InfeasibleError,
    InputError,
    OfferBlock,
    Storage,
    as_plant,
    compute_offer,
    compute_pfr,
    disaggregate,
    self_schedule,
)
from vppmodels.case_studies.dispatch.schedule import PriceTaker
from vppmodels.cli import main
from vppmodels.validators.dispatch import DispatchValidator

CASE = """format = 1
[time]
start = "2024-06-01T00:00:00Z"
periods = 3
step_minutes = 60
[[der]]
name = "engine"
kind = "chp"
p_max_mw = 1.0
ramp_mw_per_hour = 0.4
p_initial_mw = 0.0
cost_per_mwh = 50.0
"""


def test_quadratic_costs_share_the_load_at_equal_marginal_cost():
    one = Chp(name="one", p_max_mw=2, cost_per_mwh=10, cost_per_mw2h=5)
    two = Chp(name="two", p_max_mw=2, cost_per_mwh=13, cost_per_mw2h=10)
    result = disaggregate(plant_of(one, two), [1.7])
    # 10 + 10 p = 13 + 20 (1.7 - p)
    np.testing.assert_allclose(result.table["p_mw"], [37 / 30, 14 / 30], atol=1e-3)
    np.testing.assert_allclose(result.table["q_mvar"], 0, atol=1e-9)
    assert result.cost == pytest.approx(
        10 * 37 / 30 + 5 * (37 / 30) ** 2 + 13 * 14 / 30 + 10 * (14 / 30) ** 2
    )


def test_a_lossy_battery_can_cycle_between_its_true_bounds():
    losses = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    battery = Storage(name="b", p_max_mw=2, e_max_mwh=1, e_initial_mwh=1, **losses)
    plant = plant_of(battery, periods=4)
    assert disaggregate(plant, [0.8, -1.25, 0.8, -1.25]).met
    overfull = disaggregate(plant, [0.8, -1.25, 0.8, -1.5])
    assert overfull.residual_mw > 0.01
    assert "energy ceiling of b" in overfull.faults[0]
    assert DispatchValidator(plant).violations(overfull.set_points) == []


def test_p_and_q_that_do_not_fit_the_chart_together_are_not_met():
    plant = plant_of(Chp(name="g", p_max_mw=1))
    assert disaggregate(plant, [[0.7, 0.7]]).met
    assert "capability chart of g" in disaggregate(plant, [[0.9, 0.9]]).faults[0]


def test_the_voltage_limit_in_the_way_is_named_and_held_in_opendss(tmp_path):
    big = Chp(name="g", bus="end", p_max_mw=6, q_min_mvar=0, q_max_mvar=0)
    plant = plant_of(big, network=spur(tmp_path), profiles={"load": (1, 1)})
    result = disaggregate(plant, [1.0, 4.5])
    (fault,) = result.faults
    assert "period 1" in fault
    assert "upper voltage limit at bus end" in fault
    replay = Replay(plant)
    met, nearest = (replay(t, rows) for t, rows in result.table.groupby("period"))
    assert met.pcc.real == pytest.approx(1.0, abs=1e-4)
    assert nearest.v_max == pytest.approx(1.05, abs=1e-5)
    assert disaggregate(plant, result.schedule).met


def test_a_plant_that_no_schedule_suits_is_infeasible(tmp_path):
    small = Chp(name="g", bus="end", p_max_mw=0.1)
    plant = plant_of(small, network=spur(tmp_path, load_kw=4000), profiles={"load": (1,)})
    with pytest.raises(InfeasibleError, match="lower voltage limit at bus end"):
        disaggregate(plant, [-4.0])


@pytest.mark.parametrize("schedule", [[1.0], [1.0, np.nan], pd.DataFrame({"p": [1, 1]})])
def test_a_schedule_of_the_wrong_form_is_refused(schedule):
    with pytest.raises(InputError, match="schedule"):
        disaggregate(plant_of(Chp(name="g", p_max_mw=1), periods=2), schedule)


@pytest.fixture(scope="module")
def cigre():
    return compute_offer(as_plant("cigre15"))


def test_extreme_points_of_cigre15_pass_the_validator(cigre):
    validator = DispatchValidator(cigre.plant)
    for schedule, set_points, claimed in extreme_points(cigre, 12):
        assert validator.violations(set_points, schedule) == []
        assert validator.cost(set_points) <= claimed


def test_opendss_confirms_schedules_from_the_offer_of_cigre15(cigre):
    plant, replay = cigre.plant, Replay(cigre.plant)
    width = np.ptp(compute_pfr(plant, periods=[20], model="linear").polygon(20).p_range)
    priced = PriceTaker(OfferBlock(offer=cigre.offer), 1.0).best(price_days(1, 24)[0])
    extremes = [(schedule, cost) for schedule, _, cost in extreme_points(cigre, 4)]
    for schedule, claimed in (priced, *extremes[2:]):
        result = disaggregate(plant, schedule)
        assert result.met
        assert result.cost <= claimed
        for t, rows in result.table.groupby("period"):
            found = replay(t, rows)
            assert 0.95 - 0.002 <= found.v_min <= found.v_max <= 1.05 + 0.002
            assert abs(found.pcc - complex(*schedule[t])) <= 0.02 * width


@pytest.mark.parametrize("model", ["offer", "detailed", "paper"])
def test_each_model_buys_low_and_sells_high(model):
    battery = Storage(name="b", p_max_mw=1, e_max_mwh=1, e_initial_mwh=0)
    result = self_schedule(plant_of(battery, periods=3), [30, 10, 80], model=model)
    np.testing.assert_allclose(result.table["p_mw"], [0, -1, 1], atol=1e-6)
    assert result.profit == pytest.approx(70)
    assert result.claimed_cost == pytest.approx(0, abs=1e-9)


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_the_command_gives_the_nearest_schedule_and_status_3(tmp_path, capsys):
    case, schedule, out = tmp_path / "case.toml", tmp_path / "schedule.csv", tmp_path / "out"
    case.write_text(CASE)
    schedule.write_text("period,p_mw\n0,0.4\n1,1.0\n2,1.0\n")
    assert run("disaggregate", case, schedule, "--out", out) == 3
    message = capsys.readouterr().err
    assert "period 1" in message
    assert "ramp of engine" in message
    np.testing.assert_allclose(pd.read_csv(out / "delivered.csv")["p_mw"], [0.4, 0.8, 1], atol=1e-7)
    assert run("disaggregate", case, out / "delivered.csv", "--out", tmp_path / "again") == 0
    summary = json.loads((tmp_path / "again" / "summary.json").read_text())["dispatch"]
    assert summary["cost"] == pytest.approx(2.2 * 50)
    assert summary["residual_mw"] < 1e-7
    columns = pd.read_csv(tmp_path / "again" / "dispatch.csv").columns
    assert list(columns) == ["period", "der", "phase", "p_mw", "q_mvar"]


def test_the_commands_offer_and_schedule(tmp_path):
    case, prices = tmp_path / "case.toml", tmp_path / "prices.csv"
    case.write_text(CASE)
    prices.write_text("period;price\n0;45,0\n1;90,0\n2;0\n")
    assert run("offer", case, "--units", 1, "--out", tmp_path) == 0
    assert run("schedule", case, prices, "--out", tmp_path) == 0
    # Each MW above 0.4 at the peak costs 5 before it and 50 after it, and earns only 40.
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "schedule.csv")["p_mw"], [0, 0.4, 0], atol=1e-7
    )
    assert json.loads((tmp_path / "summary.json").read_text())["offer"]["units"] == 1
