"""`evaluate` with its report on large feeders, as a user runs it.

    VPPMODELS_TEST_DATA=... python benchmarks/large_days.py [NAME ...] [--workers N] [--out FOLDER]

SimBench MV rural comes from `init`, with its own 192 DERs. EPRI ckt5 gets 200 seeded DERs, rated at
half of its load, and a confidence of 0.9. With `--out` the cases and results are kept.
"""

import argparse
import json
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import print_load, run
from synthetic import write_feeder_case

COMMAND = [sys.executable, "-m", "vppmodels"]
NAMES = ("simbench-24", "simbench-96", "ckt5")


def write(name: str, data: Path, folder: Path) -> None:
    if name == "ckt5":
        write_feeder_case(folder, data, name, ders=200, periods=24, confidence=0.9, share=0.5)
        return
    periods = int(name.removeprefix("simbench-"))
    day = ["--periods", periods, "--step-minutes", 1440 // periods]
    run([*COMMAND, "init", data / "simbench" / "1-MV-rural--2-sw.json", folder, *day])


def measure(name: str, folder: Path, workers: int) -> str:
    write(name, Path(os.environ["VPPMODELS_TEST_DATA"]), folder)
    out = folder / "out"
    ran = run([*COMMAND, "evaluate", folder / "case.toml", "--out", out, "--workers", workers])
    summary = json.loads((out / "summary.json").read_text())
    worst = summary["pfr"]["ac_error"]
    return (
        f"| {name} | {workers} | {ran.wall_s:.0f} | {ran.cpu_s:.0f} | {ran.peak_mb:.0f} | "
        f"{worst['voltage_excess_pu']:.1e} | {worst['current_excess']:.2%} | "
        f"{summary['tcf']['status']} | {summary['offer']['value_kept']:.1%} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    print("| case | workers | s | CPU s | MB | voltage | current | time coupling | value kept |")
    for name in options.names:
        with TemporaryDirectory() as spare:
            print(measure(name, (options.out or Path(spare)) / name, options.workers), flush=True)
    print_load()


if __name__ == "__main__":
    main()
