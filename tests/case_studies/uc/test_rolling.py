"""A rolling horizon: what it carries over, and how it resumes."""

import json

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.systems import battery, one_bus, small_case, triangle_with_vpp, unit
from vppmodels.cli import main


def days(seed=0, **store):
    rng = np.random.default_rng(seed)
    slow = {"ramp_up_mw_per_hour": 25, "ramp_down_mw_per_hour": 25, "min_up_hours": 5}
    starts = {"startup_costs": [(1, 100), (6, 600)], "min_down_hours": 3, "p_min_mw": 20}
    sizes = {"e_max_mwh": 60, "charge_max_mw": 20, "discharge_max_mw": 20, "charge_efficiency": 0.9}
    return one_bus(
        rng.uniform(10, 160, 12).round().tolist(),
        unit("base", 90, rng.uniform(10, 40, 12).tolist(), **slow, **starts),
        unit("mid", 70, 30, shutdown_limit_mw=rng.uniform(25, 70, 12).tolist(), **starts),
        unit("peak", 200, 90),
        storage=[vm.GridStorage(name="s", **sizes | store)],
        reserve=vm.Reserve(up_mw=10),
        penalties=vm.Penalties(surplus_per_mwh=200),
    )


def rolled(system, ahead, **keys):
    result = vm.roll_uc(system, window_hours=4, look_ahead_hours=ahead, gap=0, **keys)
    assert result.scenarios["base"].violations.empty
    return result


@pytest.mark.parametrize(
    ("seed", "store"),
    [(0, {}), (1, {"cyclic": True}), (2, {"e_initial_mwh": 30, "e_final_mwh": 30})],
)
def test_seeing_to_the_end_finds_the_optimum_and_seeing_less_costs_more(seed, store):
    system = days(seed, **store)
    best = vm.compute_uc(system, gap=0).scenarios["base"].true_cost
    assert rolled(system, 8).scenarios["base"].true_cost == pytest.approx(best)
    assert rolled(system, 0).scenarios["base"].true_cost > best


def test_a_run_resumes_from_the_windows_that_are_whole_and_its_own(tmp_path):
    first = rolled(days(), 2, checkpoints=tmp_path)
    (tmp_path / "window_0001.json").write_text("{")
    again = rolled(days(), 2, checkpoints=tmp_path)
    assert (again.windows["seconds"] == first.windows["seconds"]).tolist() == [True, False, False]
    pd.testing.assert_frame_equal(again.commitment, first.commitment)
    other = rolled(days(1), 2, checkpoints=tmp_path)
    assert other.table["true_cost"][0] == rolled(days(1), 2).table["true_cost"][0]


def test_the_command_writes_one_schedule_without_a_bound(tmp_path):
    path = vm.convert_system(days(), tmp_path)
    with pytest.raises(SystemExit, match="0"):
        main(["uc", str(path), "--window-hours", "6", "--out", str(tmp_path), "--workers", "1"])
    assert len(pd.read_csv(tmp_path / "windows.csv")) == len(list(tmp_path.glob("windows/*"))) == 2
    assert pd.read_csv(tmp_path / "storage.csv")["period"].tolist() == list(range(12))
    assert json.loads((tmp_path / "summary.json").read_text())["uc"][0]["bound"] is None


def test_what_cannot_be_rolled_is_refused():
    with pytest.raises(vm.InputError, match=r"window_hours: 1\.5 must be"):
        vm.roll_uc(days(), window_hours=1.5)
    vpp = vm.Vpp(name="v", offer=vm.compute_offer(small_case(battery())).offer)
    with pytest.raises(vm.InputError, match="vpp 'v': case: a rolling horizon needs it"):
        vm.roll_uc(one_bus([5] * 4, unit("g", 9, 1), vpps=[vpp]))


def with_vpp(energy=4.0):
    car = {"p_min_mw": -1, "e_max_mwh": 4, "e_initial_mwh": 0, "e_final_mwh": 3}
    case = small_case(
        battery(energy=energy, charge_efficiency=0.9),
        vm.Chp(name="chp", p_max_mw=3, ramp_mw_per_hour=0.5, p_initial_mw=0, cost_per_mwh=25),
        vm.Ev(name="car", arrival_hour=2, departure_hour=7, **car),
        periods=8,
    )
    prices = [10, 12, 40, 50, 11, 9, 45, 20]
    return one_bus([20] * 8, unit("g", 90, prices), vpps=[vm.Vpp(name="v", count=2, case=case)])


@pytest.mark.parametrize("scenario", ["detailed", "offer"])
def test_a_vpp_goes_on_from_its_stored_energy_and_its_output(scenario, tmp_path):
    def roll(system, ahead):
        keys = {"scenario": scenario, "checkpoints": tmp_path, "gap": 0}
        return vm.roll_uc(system, window_hours=3, look_ahead_hours=ahead, **keys)

    best = vm.compute_uc(with_vpp(), scenarios=["detailed"], gap=0).table["true_cost"][0]
    short, far, resumed = (roll(with_vpp(), ahead) for ahead in (0, 5, 5))
    assert far.table["true_cost"][0] == pytest.approx(best, rel=1e-4)
    assert short.table["true_cost"][0] > 1.001 * best
    for result in (short, far):
        [one] = result.scenarios.values()
        p = one.der_dispatch.groupby(["period", "der"])["p_mw"].sum().unstack()
        assert one.violations.empty
        assert p["car"].sum() == pytest.approx(-3)
        assert p["chp"].diff().abs().max() <= 0.5 + 1e-6
    assert resumed.windows.equals(far.windows)
    assert resumed.scenarios[scenario].der_dispatch.equals(far.scenarios[scenario].der_dispatch)
    assert roll(with_vpp(2.0), 5).table["true_cost"][0] > 1.001 * best


def test_the_reserve_for_errors_holds_over_the_windows_of_a_vpp():
    result = vm.roll_uc(triangle_with_vpp(), window_hours=2, look_ahead_hours=1)
    assert result.scenarios["offer"].violations.empty
