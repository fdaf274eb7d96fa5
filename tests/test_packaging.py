"""The package as a user gets it: installed into a new environment, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from configparser import ConfigParser
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
RESULTS = "pfr.csv pfr_dispatch.csv surface.csv tcf.csv cost.csv offer.json offer.mps report.html"
FOLDERS = ("vppmodels", "blocks", "solvers", "case_studies")
MADE = ".git .venv* .*_cache __pycache__ *.egg-info build dist out site"


def installed_names():
    """The path inside the installed package of each source and data file."""
    files = (
        path.relative_to(ROOT)
        for folder in FOLDERS
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and not any(p == "__pycache__" or p[0] == "." for p in path.parts[-2:])
    )
    return {Path("vppmodels", *file.parts[file.parts[0] == "vppmodels" :]) for file in files}


def run(*arguments, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    line = list(map(str, arguments))
    done = subprocess.run(line, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def from_wheel(source):
    run(sys.executable, "-m", "build", cwd=source)  # through the sdist, so that is checked too
    (wheel,) = (source / "dist").glob("*.whl")
    return shutil.move(wheel, source.parent)


def from_git(source):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", *author, "-c", "commit.gpgsign=false", "commit", "-m", "Test", cwd=source)
    return f"git+{source.as_uri()}"


def test_setup_lists_every_package():
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {".".join(name.parent.parts) for name in installed_names() if name.suffix == ".py"}
    assert set(setup["options"]["packages"].split()) == found


@pytest.mark.install
def test_the_main_job_runs_from_a_wheel_and_from_git(tmp_path):
    source, venv = tmp_path / "source", tmp_path / "venv"
    run(sys.executable, "-m", "venv", venv, cwd=tmp_path)
    scripts = venv / ("Scripts" if os.name == "nt" else "bin")
    (libraries,) = venv.glob("[Ll]ib/**/site-packages")
    pip = (scripts / "python", "-m", "pip")
    # One environment serves both, since installing the dependencies takes a minute.
    for requirement in (from_wheel, from_git):
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*MADE.split()))
        run(*pip, "install", "--no-compile", requirement(source), cwd=venv)
        shutil.rmtree(source)
        assert not [name for name in installed_names() if not (libraries / name).is_file()]
        assert not [name for name in FOLDERS[1:] if (libraries / name).exists()]

        out = tmp_path / requirement.__name__
        run(scripts / "vppmodels", "evaluate", "cigre15", "--out", out.name, cwd=tmp_path)
        assert set(RESULTS.split()) <= {path.name for path in out.iterdir()}
        assert json.loads((out / "summary.json").read_text())["tcf"]["status"] == "proved"
        vertices = pd.read_csv(out / "pfr.csv").groupby("period").size()
        assert len(vertices) == 24 and (vertices > 2).all()
        run(*pip, "uninstall", "--yes", "vppmodels", cwd=venv)
    shutil.rmtree(venv)
