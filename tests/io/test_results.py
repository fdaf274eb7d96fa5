import csv
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from vppmodels.errors import InputError
from vppmodels.io import read_table, write_results


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "mine.txt").write_text("the user's")
    write_results(tmp_path, {"a.csv": "old a", "b.csv": "old b"}, {"case": "c", "first": 1})
    return tmp_path


def test_each_kind_of_content(tmp_path):
    times = pd.date_range("2022-06-21 02:00", periods=2, freq="h", tz="Europe/Berlin")
    table = pd.DataFrame({"time": times, "p_mw": [-0.0, np.nan]})
    values = {"count": np.int64(2), "bound": np.inf, "list": np.array([0.5])}
    write_results(tmp_path / "x" / "y", {"t.csv": table, "f.png": Figure()}, {"step": values})
    out = tmp_path / "x" / "y"
    assert (
        out / "t.csv"
    ).read_text() == "time,p_mw\n2022-06-21T00:00:00Z,0.0\n2022-06-21T01:00:00Z,\n"
    assert (out / "f.png").read_bytes().startswith(b"\x89PNG")
    assert summary(out)["step"] == {"count": 2, "bound": None, "list": [0.5]}
    assert summary(out)["format"] == 1
    assert {"vppmodels", "highspy"} <= set(summary(out)["versions"])


def test_names_stay_text_and_read_back(tmp_path):
    risky = ["=1+1", "+cmd|' /C calc'!A0", "-2+3", "@SUM(A1)", "'=x"]
    ordinary = ["chp-1", "671", "-5", "a,b", 'say "hi"', "'quoted'", "Süd"]
    table = pd.DataFrame({"der": risky + ordinary, "=p": -1.5})
    write_results(tmp_path, {"t.csv": table}, {})
    with (tmp_path / "t.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["der", "'=p"]
    assert rows == [[name, "-1.5"] for name in [f"'{name}" for name in risky] + ordinary]
    read = read_table(tmp_path / "t.csv", expect=["der"])
    assert (read.names, read.columns[0]) == (("der", "=p"), risky + ordinary)


def test_an_earlier_step_stays_while_its_files_do(earlier):
    write_results(earlier, {"c.csv": "c"}, {"case": "c", "second": 2})
    assert (summary(earlier)["first"], summary(earlier)["second"]) == (1, 2)
    write_results(earlier, {"a.csv": "new a"}, {"case": "c", "third": 3})
    assert {"first", "second", "third"} & set(summary(earlier)) == {"second", "third"}
    (earlier / "c.csv").write_text("edited")
    write_results(earlier, {"d.csv": "d"}, {"case": "c"})
    assert {"second", "third"} & set(summary(earlier)) == {"third"}
    write_results(earlier, {"e.csv": "e"}, {"case": "another"})
    assert "third" not in summary(earlier)
    assert contents(earlier)["mine.txt"] == b"the user's"
    assert contents(earlier)["b.csv"] == b"old b"


def test_a_damaged_summary_is_replaced(tmp_path):
    for text in ("{", "[]", '{"format": 1, "runs": [3]}'):
        (tmp_path / "summary.json").write_text(text)
        write_results(tmp_path, {}, {"step": 1})
        assert summary(tmp_path)["step"] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_changes_nothing(earlier):
    before = contents(earlier)
    script = (
        "import resource, sys; from vppmodels.io import write_results\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))\n"
        "for out in sys.argv[1:]:\n"
        "    try: write_results(out, {'a.csv': 'new', 'b.csv': 'x' * 9000}, {})\n"
        "    except Exception as error: print(repr(error))"
    )
    command = [sys.executable, "-c", script, earlier, earlier / "new" / "folder"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.count("InputError") == printed.count("nothing was changed") == 2
    assert contents(earlier) == before


def test_a_failed_rename_is_undone(earlier):
    (earlier / "taken.csv").mkdir()
    before = contents(earlier)
    with pytest.raises(InputError, match=r"taken\.csv: cannot write"):
        write_results(earlier, {"a.csv": "new", "new.csv": "new", "taken.csv": "new"}, {})
    assert contents(earlier) == before
    with pytest.raises(InputError, match="a file, not a folder"):
        write_results(earlier / "mine.txt", {}, {})


@pytest.mark.parametrize(("during", "expected"), [("fsync", "old"), ("replace", "new")])
def test_ctrl_c_leaves_all_old_or_all_new(earlier, monkeypatch, during, expected):
    original = getattr(os, during)

    def interrupted(*arguments):
        original(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, during, interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_results(earlier, {"a.csv": "new a", "b.csv": "new b"}, {"case": "c", "first": 2})
    signal.signal(signal.SIGINT, handler)
    after = contents(earlier)
    assert set(after) == {"a.csv", "b.csv", "mine.txt", "summary.json"}
    assert [after["a.csv"].decode(), after["b.csv"].decode()] == [f"{expected} a", f"{expected} b"]
    assert summary(earlier)["first"] == {"old": 1, "new": 2}[expected]
