"""Time and memory of `vppmodels --help` and of `evaluate` on the bundled cases, as commands.

python benchmarks/budgets.py [CASE...]
"""

import statistics
import subprocess
import sys
import tempfile

from measuring import print_load, run, timed

COMMAND = [sys.executable, "-m", "vppmodels"]
BUDGETS_S = {"cigre15": 30, "cigre15-15min": 120}


def main(*cases: str) -> None:
    helps = [
        timed(lambda: subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)).wall_s
        for _ in range(7)
    ]
    print(f"--help: median {statistics.median(helps):.2f} s wall; budget 0.5 s")
    for case in cases or BUDGETS_S:
        with tempfile.TemporaryDirectory() as out:
            ran = run([*COMMAND, "evaluate", case, "--out", out])
        print(
            f"evaluate {case}: {ran.wall_s:.1f} s wall, {ran.cpu_s:.1f} s CPU, "
            f"{ran.peak_mb:.0f} MB; budget {BUDGETS_S[case]} s"
        )
    print_load()


if __name__ == "__main__":
    main(*sys.argv[1:])
