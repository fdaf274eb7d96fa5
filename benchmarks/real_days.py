"""A whole day on real feeders, from `init` and `evaluate`, replayed in the feeder's own program.

VPPMODELS_TEST_DATA=... python benchmarks/real_days.py [NAME ...] [--workers N]

IEEE 34 and 123 have no profiles, so their load is made to run from 30 % to 100 % and back. Each
period's area is also compared with that of the feeder with this load written into its file.
"""

import argparse
import os
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measuring import print_load, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.feeders import MASTERS
from support.real_days import OpenDssReplay, SimbenchReplay, worst_excess
from vppmodels import Polygon, as_plant, compute_pfr, load_case

FEEDERS = {
    "simbench-lv": "simbench/1-LV-rural1--2-sw.json",
    "simbench-mv": "simbench/1-MV-rural--2-sw.json",
} | {name: f"feeders/{MASTERS[name]}" for name in ("european-lv", "ieee34", "ieee123")}
LOAD = np.round(0.65 - 0.35 * np.cos(np.arange(24) * np.pi / 12), 4)
COMMAND = [sys.executable, "-m", "vppmodels"]


def area_gap(path: Path, feeder: Path, vertices: pd.DataFrame) -> float:
    """The most that a period's area differs from that with its load written into the file."""
    case, gaps = load_case(path), []
    copy = shutil.copytree(
        feeder.parents[1], path.parent / "feeders", copy_function=shutil.copyfile
    )
    master = copy / feeder.relative_to(feeder.parents[1])
    script = re.split(r"(?im)^\s*solve\b", feeder.read_text())[0]
    for period in range(len(LOAD) // 2 + 1):
        master.write_text(f"{script}\nset loadmult={LOAD[period]}\nsolve\n")
        network = {"file": master, "load_profile": None, "controls": "held"}
        one = {"time": case.time.model_copy(update={"periods": 1}), "profiles": None}
        one["network"] = case.network.model_copy(update=network)
        written = compute_pfr(case.model_copy(update=one)).polygon(0).area
        for same in {period, -period % len(LOAD)}:
            own = Polygon.hull(vertices[vertices.period == same][["p_mw", "q_mvar"]]).area
            gaps.append(abs(own / written - 1))
    return max(gaps)


def measure(name: str, feeder: Path, folder: Path, workers: int) -> str:
    path, has_profiles = folder / "case.toml", not name.startswith("ieee")
    day = [] if has_profiles else ["--start", "2024-06-21", "--periods", len(LOAD)]
    run([*COMMAND, "init", feeder, folder, *day])
    if not has_profiles:
        text = path.read_text().replace("[network]\n", '[network]\nload_profile = "load"\n')
        path.write_text(f"{text}\n[profiles]\nvalues.load = {LOAD.tolist()}\n")
    ran = run([*COMMAND, "evaluate", path, "--out", folder / "out", "--workers", workers])
    vertices, dispatch = (pd.read_csv(folder / "out" / f) for f in ("pfr.csv", "pfr_dispatch.csv"))
    plant = as_plant(path)
    if name.startswith("simbench"):
        replay = SimbenchReplay(feeder, plant.horizon.times)
    else:
        buses = {der.name: der.bus for der in plant.ders}
        replay = OpenDssReplay(feeder, buses, None if has_profiles else LOAD)
    worst = worst_excess(vertices, dispatch, replay)
    gap = "" if has_profiles else f"{area_gap(path, feeder, vertices):.2%}"
    return (
        f"| {name} | {len(plant.ders)} | {vertices.period.nunique()} | {len(vertices)} | "
        f"{worst['voltage']:.1e} | {worst['current']:.2%} | {worst['pcc']:.0e} | {gap} | "
        f"{ran.cpu_s:.0f} | {ran.wall_s:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(FEEDERS))
    parser.add_argument("--workers", type=int, default=2)
    options, data = parser.parse_args(), Path(os.environ["VPPMODELS_TEST_DATA"])
    print(
        "| feeder | DERs | periods | vertices | voltage | current | PCC | area | CPU s | wall s |"
    )
    for name in options.names:
        with TemporaryDirectory() as folder:
            print(measure(name, data / FEEDERS[name], Path(folder), options.workers), flush=True)


if __name__ == "__main__":
    main()
    print_load()
