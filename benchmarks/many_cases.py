"""100 different VPPs in one `evaluate`, then the same command again, then with one case changed.

    python benchmarks/many_cases.py [--count N] [--scheduler ADDRESS]

Each has 4 DERs on a three-phase feeder of 6 to 15 buses, over 3 periods of eight hours.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import print_load, run
from synthetic import write_case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, out = Path(name), Path(name, "out")
        cases = [
            write_case(folder / f"vpp{n}", periods=3, ders=4, buses=6 + n % 10, seed=n)
            for n in range(options.count)
        ]
        command = [sys.executable, "-m", "vppmodels", "evaluate", *cases, "--no-report"]
        command += ["--out", out, *(["--scheduler", options.scheduler] * bool(options.scheduler))]

        def report(title: str) -> None:
            ran, table = run(command, check=False), pd.read_csv(out / "cases.csv")
            print(
                f"{title}: {ran.wall_s:.1f} s wall, {ran.cpu_s:.1f} s CPU, {ran.peak_mb:.0f} MB; "
                f"{table['status'].value_counts().to_dict()}"
            )

        report("first run")
        size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        print(f"results: {size / 1e3 / options.count:.0f} kB a case")
        report("rerun")
        write_case(cases[0].parent, periods=3, ders=4, buses=6, seed=options.count)
        report("one changed")
    print_load()


if __name__ == "__main__":
    main()
