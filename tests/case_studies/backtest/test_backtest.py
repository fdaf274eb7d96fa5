import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.opendss import Replay
from support.single_bus import plant_of
from support.site import made_history, site
from support.small_vpps import exit_status
from support.spur import spur
from vppmodels.case_studies.backtest.operating import Operator
from vppmodels.case_studies.backtest.planning import best_plan

# Periods of four hours keep the days quick.
HISTORY = made_history(34).resample("4h").mean()
PRICES = pd.Series(100 + 60 * np.cos(np.arange(len(HISTORY)) * 2.2), HISTORY.index)
DAYS = ("2022-04-01", "2022-04-03")


class Chore(vm.Der):
    kind: str = "chore"


@vm.register_der(Chore)
class ChoreBlockData(vm.DerData):
    @classmethod
    def energy_store(cls, der, horizon):
        due = 0.05 * horizon.hours * np.arange(1, len(horizon) + 1)
        return vm.Store(0.0, floor=due, ceiling=due + 0.1)


def case_of(history=HISTORY, prices=PRICES, more=()):
    errors = vm.Uncertainty(history=history, scope="period", confidence=0.8, max_components=1)
    case = site(errors, start="2022-03-20", pv=(0.0,) * 6, load=(0.6,) * 6, prices=prices)
    time = case.time.model_copy(update={"step_minutes": 240})
    return case.model_copy(update={"time": time, "ders": (*case.ders, *more)})


@pytest.fixture(scope="module")
def result():
    return vm.backtest(case_of(), *DAYS)


@pytest.mark.parametrize(("hours", "decided"), [(None, 12), (8, 10)])
def test_data_after_the_decision_time_changes_no_decision(result, hours, decided):
    changed, prices = HISTORY.copy(), PRICES.copy()
    changed.loc["2022-04-02 08:00":, ["pv_actual", "load_actual"]] *= 1.2
    changed.loc["2022-04-03":, ["pv_forecast", "load_forecast"]] *= 0.7
    prices["2022-04-03":] *= -1
    first = result if hours is None else vm.backtest(case_of(), *DAYS, redeclare_hours=hours)
    first, second = (
        first.table,
        vm.backtest(case_of(changed, prices), *DAYS, redeclare_hours=hours).table,
    )
    pd.testing.assert_frame_equal(first[:8], second[:8], check_exact=True)
    same = first["scheduled_mw"] == second["scheduled_mw"]
    assert same[:decided].all() and not same[decided : decided + 2].all()


def test_the_battery_takes_its_energy_into_the_next_day(result):
    ends = [day.state.energy_mwh["battery"] for day in result.operated.values()]
    gains = [day.stored_mwh for day in result.operated.values()]
    assert np.diff([1.5, *ends]) == pytest.approx(gains)
    assert abs(ends[0] - 1.5) > 0.01
    alone = vm.backtest(case_of(), *DAYS, every=2)
    assert [1.5 + day.stored_mwh for day in alone.operated.values()] == pytest.approx(
        [day.state.energy_mwh["battery"] for day in alone.operated.values()]
    )
    assert alone.days["day"].tolist() == list(DAYS)


def test_the_money_and_the_shares_follow_from_the_table(result):
    table, found = result.table, result.summary()["backtest"]
    load = 2 * HISTORY["load_actual"][table["time"]].to_numpy()
    earned = 4 * table["price_per_mwh"] @ (table["delivered_mw"] + load) - table["cost"].sum()
    assert found["der_profit"] == pytest.approx(earned)
    assert table["price_per_mwh"].tolist() == PRICES[table["time"]].tolist()
    assert table["held"].equals((table["delivered_mw"] - table["scheduled_mw"]).abs() < 1e-4)
    assert found["periods_missed"] == pytest.approx(1 - table["held"].mean())


@pytest.mark.parametrize("every", [1, 2])
def test_workers_give_the_same_days(result, every):
    with ThreadPoolExecutor(2) as workers:
        table = vm.backtest(case_of(), *DAYS, every=every, executor=workers).table
    rows = 18 if every == 1 else 6
    pd.testing.assert_frame_equal(table[:rows], result.table[:rows])


def test_an_interrupted_run_goes_on_unless_its_input_changed(result, tmp_path, monkeypatch):
    ran, operate = [], Operator.__call__

    def counted(self, day, state=None):
        ran.append(day.day)
        if ran in ([1, 2, 3], [1, 2, 3, 3]):
            raise KeyboardInterrupt
        return operate(self, day, state)

    monkeypatch.setattr(Operator, "__call__", counted)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            vm.backtest(case_of(), *DAYS, out=tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    pd.testing.assert_frame_equal(
        vm.backtest(case_of(), *DAYS, out=tmp_path / "a").table, result.table
    )
    assert ran == [1, 2, 3, 3, 3] and not (tmp_path / "a" / "backtest-days").exists()
    vm.backtest(case_of(prices=2 * PRICES), DAYS[0], DAYS[0], out=tmp_path / "b")
    assert ran[5:] == [1]


def test_a_car_comes_every_day_and_is_declared_again_during_its_stay():
    car = vm.Ev(
        name="car", p_min_mw=-0.1, e_max_mwh=1, e_initial_mwh=0.1, e_final_mwh=0.9,
        arrival="2022-03-20T04:00:00Z", departure="2022-03-20T16:00:00Z",
    )  # fmt: skip
    found = vm.backtest(
        case_of(more=[car]), *DAYS[:1], "2022-04-02", redeclare_hours=8, model="offer"
    )
    assert all(
        0.9 - 1e-6 <= day.state.energy_mwh["car"] <= 1 + 1e-6 for day in found.operated.values()
    )
    assert found.table["limits_kept"].all()


def test_a_store_that_only_fills_is_a_task_for_every_day():
    case = case_of(more=[Chore(name="pump", p_min_mw=-0.2, p_max_mw=0)])
    found = vm.backtest(case, DAYS[0], "2022-04-02")
    assert "'pump': a store that moves one way only" in found.notes[0]
    state = vm.PlantState(
        {"battery": next(iter(found.operated.values())).state.energy_mwh["battery"]}
    )
    alone = vm.backtest(replace(vm.as_plant(case), state=state), "2022-04-02", "2022-04-02", PRICES)
    assert found.table["scheduled_mw"][6:].tolist() == alone.table["scheduled_mw"].tolist()
    with pytest.raises(vm.InputError, match="'pump': not supported in a part"):
        vm.backtest(case, DAYS[0], DAYS[0], redeclare_hours=8)


def test_on_a_feeder_the_plan_keeps_a_voltage_limit_by_opendss(tmp_path):
    # The voltage falls faster than its tangent, so the linear model alone would break the limit.
    store = vm.Storage(
        name="store",
        bus="end",
        p_max_mw=5,
        e_max_mwh=9,
        e_initial_mwh=5,
        q_min_mvar=0,
        q_max_mvar=0,
    )
    network = spur(tmp_path, v_min_pu=0.93, v_max_pu=1.1)
    plant = plant_of(store, profiles={"load": [1]}, network=network, market=vm.Market(prices=[-50]))
    plan = best_plan(plant, "highs")
    flow = Replay(plant)(0, plan.table)
    assert flow.v_min == pytest.approx(0.93, abs=5e-5)
    assert flow.pcc.real == pytest.approx(plan.asked[0, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "keys", "words"),
    [
        (("1 April", DAYS[1]), {}, "not a date"),
        (DAYS[::-1], {}, "before the first day"),
        (("2023-01-01", "2023-01-02"), {}, "history lacks"),
        (("2022-03-02", "2022-03-03"), {}, "fewer than 10 days"),
        (DAYS, {"every": 0}, "every"),
        (DAYS, {"redeclare_hours": 6}, "whole periods"),
        (DAYS, {"prices": PRICES[:60]}, "prices lack"),
    ],
)
def test_bad_input_is_refused_by_its_cause(arguments, keys, words):
    with pytest.raises(vm.InputError, match=words):
        vm.backtest(case_of(), *arguments, **keys)


def test_the_command_writes_its_files_and_names_a_day_with_a_gap(tmp_path):
    HISTORY.drop(HISTORY.index[-9]).to_csv(tmp_path / "history.csv", index_label="time")
    (PRICES / 10).rename("spot").to_csv(tmp_path / "prices.csv", index_label="time")
    (tmp_path / "case.toml").write_text(
        'format = 1\n[time]\nstart = "2022-01-05T00:00:00Z"\nperiods = 6\nstep_minutes = 240\n'
        "[profiles]\nvalues = { load = [0.6, 0.6, 0.6, 0.6, 0.6, 0.6] }\n"
        '[uncertainty]\nhistory = "history.csv"\nscope = "day"\n[market]\nprices = "prices.csv"\n'
        '[[der]]\nname = "engine"\nkind = "chp"\np_max_mw = 1.0\ncost_per_mwh = 90.0\n'
        '[[load]]\nname = "works"\np_mw = 1.0\nprofile = "load"\n'
    )
    options = ["--from", DAYS[0], "--to", DAYS[1], "--unit", "ct/kWh", "--workers", 1]
    assert exit_status("backtest", tmp_path / "case.toml", *options, "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "backtest.csv")
    columns = "day,period,time,scheduled_mw,delivered_mw,held,limits_kept,price_per_mwh,cost"
    assert ",".join(table.columns) == columns
    assert table["price_per_mwh"][0] == pytest.approx(PRICES[DAYS[0]].iloc[0])
    summary = json.loads((tmp_path / "summary.json").read_text())["backtest"]
    assert list(summary["skipped"]) == ["2022-04-02"]
    assert "2022-04-02: the history lacks" in (tmp_path / "report.html").read_text()
