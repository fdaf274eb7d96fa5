import json
import os
import signal
import sys

import highspy
import numpy as np
import pandas as pd
import pytest

from vppmodels import InputError, run_bench
from vppmodels.case_studies.bench import study
from vppmodels.case_studies.bench.problems import Instance, Problem, find_problems
from vppmodels.case_studies.bench.result import BenchResult
from vppmodels.case_studies.bench.run import run_once
from vppmodels.cli import main
from vppmodels.solvers.backends import solve

PROBLEMS = ["pfr-p-max", "cost", "tcf-exact-2", "tcf-sign-2"]


def test_command_runs_validates_exports_and_resumes(tmp_path, capfd):
    def run(*options):
        with pytest.raises(SystemExit) as stop:
            main(["bench", "--out", str(tmp_path), *options])
        assert stop.value.code == 0
        return pd.read_csv(tmp_path / "bench.csv").set_index(["problem", "solver", "repetition"])

    table = run(*(f"--problem={name}" for name in PROBLEMS))
    assert capfd.readouterr().out == ""
    assert len(table) == 12
    assert set(table["status"]) == {"optimal"}
    assert table["valid"].all()
    assert not table["disagrees"].any()
    assert (table[["build_seconds", "solve_seconds", "peak_memory_mb"]] > 0).all(axis=None)
    assert json.loads((tmp_path / "summary.json").read_text())["bench"]["solved"]["scip"] == 4
    assert (tmp_path / "bench.png").is_file()
    for name in PROBLEMS:
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "instances" / f"{name}.mps"))
        highs.setOptionValue("time_limit", 30.0)
        highs.run()
        expected = table.loc[(name, "gurobi", 0), "objective"]
        assert highs.getObjectiveValue() == pytest.approx(expected, rel=2e-3, abs=1e-5)

    more = run("--problem=cost", "--solver=highs", "--repetitions=2")["solve_seconds"]
    assert len(more) == 2
    assert more["cost", "highs", 0] == table["solve_seconds"]["cost", "highs", 0]


def test_an_interrupted_run_keeps_what_it_finished(tmp_path, monkeypatch):
    def interrupted(solver):
        if solver == "scip":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(study, "require_solver", interrupted)
        run_bench(["cost"], solvers=["highs", "scip"], out=tmp_path)
    first = pd.read_csv(tmp_path / "bench.csv")
    assert first["solver"].tolist() == ["highs"]
    table = run_bench(["cost"], solvers=["highs", "scip"], out=tmp_path).table
    assert table["status"].tolist() == ["optimal"] * 2
    assert table["solve_seconds"][0] == pytest.approx(first["solve_seconds"][0], rel=1e-12)


def test_absent_and_over_licence_solvers_are_rows(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    table = run_bench(["tcf-sign-6"], solvers=["scip", "gurobi"]).table
    assert table["status"].tolist() == ["absent", "over_licence"]
    assert "pip install pyscipopt" in table["message"][0]


def test_a_run_that_dies_is_a_row(monkeypatch):
    dying = Instance(lambda: os.kill(os.getpid(), signal.SIGKILL), lambda model: [])
    monkeypatch.setattr(study, "find_problems", lambda names: [Problem("dying", lambda: dying)])
    result = run_bench(solvers=["highs"])
    assert result.table["status"].tolist() == ["error"]
    assert result.plot().axes


def test_pglib_file(test_data, tmp_path):
    day = json.loads((test_data / "pglib_uc" / "2020-07-06.json").read_text())
    day |= {"time_periods": 2, "demand": day["demand"][:2], "reserves": day["reserves"][:2]}
    for farm in day["renewable_generators"].values():
        farm |= {key: series[:2] for key, series in farm.items() if isinstance(series, list)}
    (tmp_path / "short day.json").write_text(json.dumps(day))
    [row] = run_bench([tmp_path / "short day.json"], solvers=["highs"]).table.to_dict("records")
    assert (row["problem"], row["status"], row["valid"]) == ("uc-short_day", "optimal", True)


def test_a_wrong_answer_is_not_valid():
    instance = find_problems(["pfr-p-max"])[0].prepare()

    def without_network_limits():
        model = instance.build()
        model.vpp.chance.deactivate()
        return model

    row = run_once(Instance(without_network_limits, instance.check), "highs", 10, 0)
    assert (row["status"], row["valid"]) == ("optimal", False)

    instance = find_problems(["tcf-exact-2"])[0].prepare()
    model = instance.build()
    model.duality.deactivate()
    solve(model)
    assert "the violation at its point is" in instance.check(model)[0]


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_runs_disagree_when_their_brackets_do_not_meet(sense, sign):
    def flags(*runs):
        rows = [
            {"problem": "a", "sense": sense, "status": s, "objective": sign * o, "bound": sign * b}
            for s, o, b in runs
        ]
        return BenchResult.of(rows).table["disagrees"].tolist()

    solved, absent = ("optimal", 10, 10), ("absent", np.nan, np.nan)
    assert flags(solved, ("time_limit", 12, 9), absent) == [False] * 3
    assert flags(solved, ("time_limit", 12, 11), absent) == [True, True, False]
    assert flags(solved, ("infeasible", np.nan, -np.inf)) == [True, True]


def test_bad_input(tmp_path):
    with pytest.raises(InputError, match="neither a file nor one of pfr"):
        run_bench(["tcf-exact-0"], out=tmp_path / "out")
    with pytest.raises(InputError) as caught:
        run_bench(solvers=["cplex"], repetitions=0, time_limit=0, gap=2, out=tmp_path / "out")
    assert len(caught.value.faults) == 4
    assert not (tmp_path / "out").exists()
