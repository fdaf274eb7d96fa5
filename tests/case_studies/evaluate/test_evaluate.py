import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.small_vpps import ERRORS, contents, exit_status, write_vpp
from vppmodels import evaluate
from vppmodels.runtime.executors import LocalWorkers

WHOLE_DAY = {"tcf.csv", "offer.json", "offer.mps"}


def test_a_single_bus_gets_its_hand_computed_results(tmp_path):
    out = tmp_path / "out"
    assert exit_status("evaluate", write_vpp(tmp_path / "vpp"), "--out", out) == 0
    expected = {"pfr.csv", "pfr_dispatch.csv", "surface.csv", "cost.csv", "report.html", "pfr.png"}
    assert expected | WHOLE_DAY <= set(contents(out))
    summary = json.loads((out / "summary.json").read_text())
    assert {"format", "versions", "seeds", "pfr", "surface", "cost", "offer"} <= set(summary)
    assert (summary["tcf"]["status"], summary["surface"]["period"]) == ("proved", 1)
    limits = [[-1.0, 0.0], [-1.6, -0.6]]
    for name in ("pfr.csv", "cost.csv"):
        power = pd.read_csv(out / name).groupby("period")["p_mw"]
        np.testing.assert_allclose(power.agg(["min", "max"]), limits, atol=1e-6)
    bounds = pd.read_csv(out / "tcf.csv")[["p_min_mw", "p_max_mw"]]
    np.testing.assert_allclose(bounds, limits, atol=1e-5)
    assert pd.read_csv(out / "cost.csv")["cost_per_hour"].max() == pytest.approx(50)

    docs = Path(__file__).parents[3] / "docs"
    manual = "".join((docs / page).read_text("utf-8") for page in ("results.md", "offer.md"))
    tables = {path.name: path.read_text().partition("\n")[0] for path in out.glob("*.csv")}
    steps = ("evaluate", "pfr", "surface", "tcf", "cost", "offer")
    names = [*tables, *tables.values(), *summary, *(k for step in steps for k in summary[step])]
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_every_file_is_the_same_with_workers(tmp_path):
    case = write_vpp(tmp_path, network=True, more=ERRORS)
    with LocalWorkers(3, patience=0) as workers:
        for name, pool in (("alone", None), ("shared", workers)):
            evaluate(case, executor=pool).save(tmp_path / name, executor=pool)
    alone, shared = (contents(tmp_path / name) for name in ("alone", "shared"))
    assert set(alone) >= WHOLE_DAY | {"report.html", "summary.json"}
    assert shared == alone


def test_an_infeasible_period_spares_the_others_and_leaves_no_old_offer(tmp_path, capsys):
    out, run = tmp_path / "out", ("--out", tmp_path / "out", "--no-report")
    assert exit_status("evaluate", write_vpp(tmp_path / "vpp", network=True), *run) == 0
    (out / "notes.txt").write_text("mine")
    (out / "tcf_rule.csv").write_text("edited by the user")

    overloaded = write_vpp(tmp_path / "vpp", network=True, load=(1.9, 0.8))
    assert exit_status("evaluate", overloaded, *run) == 3
    assert "period 0 (2024-06-01 11:00) is infeasible" in capsys.readouterr().err
    for name in ("pfr.csv", "cost.csv", "surface.csv"):
        assert set(pd.read_csv(out / name)["period"]) == {1}
    assert not WHOLE_DAY & set(contents(out))
    assert {"notes.txt", "tcf_rule.csv"} <= set(contents(out))
    assert not {"tcf", "offer"} & set(json.loads((out / "summary.json").read_text()))


def test_a_day_that_only_its_coupling_makes_infeasible_keeps_its_ranges(tmp_path):
    slow = '[[der]]\nname = "slow"\nkind = "chp"\np_max_mw = 1\np_min_mw = 0.5\n'
    stuck = write_vpp(tmp_path, more=slow + "p_initial_mw = 0\nramp_mw_per_hour = 0.1")
    result = evaluate(stuck, report=False)
    assert (result.tcf, result.offer) == (None, None)
    assert set(result.pfr.table["period"]) == set(result.cost.table["period"]) == {0, 1}
    assert any("slow" in fault for fault in result.faults)


def test_a_report_is_written_though_no_period_is_feasible(tmp_path):
    case = write_vpp(tmp_path, network=True, load=(1.9, 1.9), more=ERRORS)
    assert exit_status("evaluate", case, "--out", tmp_path / "out") == 3
    assert "is infeasible" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "options", "named"),
    [
        ({"more": "cost_per_mw2h = -1"}, (), "cost_per_mw2h"),
        ({}, ("--workers", 2, "--scheduler", "tcp://127.0.0.1:1"), "not both"),
    ],
)
def test_bad_input_leaves_no_output(tmp_path, capsys, keys, options, named):
    case = write_vpp(tmp_path, **keys)
    assert exit_status("evaluate", case, "--out", tmp_path / "out", *options) == 2
    assert named in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
