"""A rolling horizon: what it carries over, and how it resumes."""

import json

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.systems import one_bus, triangle_with_vpp, unit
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
    with pytest.raises(vm.InputError, match="vpp 'vpp': not supported"):
        vm.roll_uc(triangle_with_vpp())
