import socket
from pathlib import Path

import pandas as pd
import pytest

from support.small_vpps import LINES, contents, exit_status, write_vpp
from vppmodels import Case, Formulation, InputError, Time, WorkerError, evaluate_many
from vppmodels.data.case.bundled import as_case
from vppmodels.data.case.fingerprint import code_fingerprint, input_fingerprint
from vppmodels.data.ders.kinds import load_kinds
from vppmodels.runtime import executors

HAZARDS = Path(__file__).with_name("hazards.py")


def statuses(out):
    return pd.read_csv(out / "cases.csv").set_index("folder")["status"].to_dict()


def test_failures_stop_no_other_case_and_a_rerun_does_only_what_is_left(tmp_path, capsys):
    cases = [
        write_vpp(tmp_path / "misspelt", more="ramp = 1"),
        write_vpp(tmp_path / "lethal", kind="lethal"),
        write_vpp(tmp_path / "overloaded", network=True, load=(1.9,)),
        *(write_vpp(tmp_path / name) for name in ("kept", "edited", "damaged")),
    ]
    out = tmp_path / "out"
    options = ("--out", out, "--no-report", "--workers", 2, "--kinds", HAZARDS)
    assert exit_status("evaluate", *cases, *options) == 4
    bad = {"misspelt": "failed", "lethal": "failed", "overloaded": "infeasible"}
    assert statuses(out) == bad | dict.fromkeys(("kept", "edited", "damaged"), "done")
    assert pd.read_csv(out / "cases.csv")["exit_status"].tolist() == [2, 4, 3, 0, 0, 0]
    assert "a worker was lost" in capsys.readouterr().err
    assert not (out / "misspelt").exists()

    def written():
        return [(out / name / "pfr.csv").stat().st_ino for name in ("kept", "overloaded")]

    before, whole = written(), contents(out / "damaged")
    write_vpp(tmp_path / "edited", load=(0.5, 0.7))
    (out / "damaged" / "cost.csv").unlink()
    assert exit_status("evaluate", *cases[2:], *options) == 3
    redone = {"edited": "done", "damaged": "done"}
    assert statuses(out) == {"overloaded": "infeasible", "kept": "unchanged", **redone}
    assert written() == before
    assert contents(out / "damaged") == whole


def test_cases_with_one_name_get_folders_of_their_own(tmp_path):
    cases = [write_vpp(tmp_path / owner / "vpp", p_max=p) for owner, p in (("a", 1), ("b", 2))]
    table = evaluate_many([*cases, cases[0]], tmp_path / "out", report=False)
    ranges = (pd.read_csv(tmp_path / "out" / folder / "pfr.csv") for folder in table["folder"])
    assert [rows["p_mw"].max() for rows in ranges] == pytest.approx([0, 1])

    again = evaluate_many(cases[::-1], tmp_path / "out", report=False)
    assert again["status"].tolist() == ["unchanged"] * 2
    assert evaluate_many(cases[:1] * 2, tmp_path / "out", report=False, force=True).shape[0] == 1
    with pytest.raises(InputError, match="several are named 'vpp'"):
        evaluate_many([as_case(case) for case in cases], tmp_path / "out")


def test_the_fingerprint_follows_redirected_files_and_not_the_folder(tmp_path):
    first, second = (write_vpp(tmp_path / owner / "vpp", network=True) for owner in "ab")
    original = input_fingerprint(as_case(first))
    assert input_fingerprint(as_case(second)) == original
    assert input_fingerprint(as_case(second), "another solver") != original
    second.with_name("lines.dss").write_text(LINES.replace("length=30", "length=31"))
    assert input_fingerprint(as_case(second)) != original


def test_the_fingerprint_follows_the_code_of_a_kind(tmp_path):
    kinds, case = tmp_path / "kinds.py", write_vpp(tmp_path, kind="lethal")
    prints = set()
    for seconds in ("120", "121"):
        kinds.write_text(HAZARDS.read_text().replace("120", seconds))
        load_kinds(kinds)
        prints.add(code_fingerprint(as_case(case)))
    assert len(prints) == 2


def test_a_dask_cluster_finishes_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    mark = tmp_path / "killed"
    cases = [write_vpp(tmp_path / f"vpp{n}", p_max=n) for n in (1, 2, 3)]
    cases.insert(2, write_vpp(tmp_path / "lethal", kind="lethal", more=f"once = '{mark}'"))
    command = ("evaluate", *cases, "--no-report", "--kinds", HAZARDS, "--out")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        first_workers = {nanny.pid for nanny in cluster.workers.values()}
        address = cluster.scheduler_address
        assert exit_status(*command, tmp_path / "dask", "--scheduler", address) == 0
    assert int(mark.read_text()) in first_workers

    assert exit_status(*command, tmp_path / "local", "--workers", 1) == 0
    on_dask, local = contents(tmp_path / "dask"), contents(tmp_path / "local")
    del on_dask["cases.csv"], on_dask["summary.json"], local["cases.csv"], local["summary.json"]
    assert on_dask == local


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(WorkerError, match=address), executors.dask_workers(address):
            pass


def test_the_fingerprint_follows_the_values_of_a_formulation():
    def capped(most):
        return Formulation(extend=lambda vpp: vpp.p[0].setub(most))

    case = Case(time=Time(start="2024-01-01", periods=1))
    prints = [code_fingerprint(case, own) for own in (None, capped(1.0), capped(2.0), capped(1.0))]
    assert len(set(prints)) == 3 and prints[1] == prints[3]
