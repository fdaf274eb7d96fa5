"""What every method must keep, and how the study is used."""

import json

import numpy as np
import pandas as pd
import pytest

from support.coupling import Nearest, vertices_of
from support.single_bus import plant_of
from vppmodels import Chp, InfeasibleError, InputError, Load, Pv, Storage, compute_tcf
from vppmodels.cli import main
from vppmodels.solvers.catalogue import SOLVERS

every_method = pytest.mark.parametrize("method", ["certified", "targeted", "paper"])
BATTERY = Storage(name="battery", p_max_mw=1, e_max_mwh=2, e_initial_mwh=0.5, e_final_mwh=1)
CHP = Chp(name="chp", p_min_mw=0.2, p_max_mw=1, ramp_mw_per_hour=0.3, p_initial_mw=0.4)


def assert_bounds(result, **expected):
    assert result.status == "proved"
    for name, values in expected.items():
        assert getattr(result.bounds, name) == pytest.approx(values, abs=1e-6), name


@every_method
@pytest.mark.parametrize("solver", SOLVERS)
def test_one_lossless_battery_gives_its_exact_set(method, solver):
    assert_bounds(
        compute_tcf(plant_of(BATTERY, periods=4), method=method, solver=solver),
        p_min=[-1, -1, -1, -1],
        p_max=[0.5, 1, 1, 1],
        ramp_down=[-1.5, -2, -2],
        ramp_up=[2, 2, 2],
        e_min=[-1, -1.5, -1.5, -1.5],
        e_max=[0.5, 0.5, 0.5, -0.5],
    )


@every_method
def test_one_ramp_limited_chp_gives_its_exact_set(method):
    site = Load(name="site", p_mw=1.0, q_mvar=0.0)
    assert_bounds(
        compute_tcf(plant_of(CHP, periods=3, loads=[site]), method=method),
        p_min=[-0.8] * 3,
        p_max=[-0.3, 0, 0],
        ramp_down=[-0.3] * 2,
        ramp_up=[0.3] * 2,
        e_min=[-0.8, -1.6, -2.4],
        e_max=[-0.3] * 3,
    )


@every_method
def test_exact_sets_are_proved_for_a_day_of_half_hours(method):
    plant = plant_of(BATTERY, periods=48, step_minutes=30)
    bounds = (result := compute_tcf(plant, method=method)).bounds
    assert_bounds(result, p_min=[-1] * 48, p_max=[1] * 48)
    assert bounds.e_max[5:45] - bounds.e_min[5:45] == pytest.approx(2, abs=1e-6)


@every_method
def test_one_period(method):
    result = compute_tcf(plant_of(BATTERY, CHP), method=method)
    assert_bounds(result, p_min=[-0.8], p_max=[0.2], ramp_up=[], e_min=[-0.8], e_max=[0.2])
    assert result.table["ramp_up_mw"].isna().all()
    assert result.plot().axes


@every_method
def test_pv_alone_keeps_its_range_by_day_and_has_none_at_night(method):
    plant = plant_of(Pv(name="pv", p_max_mw=2, profile="sun"), profiles={"sun": [0, 0.5, 1, 0]})
    assert_bounds(compute_tcf(plant, method=method), p_min=[0] * 4, p_max=[0, 1, 2, 0])


@every_method
@pytest.mark.parametrize("other", [BATTERY, CHP], ids=["battery", "chp"])
def test_pv_at_night_does_not_collapse_the_others(method, other):
    sun = {"sun": [0, 0, 0.6, 1, 0]}
    plant = plant_of(other, Pv(name="pv", p_max_mw=1, profile="sun"), profiles=sun)
    alone = compute_tcf(plant_of(other, periods=5)).bounds
    vertices = vertices_of(compute_tcf(plant, method=method, time_limit=2).bounds)
    assert (np.ptp(vertices, axis=0) > 0.2 * (alone.p_max - alone.p_min)).all()


@every_method
def test_plant_with_no_der(method):
    plant = plant_of(periods=2, loads=[Load(name="site", p_mw=1.0, q_mvar=0.0)])
    assert_bounds(compute_tcf(plant, method=method), p_min=[-1, -1], p_max=[-1, -1])


def test_paper_shrinks_every_width_by_the_same_ratio():
    leaking = Storage(
        name="b", p_max_mw=1, e_max_mwh=1, e_initial_mwh=1, self_discharge_per_hour=0.5
    )
    result = compute_tcf(plant_of(leaking, periods=2), method="paper", theta=0.9)
    kept = 0.8 ** result.summary()["tcf"]["steps"]
    assert kept < 1
    # By hand, the extremes of power are [-0.5, 0.5] and [-1, 0.5].
    assert_bounds(
        result, p_min=[-0.5 * kept, -0.25 - 0.75 * kept], p_max=[0.5 * kept, -0.25 + 0.75 * kept]
    )


def test_paper_says_when_the_midpoints_are_no_use():
    keys = {"e_max_mwh": 1, "e_initial_mwh": 0, "e_final_mwh": 1, "self_discharge_per_hour": 0.2}
    plant = plant_of(Storage(name="b", p_max_mw=1, **keys), periods=3)
    result = compute_tcf(plant, method="paper", theta=0.9)
    assert "toward a deliverable trajectory" in result.notes[0]
    nearest = Nearest(plant)
    assert max(nearest(vertex)[0] for vertex in vertices_of(result.bounds)) <= 1e-4


@every_method
def test_final_energy_out_of_reach_names_the_der(method):
    slow = Storage(name="slow", p_max_mw=0.1, e_max_mwh=2, e_initial_mwh=0, e_final_mwh=2)
    with pytest.raises((InfeasibleError, InputError), match="slow"):
        compute_tcf(plant_of(slow, CHP, periods=3), method=method)


def test_bad_options_are_named_together():
    plant = plant_of(CHP, periods=2)
    with pytest.raises(InputError) as caught:
        compute_tcf(plant, method="best", time_limit=0, epsilon=float("nan"), theta=0.5)
    names = [fault.split(":")[0] for fault in caught.value.faults]
    assert names == ["method", "time_limit", "epsilon", "theta"]
    with pytest.raises(InputError, match="prices: give one finite price for each of 2"):
        compute_tcf(plant, prices=[1, 2, 3])
    with pytest.raises(InputError, match="p_mw: give one finite power"):
        compute_tcf(plant).rule([0.5])


def test_rule_refuses_what_is_outside_the_set_and_wastes_no_reactive_power():
    rule = compute_tcf(plant_of(CHP, periods=2)).rule
    assert rule([0.3, 0.5]) == pytest.approx(np.array([[0.3, 0], [0.5, 0]]))
    with pytest.raises(InputError, match=r"its ramp is outside the set by 0\.2 MW in period 0"):
        rule([0.3, 0.8])


def test_command_writes_the_bounds_the_rule_and_the_proof(tmp_path, capfd):
    (tmp_path / "case.toml").write_text(
        'format = 1\n[time]\nstart = "2024-06-01T00:00:00Z"\nperiods = 2\n'
        '[[der]]\nname = "chp"\nkind = "chp"\np_max_mw = 1\nramp_mw_per_hour = 0.25\n'
    )
    (tmp_path / "prices.csv").write_text("period,price\n0,30\n1,90\n")
    options = ["--prices", str(tmp_path / "prices.csv"), "--out", str(tmp_path / "out")]
    with pytest.raises(SystemExit) as stop:
        main(["tcf", str(tmp_path / "case.toml"), *options])
    assert (stop.value.code, capfd.readouterr().out) == (0, "")
    table = pd.read_csv(tmp_path / "out" / "tcf.csv")
    assert (
        ",".join(table)
        == "period,time,p_min_mw,p_max_mw,ramp_down_mw,ramp_up_mw,e_min_mwh,e_max_mwh"
    )
    expected = [[0, 1, -0.25, 0.25, 0, 1], [0, 1, np.nan, np.nan, 0, 2]]
    np.testing.assert_allclose(table.iloc[:, 2:], expected, atol=1e-7)
    rule = pd.read_csv(tmp_path / "out" / "tcf_rule.csv").groupby(["period", "end"])
    assert rule["p_mw"].sum().tolist() == pytest.approx(rule["p_pcc_mw"].first().tolist())
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())["tcf"]
    assert summary["status"] == "proved"
    assert 0 <= summary["violation_lower_mw"] <= summary["violation_upper_mw"] <= 1e-4
