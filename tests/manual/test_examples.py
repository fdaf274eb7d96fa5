"""Every example runs, in a process and a folder of its own."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import chdir

import pytest
from typer.main import get_command

from support.manual import PAGES, ROOT, fences, python_of
from vppmodels.cli import app, main


def run(script, folder):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    line = [sys.executable, str(script)]
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [p for p in PAGES if python_of(p)], ids=lambda page: page.name)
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
