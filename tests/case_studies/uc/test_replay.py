"""A schedule on real days: by hand, against the validator, and without foresight."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.systems import START, battery, small_case, triangle, unit
from vppmodels.case_studies.uc.replay import Replay
from vppmodels.case_studies.uc.tables import read_schedule
from vppmodels.data.system.methods import on_path
from vppmodels.data.system.outcomes import unseen_days
from vppmodels.validators.commitment_costs import schedule_costs

FORECAST = 0.5


def history(name, own=None, *, days=40, spread=0.05, seed=0):
    """Hourly errors of the days before the study and, if given, of its own periods."""
    times = pd.date_range(end=pd.Timestamp(START), periods=24 * days + 1, freq="h")[:-1]
    actual = pd.Series(np.random.default_rng(seed).normal(FORECAST, spread, len(times)), times)
    if own is not None:
        actual = pd.concat(
            [actual, pd.Series(own, pd.date_range(START, periods=len(own), freq="h"))]
        )
    return pd.DataFrame({f"{name}_forecast": FORECAST, f"{name}_actual": actual.clip(0, 1)})


def windy(own, *units, errors=None, **keys):
    """100 MW of load, and a farm of 100 MW that is forecast at 50."""
    keys = {"loads": [vm.Demand(name="d", p_mw=100)]} | keys
    return vm.System(
        time=vm.Time(start=START, periods=len(own)),
        profiles=vm.Profiles(values={"wind": [FORECAST] * len(own)}),
        uncertainty={"history": history("wind", own), "holdout": 0} | (errors or {}),
        penalties=vm.Penalties(shedding_per_mwh=500),
        wind=[
            vm.WindFarm(
                name="farm", bus="1", p_max_mw=100, profile="wind", curtailment_cost_per_mwh=3
            )
        ],
        units=units,
        **keys,
    )


def test_a_day_by_hand():
    coal = unit("coal", 70, 10, p_min_mw=30, reserve_up_cost_per_mwh=1)
    idle = unit("oil", 50, 90, no_load_cost_per_hour=100)
    result = vm.compute_uc(windy([0.1, 0.9, 0.5], coal, idle), method="deterministic", replay=True)
    [day] = result.replay.to_dict("records")
    # Coal gives 70, 30 and 50 MW; 20 are shed, then 20 curtailed. It held 3 + 2.5 MW of reserve.
    assert day["cost"] == pytest.approx(1500 + 20 * 500 + 20 * 3 + 3 * 5.5)
    assert (day["day"], day["shed_mwh"], day["curtailed_mwh"]) == pytest.approx(
        ("2024-01-01", 20, 20)
    )
    assert (day["shed_periods"], day["up_short_periods"], day["down_short_periods"]) == (1, 1, 1)


def test_a_lull_that_was_not_forecast_finds_the_slow_unit_unprepared():
    slow = unit("slow", 100, 10, ramp_up_mw_per_hour=10, on_initial=True, p_initial_mw=50)
    result = vm.compute_uc(windy([0.5, 0.5, 0.2], slow), method="deterministic", replay=True)
    assert result.replay["shed_mwh"].tolist() == pytest.approx([20])  # none with foresight


def test_a_vpps_reserve_lasts_as_long_as_it_must():
    case = small_case(vm.Chp(name="chp", p_max_mw=1, cost_per_mwh=99), load=0, periods=3)
    keys = {"called_up_cost_per_mwh": 100, "reserve_up_cost_per_mwh": 1}
    system = windy(
        [0.4] * 3,
        unit("coal", 50, 10),
        vpps=[vm.Vpp(name="v", count=10, case=case, **keys)],
        reserve=vm.Reserve(up_mw=10, sustain_hours=2),
    )
    result = vm.compute_uc(system, scenarios=["offer"], method="deterministic", replay=True)
    [day] = result.replay.to_dict("records")
    assert (day["vpp_called_mwh"], day["shed_mwh"]) == pytest.approx((20, 10))
    assert (day["cost"], day["up_short_periods"]) == pytest.approx((1500 + 30 + 2000 + 5000, 1))


def test_the_fit_sees_neither_the_replayed_days_nor_later_ones():
    system = windy([0.5] * 3, unit("coal", 200, 10), errors={"holdout": 0.2})
    read, table = vm.as_system(system), system.uncertainty.history.copy()
    days = unseen_days(read)
    assert len(days) == 9 and days.names[-1] == "2024-01-01"
    assert days.actual["wind"][0] == pytest.approx(
        table.loc[days.names[0], "wind_actual"][:3].to_numpy()
    )
    table.loc[table.index.strftime("%F").isin(days.names), "wind_actual"] = 0.0
    later = table[:240].set_axis(table.index[:240] + pd.Timedelta(days=42)).assign(wind_actual=1.0)

    def means(history, **keys):
        errors = vm.SystemUncertainty(history=history, **keys)
        return [
            m.mean[0]
            for m in vm.as_system(system.model_copy(update={"uncertainty": errors})).mixtures
        ]

    assert means(pd.concat([table, later]), earlier_days_only=True) == [
        m.mean[0] for m in read.mixtures
    ]
    assert min(means(pd.concat([table, later]))) > 0.02


@pytest.fixture(scope="module")
def grid():
    """A congested triangle with stores, a load with a value, and a VPP with errors of its own."""
    case = small_case(battery(), vm.Chp(name="chp", p_max_mw=2, cost_per_mwh=25), periods=6)
    case = case.model_copy(
        update={
            "loads": (vm.Load(name="site", p_mw=2, profile="load"),),
            "profiles": vm.Profiles(values={"load": [FORECAST] * 6}),
            "uncertainty": vm.Uncertainty(history=history("load", spread=0.1, seed=1)),
        }
    )
    sizes = {"e_max_mwh": 40, "charge_max_mw": 15, "discharge_max_mw": 15, "charge_efficiency": 0.8}
    slow = {"ramp_up_mw_per_hour": 20, "ramp_down_mw_per_hour": 20, "p_min_mw": 15}
    system = windy(
        [0.5] * 6,
        unit("coal", 90, 10, bus="2", min_up_hours=2, **slow),
        unit("gas", 80, 40, bus="3", startup_cost=50, p_min_mw=5),
        errors={"history": history("wind", spread=0.25), "holdout": 0.1, "confidence": 0.7},
        lines=triangle(55),
        loads=[
            vm.Demand(name="d", bus="3", p_mw=[70, 90, 140, 150, 100, 80]),
            vm.Demand(name="pump", bus="1", p_mw=10, profile="wind", value_per_mwh=15),
        ],
        storage=[
            vm.GridStorage(name="s", bus="3", cyclic=True, **sizes),
            vm.GridStorage(name="t", bus="1", discharge_min_mw=8, e_final_mwh=10, **sizes),
        ],
        vpps=[vm.Vpp(name="v", bus="3", count=10, case=case, called_up_cost_per_mwh=20)],
    )
    return vm.as_system(system)


@pytest.mark.parametrize("method", ["chance", "two-stage"])
def test_every_replayed_day_passes_the_validator_at_its_cost(grid, method, tmp_path):
    result = vm.compute_uc(grid, scenarios=["offer"], method=method, replay=True)
    plan, days = result.scenarios["offer"], unseen_days(grid)
    replay = Replay(grid, plan)
    for k in range(len(days)):
        row, actual = replay.day(days, k), on_path(replay.system, days, k)
        schedule = read_schedule(replay.block)
        costs = schedule_costs(actual, schedule)
        assert vm.validate_commitment(actual, replace(schedule, costs=costs)).empty
        assert schedule.on.equals(plan.delivered.on)
        paid = sum(costs.values()) - costs["reserve"] + plan.delivered.costs["reserve"]
        assert row["cost"] == pytest.approx(paid)
        assert row["shed_mwh"] == pytest.approx(schedule.shed_mw.to_numpy().sum())
    assert result.replay["vpp_missed_mwh"].sum() > 0
    result.save(tmp_path)
    columns = (tmp_path / "replay.csv").read_text().split(",")[:6]
    assert columns == ["scenario", "day", "cost", "shed_mwh", "curtailed_mwh", "overload_mwh"]


def test_later_values_change_no_earlier_decision(grid):
    plan, days = vm.compute_uc(grid, scenarios=["passive"]).scenarios["passive"], unseen_days(grid)
    lull = days.actual["wind"] * (np.arange(6) < 3)
    outputs = []
    for paths in (days, replace(days, actual={"wind": lull})):
        replay = Replay(grid, plan)
        replay.day(paths, 0)
        outputs.append(read_schedule(replay.block).p_mw[["coal", "gas", "s", "t"]].to_numpy())
    assert outputs[0][:3] == pytest.approx(outputs[1][:3])
    assert np.abs(outputs[0][3:] - outputs[1][3:]).max() > 1


def test_a_vpps_misses_are_those_of_its_own_history(grid):
    days, plant = unseen_days(grid), grid.plants["v"]
    table = plant.uncertainty.history
    errors = np.array([table.loc[day, "load_actual"][:6] - FORECAST for day in days.names])
    margins = np.array([m.quantile(np.array([[2.0], [-2.0]]), 0.8) for m in plant.mixtures]).T
    beyond = (-2 * errors - margins[1]).clip(min=0) - (2 * errors - margins[0]).clip(min=0)
    assert days.misses_mw["v"] == pytest.approx(10 * beyond)


def test_the_reserve_covers_bounded_errors_as_often_as_promised():
    # Six farms near their rating, which now and then all drop together.
    rng, names = np.random.default_rng(0), list("abcdef")
    times = history("a", days=120).index

    def actual(count):
        lull = (rng.random((count, 1)) < 0.12) * rng.uniform(0.2, 0.9, (count, 1))
        return (1 - lull - np.abs(rng.normal(0, 0.05, (count, 6)))).clip(0, 1)

    table = pd.DataFrame(actual(len(times)), times, [f"{name}_actual" for name in names])
    table[[f"{name}_forecast" for name in names]] = 0.95
    shortages, missed = 100 * (0.95 - actual(100_000)).sum(axis=1), {}
    for calibrate in (True, False):
        system = vm.System(
            time=vm.Time(start=START, periods=12),
            profiles=vm.Profiles(values=dict.fromkeys(names, (0.95,) * 12)),
            uncertainty={"history": table, "calibrate": calibrate, "max_components": 1},
            wind=[vm.WindFarm(name=name, p_max_mw=100, profile=name) for name in names],
            units=[unit("coal", 2000, 10)],
            loads=[vm.Demand(name="d", p_mw=1000)],
        )
        needs = vm.compute_uc(system).reserves["up_required_mw"]
        missed[calibrate] = np.mean([np.mean(shortages > mw) for mw in needs])
    assert 0.03 < missed[True] < 0.065 < missed[False]
