import json
import os
import signal
import sys

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from vppmodels import InputError, as_system, run_bench, solve_uc
from vppmodels.case_studies.bench import study
from vppmodels.case_studies.bench.contestants import Contestant
from vppmodels.case_studies.bench.families import joined_grids
from vppmodels.case_studies.bench.problems import Instance, Problem, find_problems
from vppmodels.case_studies.bench.result import BenchResult
from vppmodels.case_studies.bench.run import run_once
from vppmodels.cli import main
from vppmodels.data.system.schema import Penalties
from vppmodels.solvers.backends import solve

PROBLEMS = ["pfr-p-max", "cost", "tcf-exact-2", "tcf-sign-2"]
SYSTEM = """
unit_file = "units.csv"
time = { start = 2024-01-01, periods = 1 }
load = [{ name = "town", p_mw = 8 }]
"""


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
    def interrupted(contestant):
        if contestant.solver == "scip":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Contestant, "require", interrupted)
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

    row = run_once(
        Instance(without_network_limits, instance.check), Contestant(solver="highs"), 10, 0
    )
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
        run_bench(solvers=["cplexx"], repetitions=0, time_limit=0, gap=2, out=tmp_path / "out")
    assert len(caught.value.faults) == 4
    assert not (tmp_path / "out").exists()


def test_a_change_in_a_named_table_is_a_new_instance(tmp_path):
    (tmp_path / "s.toml").write_text(SYSTEM)
    for price in (3, 7):
        (tmp_path / "units.csv").write_text(f"name,p_max_mw,cost_per_mwh\ncoal,20,{price}\n")
        table = run_bench([tmp_path / "s.toml"], solvers=["highs"], out=tmp_path).table
        assert table["objective"].tolist() == [8 * price]
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "instances" / "uc-s.mps"))
        highs.run()
        assert highs.getObjectiveValue() == 8 * price


def test_option_sets_seeds_permutations_and_another_solver(tmp_path):
    (tmp_path / "sets.toml").write_text(
        '["<raw>"]\nsolver = "highs"\noptions = { presolve = "off" }\n[coin]\nsolver = "cbc"\n'
    )
    keys = {"options": tmp_path / "sets.toml", "seeds": 2, "permutations": 2, "gap": 0}
    table = run_bench(["fleet-1"], out=tmp_path, **keys).table
    assert len(table) == 8
    assert table["valid"].all() and not table["disagrees"].any()
    assert table["objective"].to_numpy() == pytest.approx(table["objective"][0], rel=1e-6)
    assert table[["nodes", "iterations", "root_bound", "solver_seconds"]].notna().all(axis=None)
    for row in table.itertuples():
        log = (tmp_path / row.log).read_text()
        assert ("Presolving model" not in log) if row.solver == "<raw>" else ("CBC" in log)
        assert row.solver == "<raw>" or ("randomCbcSeed 1" in log) == (row.seed == 1)
    assert table[table["solver"] == "<raw>"]["iterations"].nunique() > 2
    own, shuffled = ((tmp_path / "instances" / f"fleet-1{p}.mps").read_text() for p in ("", ".p1"))
    assert own != shuffled
    page = (tmp_path / "bench.html").read_text()
    assert "<td>&lt;raw&gt;</td>" in page and "Performance profile" in page


def test_shifted_geometric_means_by_hand():
    runs = [("a", "x", "optimal", 1, 0), ("b", "x", "optimal", 7, 300), ("c", "x", "optimal", 3, 9)]
    runs += [
        ("a", "y", "optimal", 0, 0),
        ("b", "y", "optimal", 3, 0),
        ("c", "y", "time_limit", 16, 9),
    ]
    runs += [(problem, "z", "absent", np.nan, np.nan) for problem in "abc"]
    keys = ("problem", "solver", "status", "solve_seconds", "nodes")
    rows = [dict(zip(keys, run, strict=True), valid=True, time_limit=15) for run in runs]
    means = BenchResult.of(rows).means.set_index("solver")
    assert means["solved"].tolist() == [3, 2, 0]
    # The cube roots of 2 * 8 * 4 and of 1 * 4 * 16; the root of 100 * 400.
    assert means["solve_seconds"].tolist() == pytest.approx([3, 3, np.nan], nan_ok=True)
    assert means["nodes"].tolist() == pytest.approx([100, 0, np.nan], nan_ok=True)


@pytest.mark.parametrize("family", ["fleet", "grid"])
def test_families_grow_with_their_size(family):
    def integers(size):
        model = find_problems([f"{family}-{size}"])[0].prepare().build()
        return sum(v.is_integer() for v in model.component_data_objects(pyo.Var))

    assert integers(2) == 2 * integers(1) > 0


def test_the_secure_family_is_checked_after_outages():
    loose = find_problems(["grid-1"])[0].prepare().build()
    solve(loose, gap=0.01)
    loose.system = as_system(
        joined_grids(1, secure=True).model_copy(update={"penalties": Penalties()})
    )
    assert len(loose.system.outages) > 30
    assert find_problems(["secure-1"])[0].prepare().check(loose) == ["emergency limit broken"]


def test_the_two_stage_problem_is_checked_on_each_path():
    instance = find_problems(["paths-2"])[0].prepare()
    model = instance.build()
    solve_uc(model, gap=0.01)
    assert len(model.path) == 2 and not instance.check(model)
    model.path[1].unit["G8"].above[3].value -= 5
    assert "power balance broken" in instance.check(model)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"options": {"a": {"solver": "highs", "option": {}}}}, "did you mean 'options'"),
        ({"options": {"a": {"solver": "highs", "executable": "x"}}}, "as a library"),
        ({"solvers": ["appsi_highs"], "seeds": 2}, "seed_option"),
    ],
)
def test_faulty_option_sets(keys, message):
    with pytest.raises(InputError, match=message):
        run_bench(["cost"], **keys)
