"""Case files that `evaluate` finishes quickly, and a way to run commands in this process."""

import json

import pytest

from vppmodels.cli import main

FEEDER = """
New Circuit.small bus1=source basekv=20 pu=1 r1=0 x1=0.01 r0=0 x0=0.01
Redirect lines.dss
New Load.town bus1=end kv=20 kw=1500 pf=0.95
Set VoltageBases=[20]
CalcVoltageBases
"""
LINES = "New Line.long bus1=source bus2=end length=30 r1=0.5 x1=0.4 r0=1 x0=1 normamps=200\n"
ERRORS = """
[uncertainty]
confidence = 0.9
gmm = { profiles = ["load"], weights = [1.0], means = [[0.0]], covariances = [[[0.0004]]] }
"""


def write_vpp(folder, *, load=(0.5, 0.8), network=False, kind="chp", p_max=1.0, more=""):
    """One generator and a load that follows a profile; returns the case file."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = (f"2024-06-01T{11 + t}:00:00Z,{value}" for t, value in enumerate(load))
    (folder / "forecast.csv").write_text("\n".join(["time,load", *rows]))
    place = '[[load]]\nname = "site"\np_mw = 2.0\nprofile = "load"'
    if network:
        (folder / "feeder.dss").write_text(FEEDER)
        (folder / "lines.dss").write_text(LINES)
        place = '[network]\nfile = "feeder.dss"\nload_profile = "load"'
    (folder / "case.toml").write_text(f"""
name = {json.dumps(folder.name)}
time = {{ start = "2024-06-01T11:00:00Z", periods = {len(load)} }}
profiles = {{ file = "forecast.csv" }}
{place}
[[der]]
name = "engine"
kind = "{kind}"
{'bus = "end"' if network else ""}
chart = [[0, -0.2], [{p_max}, -0.2], [{p_max}, 0.2], [0, 0.2]]
cost_per_mwh = 50
{more}
""")
    return folder / "case.toml"


def exit_status(*arguments):
    """Run `vppmodels` with these arguments."""
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def contents(folder):
    """The bytes of every file under a folder, by relative path."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
