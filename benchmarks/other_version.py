"""`evaluate` of this version and of another one, in turn, on the other's bundled files.

    python benchmarks/other_version.py OTHER_PYTHON [CASE] [--workers N] [--out FOLDER]

Each side has one worker by default. A difference is positive where this version has more.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measuring import print_load, run

from vppmodels import OfferBlock, Polygon, as_plant, load_offer
from vppmodels.case_studies.common.price_days import price_days
from vppmodels.case_studies.common.price_taker import PriceTaker

FOLDER = "import vppmodels.case_studies as c; print(c.__path__[0])"
DAYS = 4  # made-up price days on which each offer's LP is scheduled
FILES = {"cigre15": "case.toml", "cigre15-15min": "case-15min.toml"}


def figures(out: Path, days: np.ndarray, hours: float) -> dict[str, pd.Series]:
    vertices, bounds = (pd.read_csv(out / name) for name in ("pfr.csv", "tcf.csv"))
    by_period = vertices.groupby("period")[["p_mw", "q_mvar"]]
    taker = PriceTaker(OfferBlock(offer=load_offer(out / "offer.json")), hours, search=False)
    return {
        "area": by_period.apply(lambda rows: Polygon.hull(rows).area),
        "width of the time coupling": bounds["p_max_mw"] - bounds["p_min_mw"],
        "profit of the offer": pd.Series([taker.profit(prices) for prices in days]),
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("python")
    parser.add_argument("case", nargs="?", default="cigre15-15min", choices=FILES)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--out", type=Path)
    options, seconds, found = parser.parse_args(), [], []
    # With -P neither side imports the other from the current folder.
    folder = subprocess.check_output([options.python, "-P", "-c", FOLDER], text=True).strip()
    case = Path(folder) / "bundled" / "cigre15" / FILES[options.case]
    plant = as_plant(case)
    days = price_days(plant).test[:DAYS]
    for name, python in (("other", options.python), ("this", sys.executable)):
        with TemporaryDirectory() as spare:
            out = (options.out or Path(spare)) / name
            command = [python, "-P", "-m", "vppmodels", "evaluate", case, "--out", out]
            ran = run([*command, "--workers", options.workers])
            print(
                f"{name}: {ran.wall_s:.0f} s, {ran.cpu_s:.1f} CPU s, {ran.peak_mb:.0f} MB",
                flush=True,
            )
            seconds.append(ran.cpu_s)
            found.append(figures(out, days, plant.horizon.hours))
    print(f"the other takes {seconds[0] / seconds[1]:.2f} times the CPU")
    for name, other in found[0].items():
        own = found[1][name]
        apart, overall = (own - other) / other.abs(), (own - other).sum() / other.abs().sum()
        print(
            f"{name}: {other.mean():.4g} and {own.mean():.4g}, {overall:+.2%}; "
            f"singly from {apart.min():+.2%} to {apart.max():+.2%}"
        )
    print_load()


if __name__ == "__main__":
    main()
