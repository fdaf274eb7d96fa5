"""The AC range replayed in OpenDSS.

VPPMODELS_TEST_DATA=... python benchmarks/ac_range.py
"""

import os
import sys
from pathlib import Path

import numpy as np
from measuring import print_load, timed

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.feeders import feeder_case
from support.opendss import assert_range_holds
from vppmodels import as_plant, compute_pfr


def main() -> None:
    data = Path(os.environ["VPPMODELS_TEST_DATA"])
    cases = {"cigre15": "cigre15-paper"} | {
        name: feeder_case(data, name, ders=count, periods=4, confidence=0.9, share=1.2)
        for name, count in (("ieee13", 8), ("ieee37", 12), ("ieee123", 30))
    }
    print("| case | ranges | vertices | voltage, p.u. | current | PCC | edges | CPU s | wall s |")
    for name, case in cases.items():
        plant = as_plant(case)
        run = timed(lambda plant=plant: compute_pfr(plant))
        worst = assert_range_holds(run.result)
        solved = [one for one in run.result.ranges if not one.fault]
        edges = max(
            one.edge_shortfall_mva / np.ptp(one.polygon.vertices, axis=0).max() for one in solved
        )
        print(
            f"| {name} | {len(solved)} of {len(plant.horizon)} | {len(run.result.table)} | "
            f"{worst['voltage']:.1e} | {worst['current']:.2%} | {worst['pcc']:.0e} | {edges:.2%} | "
            f"{run.cpu_s:.1f} | {run.wall_s:.1f} |"
        )


if __name__ == "__main__":
    main()
    print_load()
