"""Solve one pglib-uc file with Egret's tight model and print one JSON line.

Run by uc_egret.py, with the Python of an environment that has gridx-egret, pyomo and highspy.
"""

import json
import sys
import time

from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.solver.common.factory import SolverFactory


def main(path: str, gap: float, time_limit: float) -> None:
    solver = SolverFactory("highs")
    solver.available()  # imports highspy before the clock starts
    wall, cpu = time.perf_counter(), time.process_time()
    model = create_tight_unit_commitment_model(create_ModelData(path))
    build = time.process_time() - cpu
    # Egret's own wrapper does not pass the gap or the time limit on to HiGHS.
    results = solver.solve(
        model,
        threads=1,
        rel_gap=gap,
        time_limit=time_limit,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.incumbent_objective is not None:
        results.solution_loader.load_vars()
    row = {
        "build_cpu_s": build,
        "total_cpu_s": time.process_time() - cpu,
        "total_wall_s": time.perf_counter() - wall,
        "objective": results.incumbent_objective,
        "bound": results.objective_bound,
        "finished": results.termination_condition.name == "convergenceCriteriaSatisfied",
    }
    print(json.dumps(row))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
