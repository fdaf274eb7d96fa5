"""`evaluate` of this version and of another one, in turn, on the other's bundled files.

    python benchmarks/other_version.py OTHER_PYTHON [CASE] [--workers N]

Each side has one worker by default. A positive difference is in favour of this version.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from measuring import print_load, run

from vppmodels import Polygon

FOLDER = "import vppmodels.case_studies as c; print(c.__path__[0])"
FILES = {"cigre15": "case.toml", "cigre15-15min": "case-15min.toml"}


def figures(out: Path) -> dict[str, pd.Series]:
    vertices, bounds = (pd.read_csv(out / name) for name in ("pfr.csv", "tcf.csv"))
    by_period = vertices.groupby("period")[["p_mw", "q_mvar"]]
    offer = json.loads((out / "summary.json").read_text())["offer"]
    return {
        "area": by_period.apply(lambda rows: Polygon.hull(rows).area),
        "width of the time coupling": bounds["p_max_mw"] - bounds["p_min_mw"],
        "value kept": pd.Series([offer["value_kept"]]),
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("python")
    parser.add_argument("case", nargs="?", default="cigre15-15min", choices=FILES)
    parser.add_argument("--workers", type=int, default=1)
    options, seconds, found = parser.parse_args(), [], []
    # With -P neither side imports the other from the current folder.
    folder = subprocess.check_output([options.python, "-P", "-c", FOLDER], text=True).strip()
    case = Path(folder) / "bundled" / "cigre15" / FILES[options.case]
    for name, python in (("other", options.python), ("this", sys.executable)):
        with TemporaryDirectory() as out:
            command = [python, "-P", "-m", "vppmodels", "evaluate", case, "--out", out]
            ran = run([*command, "--workers", options.workers])
            print(f"{name}: {ran.wall_s:.0f} s, {ran.cpu_s:.1f} CPU s, {ran.peak_mb:.0f} MB")
            seconds.append(ran.cpu_s)
            found.append(figures(Path(out)))
    print(f"the other takes {seconds[0] / seconds[1]:.2f} times the CPU")
    for name, other in found[0].items():
        own = found[1][name]
        apart = own / other - 1
        print(
            f"{name}: {other.mean():.4g} and {own.mean():.4g}, {own.sum() / other.sum() - 1:+.2%}; "
            f"singly from {apart.min():+.2%} to {apart.max():+.2%}"
        )
    print_load()


if __name__ == "__main__":
    main()
