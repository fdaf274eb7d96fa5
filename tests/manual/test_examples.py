"""Every example runs, in a process and a folder of its own."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import chdir

import pandas as pd
import pytest
from typer.main import get_command

from support.manual import (
    DOCS,
    PAGES,
    ROOT,
    RUN_ELSEWHERE,
    TUTORIALS,
    all_fences,
    commands_of,
    fences,
    python_of,
)
from vppmodels.cli import app, main

README = ROOT / "README.md"


def run(script, folder, *arguments):
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT / "tests")]))
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": path}
    line = [sys.executable, *map(str, (script, *arguments))]
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(page, folder):
    run("-m", folder, "support.follow_page", page)


def test_the_readme_can_be_followed(tmp_path):
    (script,) = (
        f.text for f in all_fences(DOCS / "tutorials/modeler.md") if f.title == "feeder.dss"
    )
    (tmp_path / "Master.dss").write_text(script, encoding="utf-8")
    follow(README, tmp_path)
    assert "P-Q range" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_slow_commands_are_run_elsewhere():
    shown = {
        line
        for page in (README, DOCS / "index.md", *TUTORIALS)
        for _, text in fences(page, "sh")
        for line in commands_of(text)
    }
    assert set(RUN_ELSEWHERE) <= shown
    for command, (file, words) in RUN_ELSEWHERE.items():
        assert words in (ROOT / file).read_text(encoding="utf-8"), command


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_can_be_followed(page, tmp_path):
    follow(page, tmp_path)
    for name in re.findall(r"`(\w+/\w+\.\w+)`", page.read_text(encoding="utf-8")):
        assert (tmp_path / name).is_file(), name
    if page.stem == "modeler":
        assert pd.read_csv(tmp_path / "plan/states.csv").value.diff().idxmax() == 1
        rates = json.loads((tmp_path / "plan/summary.json").read_text())["verify"]["gmm"]
        assert rates["single_limit"]["max"] < 0.12 < rates["any_limit"]["max"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if python_of(page) and page not in (README, *TUTORIALS)],
    ids=lambda page: page.name,
)
def test_the_python_of_a_page_runs(page, tmp_path):
    script = tmp_path / f"{page.stem}-page.py"
    script.write_text(python_of(page), encoding="utf-8")
    run(script, tmp_path)
    if page.name == "feeders.md":
        follow_the_commands(page, tmp_path)
        assert "P-Q range" in (tmp_path / "mine" / "out" / "report.html").read_text("utf-8")


def follow_the_commands(page, folder):
    with chdir(folder):
        for line in (line for _, text in fences(page, "sh") for line in text.splitlines()):
            with pytest.raises(SystemExit) as stopped:
                main(shlex.split(line, comments=True)[1:])
            assert stopped.value.code == 0, line


@pytest.mark.parametrize(
    "page", [p for p in PAGES if fences(p, "toml")], ids=lambda page: page.name
)
def test_the_toml_of_a_page_parses(page):
    assert all(tomllib.loads(text) for _, text in fences(page, "toml"))


def test_the_commands_and_options_in_the_manual_exist():
    commands = get_command(app).commands
    texts = [
        text for page in PAGES for kind in ("text", "sh", "bash") for _, text in fences(page, kind)
    ]
    lines = re.findall(r"(?m)^(?:\S*/)?vppmodels ([a-z].*)", "".join(texts).replace("\\\n", ""))
    assert lines
    for name, *words in (line.partition("#")[0].split() for line in lines):
        options = {
            o for option in commands[name].params for o in option.opts + option.secondary_opts
        }
        used = set(re.findall(r"--[\w-]+", " ".join(words)))
        assert used <= options | {"--kinds", "--debug", "--help"}, name


def test_a_users_constraints_cut_the_range(tmp_path):
    output = run(ROOT / "examples" / "export_limit.py", tmp_path)
    free, limited = (
        list(map(float, re.findall(r"-?[\d.]+", line))) for line in output.splitlines()
    )
    assert free[0] < limited[0] < limited[1] == 1.5 < free[1]


def test_the_flexibility_block_shaves_a_peak_with_a_deliverable_schedule(tmp_path):
    output = run(ROOT / "examples" / "peak_shaving.py", tmp_path)
    # With the engine at 1 MW and the battery's 1.5 MWh over two hours, no peak is below 4 MW.
    assert 4 <= float(re.search(r"peak: ([\d.]+)", output)[1]) <= 5
    assert "met: True" in output
