"""The three time-coupling methods on cigre15, and how far each MILP gets.

python benchmarks/time_coupling.py methods [PERIODS ...]
python benchmarks/time_coupling.py milps [SOLVER]
"""

import sys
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

DAYS, TIME_LIMIT, MILP_SECONDS = 8, 20, 60


def window_prices(periods: int, seed: int) -> Floats:
    if periods == 96:
        return price_days(DAYS // 2, 24, seed).repeat(4, axis=1)
    first = 12 - periods // 2
    return price_days(DAYS, 24, seed)[:, first : first + periods]


class Value:
    """The part of the value of flexibility that schedules within some bounds keep, at true cost."""

    def __init__(self, plant: Plant, days: Floats) -> None:
        model = pyo.ConcreteModel()
        vpp = model.vpp = DetailedVpp(plant=plant, models=linear_models(plant), chords=4)
        compiled = compile_block(model, [*vpp.p.values(), sum(vpp.cost.values())])
        outputs = compiled.output_matrix.toarray()
        self.power, self.cost = outputs[:-1], outputs[-1]
        # One solver a day, so that each solve starts from that day's last schedule.
        self.days = [(day, WarmSolver(compiled.program)) for day in days]
        self.rows = len(compiled.rows)
        flat = self.days[0][1].minimise(self.cost - days.mean() * self.power.sum(axis=0)).x
        self.baseline = (days @ self.power @ flat).mean() - self.cost @ flat
        self.detailed = self.profit()

    def profit(self) -> float:
        return -np.mean(
            [lp.minimise(self.cost - day @ self.power).objective for day, lp in self.days]
        )

    def kept(self, bounds: TrajectoryBounds) -> float:
        matrix, lower, upper = rows_of(bounds)
        for _, lp in self.days:
            lp.replace_rows(self.rows, matrix @ self.power, lower - 1e-6, upper + 1e-6)
        return (self.profit() - self.baseline) / (self.detailed - self.baseline)


def methods(horizons: list[int]) -> None:
    print("| Periods | Method | Wall s | CPU s | Status | Upper bound MW ", end="")
    print("| Power MW | Ramp MW | Energy MWh | Value kept |\n" + "|---" * 10 + "|")
    for periods in horizons:
        plant = cigre15_window(periods)
        value = Value(plant, window_prices(periods, seed=0))
        runs = {
            "certified": {},
            "certified, other price days given": {"prices": window_prices(periods, seed=1)},
            "targeted": {"method": "targeted", "time_limit": TIME_LIMIT},
            "paper": {"method": "paper", "time_limit": TIME_LIMIT},
        }
        for name, options in runs.items():
            result, wall, cpu = timed(lambda p=plant, o=options: compute_tcf(p, **o))
            sides = tightened(as_sides(result.bounds), plant.horizon, "highs")
            widths = " | ".join(f"{np.ptp(kind, axis=0).mean():.2f}" for kind in by_kind(sides))
            print(
                f"| {periods} | {name} | {wall:.1f} | {cpu:.1f} | {result.status} "
                f"| {result.violation_upper_mw:.2g} | {widths} | {value.kept(result.bounds):.0%} |",
                flush=True,
            )


def milps(solver: str) -> None:
    print("| Form | Periods | Wall s | CPU s | Status | Lower MW | Upper MW |\n" + "|---" * 7 + "|")
    for form, horizons in (("exact", (4, 5, 6, 7, 8, 10, 12)), ("sign", (4, 8, 10, 12, 16, 24))):
        for periods in horizons:
            problem = build_tcf_problem(cigre15_window(periods), solver=solver)
            result, wall, cpu = timed(lambda p=problem, f=form: p.solve(f, time_limit=MILP_SECONDS))
            print(
                f"| {form} | {periods} | {wall:.1f} | {cpu:.1f} | {result.status} "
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
