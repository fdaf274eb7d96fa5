"""Solve one pglib-uc or Egret file with Egret's tight model and print one JSON line.

Run by uc_egret.py, with the Python of an environment that has gridx-egret, pyomo and highspy.
"""

import json
import sys
import time

import pyomo.environ as pyo
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model, solve_unit_commitment
from egret.parsers.pglib_uc_parser import create_ModelData
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt.base import OptSolver


def solve_lazily(data: ModelData, gap: float) -> float:
    """Egret's own loop, which alone adds contingencies, with a warm HiGHS behind it."""
    highs = pyo.SolverFactory("appsi_highs")

    class Highs(OptSolver):
        def solve(self, model: object, **_: object) -> object:
            options = {"mip_rel_gap": gap, "threads": 1}
            return highs.solve(model, options=options, warmstart=True, load_solutions=False)

    solved = solve_unit_commitment(data, Highs(type="highs"), mipgap=gap, solver_tee=False)
    return solved.data["system"]["total_cost"]


def main(path: str, gap: float, time_limit: float) -> None:
    solver = SolverFactory("highs")
    solver.available()  # imports highspy before the clock starts
    wall, cpu = time.perf_counter(), time.process_time()
    with open(path) as file:
        data = ModelData.read(path) if "elements" in json.load(file) else create_ModelData(path)
    if data.data["elements"].get("contingency"):
        cost = solve_lazily(data, gap)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        print(json.dumps({"total_cpu_s": cpu, "total_wall_s": wall, "objective": cost}))
        return
    model = create_tight_unit_commitment_model(data)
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
