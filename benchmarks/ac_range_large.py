"""One period's AC range on the 8500-node feeder with 200 DERs, as a user runs it.

    VPPMODELS_TEST_DATA=... python benchmarks/ac_range_large.py [SEED]

The command is timed whole: imports, reading the feeder, the range, its plot and its files.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from measuring import print_load, run
from synthetic import write_feeder_case

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.opendss import Replay
from vppmodels import as_plant


def main(seed: str = "0") -> None:
    data = Path(os.environ["VPPMODELS_TEST_DATA"])
    options = {"ders": 200, "confidence": 0.9, "share": 0.5, "seed": int(seed)}
    with TemporaryDirectory() as name:
        case = write_feeder_case(folder := Path(name), data, "ieee8500", **options)
        program = Path(sys.executable).with_name("vppmodels")
        ran = run([program, "pfr", folder / "case.toml", "--workers", 1, "--out", folder])
        dispatch = pd.read_csv(folder / "pfr_dispatch.csv")
    print(f"{ran.wall_s:.1f} s wall, {ran.cpu_s:.1f} s CPU, {ran.peak_mb:.0f} MB")
    print_load()
    replay = Replay(as_plant(case))
    states = [replay(0, rows) for _, rows in dispatch.groupby("vertex")]
    print(
        f"{len(states)} vertices in OpenDSS: {min(state.v_min for state in states):.4f} to "
        f"{max(state.v_max for state in states):.4f} p.u., against limits of "
        f"{case.network.v_min_pu} and {case.network.v_max_pu}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
