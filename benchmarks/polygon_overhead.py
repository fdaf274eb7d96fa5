"""The time of a day's linear polygons, against the time that HiGHS itself spends on their LPs.

    python benchmarks/polygon_overhead.py [CASE]

Everything but reading the case counts: load flows, linearisation, quantiles, Pyomo, projection.
"""

import sys
import time
from dataclasses import replace

import highspy
from measuring import print_load, timed

from vppmodels import as_plant, compute_pfr

REPEATS = 3


def main(case: str = "cigre15-paper") -> None:
    plant, inside, solve = as_plant(case), [], highspy.Highs.run

    def clocked(highs: highspy.Highs) -> highspy.HighsStatus:
        started = time.process_time()
        status = solve(highs)
        inside.append(time.process_time() - started)
        return status

    highspy.Highs.run = clocked
    for _ in range(REPEATS):
        inside.clear()
        # A copy of the plant has nothing cached.
        day = timed(lambda: compute_pfr(replace(plant), model="linear"))
        print(
            f"{len(plant.horizon)} polygons, {len(inside)} LPs: {day.wall_s:.2f} s wall, "
            f"{day.cpu_s:.2f} s CPU, {sum(inside):.2f} s CPU in HiGHS, "
            f"ratio {day.cpu_s / sum(inside):.2f}"
        )
    print_load()


if __name__ == "__main__":
    main(*sys.argv[1:])
