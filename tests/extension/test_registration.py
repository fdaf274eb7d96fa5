"""How a kind gets into a case: by decorator, by file, by entry point, and onto workers."""

import json
import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest

import vppmodels as vm
from vppmodels.cli import main


@contextmanager
def dask_executor():
    from distributed import Client

    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **options) as client:
        yield client.get_executor()


def spawned_executor():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def command(*arguments, path=None):
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    line = [sys.executable, "-m", "vppmodels", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, env=environment, timeout=600)


@pytest.mark.parametrize("workers", [spawned_executor, dask_executor])
def test_workers_that_never_saw_the_file_give_the_same_results(
    workers, examples, ev_fleet, digester
):
    depot = vm.load_case(examples / "depot.toml")
    engine = digester(name="gas", p_max_mw=1, gas_mwh=3, wear_per_mw=1)
    plant = vm.as_plant(depot.model_copy(update={"ders": (*depot.ders, engine)}))
    here = vm.evaluate(plant, report=False)
    with workers() as executor:
        there = vm.evaluate(plant, report=False, executor=executor)
    assert not there.faults
    for step in ("pfr", "tcf", "cost", "offer"):
        pd.testing.assert_frame_equal(getattr(there, step).table, getattr(here, step).table)
    assert vm.disaggregate(there.tcf.plant, there.tcf.bounds.p_min).met


def test_the_command_line_runs_a_file_of_kinds_only_when_asked(examples, tmp_path, capsys):
    case, out = str(examples / "depot.toml"), tmp_path / "out"
    with pytest.raises(SystemExit, match="2"):
        main(["check", case])
    message = capsys.readouterr().err
    assert "'ev_fleet' is unknown" in message and "--kinds" in message

    done = command(
        "evaluate", case, "--kinds", examples / "ev_fleet.py", "--out", out, "--workers", 2
    )
    assert done.returncode == 0, done.stderr
    assert "buses" in set(pd.read_csv(out / "pfr_dispatch.csv")["der"])
    assert json.loads((out / "summary.json").read_text())["tcf"]["status"] == "proved"


def test_an_installed_package_adds_its_kinds_and_a_broken_one_only_warns(examples, tmp_path):
    shutil.copy(examples / "ev_fleet.py", tmp_path / "depot_kinds.py")
    record = tmp_path / "depot_kinds-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: depot-kinds\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[vppmodels.ders]\nold = gone\nev = depot_kinds\n")
    done = command("pfr", examples / "depot.toml", "--out", tmp_path / "out", path=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "kinds of gone are missing: ModuleNotFoundError" in done.stderr
    assert "buses" in set(pd.read_csv(tmp_path / "out" / "pfr_dispatch.csv")["der"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_of_kinds_may_have_any_name_and_windows_encoding(examples, tmp_path, encoding):
    text = "# Größe\n" + (examples / "ev_fleet.py").read_text()
    (tmp_path / "my kinds").mkdir()
    path = tmp_path / "my kinds" / "json.py"
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert list(vm.load_kinds(path)) == list(vm.load_kinds(path)) == ["ev_fleet"]
    assert sys.modules["json"] is json


def test_a_kind_can_be_defined_again_and_outside_any_module(examples, ev_fleet):
    earlier = vm.load_case(examples / "depot.toml")
    again = runpy.run_path(str(examples / "ev_fleet.py"))["EvFleet"]
    later = vm.load_case(examples / "depot.toml")
    assert type(earlier.ders[0]) is ev_fleet and type(later.ders[0]) is again
    areas = [vm.compute_pfr(case, periods=[3]).polygon(3).area for case in (earlier, later)]
    assert areas[0] == areas[1] > 0


HEAD = "from vppmodels import *\n"
BLOCK = "@register_der(Mine)\nclass MineBlockData(DerData): pass\n"


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        (None, "no such file"),
        ("x = 1\n", "registers no DER kind"),
        ("\nclass (:\n", r"SyntaxError.*line 2"),
        ("\n\nimport nowhere\n", "line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)\n", "line 1: SystemExit"),
        (HEAD + "class Mine(Der): pass\n" + BLOCK, "Mine needs a default kind"),
        (HEAD + "class Mine(Storage): pass\n" + BLOCK, "'storage' belongs to Storage"),
        (HEAD + "@register_der\nclass Mine(DerData): pass\n", "takes the data class"),
        (HEAD + "@register_der(Chp)\nclass Mine: pass\n", "subclass of DerData"),
        (HEAD + "Mine = Chp\n" + BLOCK, "Chp is built in"),
    ],
)
def test_a_faulty_file_of_kinds_is_bad_input(tmp_path, source, fault):
    path = tmp_path / "mine.py"
    if source is not None:
        path.write_text(source)
    with pytest.raises(vm.InputError, match=rf"mine\.py: .*({fault})"):
        vm.load_kinds(path)
