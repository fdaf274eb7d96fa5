"""Two stages and the deterministic baseline, against hand calculations and a published instance."""

import json

import numpy as np
import pandas as pd
import pytest

import vppmodels as vm
from support.systems import START, small_case, triangle_with_vpp, unit, windy_triangle
from vppmodels.cli import main
from vppmodels.data.system.outcomes import errors_by_bus, planning_paths
from vppmodels.uncertainty.reduction import forward_selection

PATHS = "path;period;probability;Load;notes\ncalm;0;3;0,4;\ncold;0;1;1,2;as in 2021\n"


def town(folder, table=PATHS, **keys):
    """A load of 40 or 120 MW, and 60 on average."""
    (folder / "paths.csv").write_text(table)
    parts = {
        "time": vm.Time(start=START, periods=1),
        "profiles": vm.Profiles(values={"load": [0.6]}),
        "uncertainty": vm.SystemUncertainty(paths=folder / "paths.csv"),
        "penalties": vm.Penalties(shedding_per_mwh=200),
        "loads": [vm.Demand(name="town", p_mw=100, profile="load")],
        "units": [
            unit("base", 80, 10),
            unit("peak", 60, 30, p_min_mw=10, no_load_cost_per_hour=500),
        ],
    }
    return vm.System(**parts | keys)


def only(result):
    [scenario] = result.scenarios.values()
    assert scenario.violations.empty, scenario.violations
    return scenario


def test_the_value_of_the_stochastic_solution(tmp_path):
    system = town(tmp_path)
    result = vm.compute_uc(system, method="two-stage", gap=0)
    # With the peaker on: 500 + 300 + 300 when calm, and 500 + 800 + 1200 when cold.
    assert result.paths["cost"].tolist() == pytest.approx([1100, 2500])
    assert only(result).true_cost == pytest.approx(0.75 * 1100 + 0.25 * 2500)
    assert only(result).solution.prices_per_mwh.iat[0, 0] == pytest.approx(0.75 * 10 + 0.25 * 30)
    peak = result.path_dispatch.query("plant == 'peak'")
    assert peak["p_mw"].tolist() == pytest.approx([10, 40])
    # For the mean load it stays off: 400 when calm, and 800 + 40 * 200 when cold.
    for_the_mean = only(vm.compute_uc(system, method="deterministic", gap=0)).planned.on
    model = vm.build_uc(system, method="two-stage")
    for name, block in model.path[0].unit.items():
        block.on[0].fix(for_the_mean.at[0, name])
    assert vm.solve_uc(model, gap=0).objective - only(result).true_cost == pytest.approx(1050)


def test_a_vpp_is_scheduled_first_and_called_on_each_path(tmp_path):
    case = small_case(vm.Chp(name="chp", p_max_mw=4, cost_per_mwh=50), load=0, periods=1)
    prices = {"reserve_up_cost_per_mwh": 2, "called_up_cost_per_mwh": 60}
    system = town(tmp_path, vpps=[vm.Vpp(name="v", count=10, case=case, **prices)])
    found = only(vm.compute_uc(system, scenarios=["offer"], method="two-stage", gap=0))
    # 40 MW of reserve replace the peaker, and are called on the cold path alone.
    assert found.true_cost == pytest.approx(80 + 0.75 * 400 + 0.25 * (800 + 40 * 60))
    assert found.planned.p_mw.at[0, "v"] == pytest.approx(0, abs=1e-6)
    assert found.planned.reserve_up_mw.at[0, "v"] == pytest.approx(40)
    assert found.delivered.costs["called_energy"] == pytest.approx(600)


def test_two_files_of_unit_commitment_jl_are_two_paths(test_data, tmp_path):
    files = [str(test_data / "ucjl" / "derived" / f"case14-{n}.json") for n in ("low", "high")]
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["uc", *files, "--gap", "0", "--out", str(tmp_path), "--workers", "1"])
    [found] = json.loads((tmp_path / "summary.json").read_text())["uc"]
    assert (found["objective"], found["violations"]) == (pytest.approx(32_886.5572), 0)
    assert pd.read_csv(tmp_path / "paths.csv")["probability"].tolist() == [0.75, 0.25]
    # The origin publishes its solution of the same file twice.
    twice = vm.compute_uc([test_data / "ucjl" / "case14.json"] * 2, gap=0)
    assert only(twice).true_cost == pytest.approx(27_090.7050)


def test_systems_that_disagree_on_the_first_stage_are_refused(tmp_path):
    one = town(tmp_path, uncertainty=None)
    other = town(tmp_path, uncertainty=None, units=[unit("base", 80, 10, min_up_hours=3)])
    with pytest.raises(vm.InputError, match=r"(?s)'peak': it must be in every.*min_up_hours"):
        vm.as_system([one, other])
    with pytest.raises(vm.InputError, match="'chance' takes one system"):
        vm.compute_uc([one, one], method="chance")


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ("path,period,lod\na,0,1\n", "'lod': nothing follows it; did you mean 'load'"),
        ("path,period,load\na,1,1\n", "give each of 0 to 0 once"),
        ("path,period,load\na,0,1\na,0,1\n", "give each of 0 to 0 once"),
        ("path,period,load\na,0,\nb,0,1\n", "load: a number is needed"),
        ("path,period,load\na,0,-0.2\n", "give values, not errors"),
        ("path,period,load\na,0,120\n", "120 cannot be"),
        ("path,period,probability,load\na,0,0,1\n", "probability: give one value above 0"),
        ("path,period,probability\na,0,1\n", "at least one profile"),
    ],
)
def test_a_faulty_table_of_paths_is_refused(tmp_path, table, fault):
    with pytest.raises(vm.InputError, match=fault):
        vm.as_system(town(tmp_path, table))


def test_options_that_do_not_fit_are_refused(tmp_path):
    for keys, fault in (
        ({}, "with paths alone"),
        ({"method": "twostage"}, "did you mean 'two-stage'"),
        ({"method": "deterministic", "paths": 3}, "'two-stage' only"),
        ({"method": "two-stage", "replay": True}, "give a history"),
        ({"method": "two-stage", "rounds": 1}, "a VPP with a case"),
    ):
        with pytest.raises(vm.InputError, match=fault):
            vm.compute_uc(town(tmp_path), **keys)


def test_the_reduction_keeps_the_middle_of_each_cluster():
    points = np.array([0.0, 1, 2, 1, 10, 11, 12])[:, None]
    chosen, probabilities = forward_selection(points, np.full(7, 1 / 7), 3)
    assert (points[chosen[:2], 0].tolist(), probabilities[1]) == ([2, 11], pytest.approx(3 / 7))
    assert len(forward_selection(np.ones((5, 2)), np.full(5, 0.2), 3)[0]) == 1


def test_reduced_paths_keep_the_mean_and_the_deep_shortages():
    system = vm.as_system(windy_triangle())
    many, few = (planning_paths(system, count) for count in (1000, 10))
    totals, kept = (errors_by_bus(system, paths).sum(axis=(1, 2)) for paths in (many, few))
    assert (len(few), few.probabilities.sum()) == (10, pytest.approx(1))
    assert few.probabilities @ kept == pytest.approx(totals.mean(), abs=0.2 * totals.std())
    assert kept.min() < np.quantile(totals, 0.05)
    assert all(v.min() >= 0 and v.max() <= 1 for v in many.actual.values())


def test_the_baseline_holds_a_fixed_reserve_and_methods_are_compared(tmp_path):
    methods = ["chance", "deterministic", "two-stage"]
    result = vm.compute_uc(triangle_with_vpp(), scenarios=["offer"], method=methods, paths=3)
    assert list(result.scenarios) == [f"offer/{method}" for method in methods]
    assert not result.table["violations"].any()
    required = result.reserves.query("scenario == 'offer/deterministic'")["up_required_mw"]
    load, wind = np.array([[150, 260, 380, 220], [80, 110, 90, 50]])
    assert required.to_numpy() == pytest.approx(0.03 * load + 0.05 * wind)
    stated = vm.compute_uc(windy_triangle(reserve={"up_mw": 7}), method="deterministic")
    assert stated.reserves["up_required_mw"].tolist() == [7] * 4
    result.save(tmp_path)
    assert "Second stage" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_path_without_a_dispatch_is_named(tmp_path):
    low, high = (
        town(tmp_path, name=name, uncertainty=None, penalties={}, loads=[{"name": "d", "p_mw": mw}])
        for name, mw in (("low", 50), ("high", 150))
    )
    with pytest.raises(vm.InfeasibleError, match=r"path high, .*shortfall of 10 MW"):
        vm.compute_uc([low, high])
