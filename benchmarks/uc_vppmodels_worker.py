"""Solve one file with vppmodels and print one JSON line. Run by uc_egret.py.

The total includes the pricing LP and the validator, which Egret's total does not have.
"""

import json
import sys
import time

from pyomo.contrib.solver.common.factory import SolverFactory

from vppmodels import build_uc, read_uc, solve_uc


def main(path: str, gap: float, time_limit: float) -> None:
    SolverFactory("highs").available()  # imports highspy before the clock starts
    wall, cpu = time.perf_counter(), time.process_time()
    model = build_uc(path, lazy_lines=True)
    build = time.process_time() - cpu
    solution = solve_uc(model, gap=gap, time_limit=time_limit)
    violations = read_uc(model, solution).violations
    row = {
        "build_cpu_s": build,
        "total_cpu_s": time.process_time() - cpu,
        "total_wall_s": time.perf_counter() - wall,
        "objective": solution.objective,
        "bound": solution.bound,
        "finished": solution.status == "optimal",
        "violations": len(violations),
    }
    print(json.dumps(row))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
