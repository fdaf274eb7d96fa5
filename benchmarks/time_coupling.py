"""The three time-coupling methods on cigre15, and how far each MILP gets.

python benchmarks/time_coupling.py methods [PERIODS ...]
python benchmarks/time_coupling.py milps [SOLVER]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from measuring import print_load, timed

from vppmodels import (
    DetailedVpp,
    Plant,
    TrajectoryBounds,
    build_tcf_problem,
    compute_tcf,
    linear_models,
)
from vppmodels.arrays import Floats
from vppmodels.case_studies.bench.problems import cigre15_window
from vppmodels.case_studies.tcf.bounds import as_sides, by_kind, tightened
from vppmodels.solvers.backends import Status
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.warm import WarmSolver

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.coupling import rows_of
from support.offers import price_days

TIME_LIMIT, MILP_SECONDS = 20, 60
# The constants of the default sample days were chosen on seed 0, so the test takes another.
TEST_DAYS, TEST_SEED, GIVEN_DAYS, GIVEN_SEED = 30, 2, 8, 1


def window_prices(periods: int, days: int, seed: int) -> Floats:
    hourly = price_days(days, 24, seed)
    if periods == 96:
        return hourly.repeat(4, axis=1)
    first = 12 - periods // 2
    return hourly[:, first : first + periods]


def value_kept(plant: Plant, days: Floats, sets: list[TrajectoryBounds]) -> Floats:
    """The part of the value of flexibility that schedules within each set keep, at true cost."""
    model = pyo.ConcreteModel()
    vpp = model.vpp = DetailedVpp(plant=plant, models=linear_models(plant), chords=4)
    compiled = compile_block(model, [*vpp.p.values(), sum(vpp.cost.values())])
    outputs = compiled.output_matrix.toarray()
    power, cost = outputs[:-1], outputs[-1]
    lp = WarmSolver(compiled.program)

    def profit() -> float:
        return -np.mean([lp.minimise(cost - day @ power).objective for day in days])

    flat = lp.minimise(cost - days.mean() * power.sum(axis=0)).x
    baseline = (days @ power @ flat).mean() - cost @ flat
    detailed, profits = profit(), []
    for matrix, lower, upper in map(rows_of, sets):
        lp.replace_rows(len(compiled.rows), matrix @ power, lower - 1e-6, upper + 1e-6)
        profits.append(profit())
    return (np.array(profits) - baseline) / (detailed - baseline)


def methods(horizons: list[int]) -> None:
    print("| Periods | Method | Wall s | Status | Upper bound MW ", end="")
    print("| Power MW | Ramp MW | Energy MWh | Value kept |\n" + "|---" * 9 + "|")
    for periods in horizons:
        plant = cigre15_window(periods)
        options = {
            "certified": {},
            "certified, other price days given": {
                "prices": window_prices(periods, GIVEN_DAYS, GIVEN_SEED)
            },
            "targeted": {"method": "targeted", "time_limit": TIME_LIMIT},
            "paper": {"method": "paper", "time_limit": TIME_LIMIT},
        }
        runs = [timed(partial(compute_tcf, plant, **chosen)) for chosen in options.values()]
        days = window_prices(periods, TEST_DAYS, TEST_SEED)
        values = value_kept(plant, days, [run.result.bounds for run in runs])
        for name, (result, wall, _), kept in zip(options, runs, values, strict=True):
            sides = tightened(as_sides(result.bounds), plant.horizon, "highs")
            widths = " | ".join(f"{np.ptp(kind, axis=0).mean():.2f}" for kind in by_kind(sides))
            print(
                f"| {periods} | {name} | {wall:.1f} | {result.status} "
                f"| {result.violation_upper_mw:.2g} | {widths} | {kept:.1%} |",
                flush=True,
            )


def milps(solver: str) -> None:
    print("| Form | Periods | Wall s | CPU s | Status | Lower MW | Upper MW |\n" + "|---" * 7 + "|")
    for name, form, horizons in (
        ("vertices", "exact", (4, 8, 10, 12, 13)),
        ("exact", "exact", (4, 6, 7, 8)),
        ("sign", "sign", (4, 8, 16, 24)),
    ):
        for periods in horizons:
            problem = build_tcf_problem(cigre15_window(periods), solver=solver)
            keys = {"time_limit": MILP_SECONDS, "vertices": name == "vertices"}
            result, wall, cpu = timed(partial(problem.solve, form, **keys))
            print(
                f"| {name} | {periods} | {wall:.1f} | {cpu:.1f} | {result.status} "
                f"| {result.lower:.3f} | {result.upper:.3f} |",
                flush=True,
            )
            if result.status is not Status.OPTIMAL:
                break


if __name__ == "__main__":
    if sys.argv[1:2] == ["milps"]:
        milps(sys.argv[2] if sys.argv[2:] else "highs")
    else:
        methods([int(periods) for periods in sys.argv[2:]] or [4, 8, 12, 24, 96])
    print_load()
