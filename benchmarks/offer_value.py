"""The part of the value of flexibility that the offer, and the paper's model, keep.

python benchmarks/offer_value.py CASE [--days N] [--no-paper] [--ac] [--pyflexad PYTHON]

Each model schedules every price day. Its schedule of P is then delivered at least cost by the
detailed model, which makes the same allowance for AC error as the offer; with --ac, by
`disaggregate` under the AC equations. What is delivered is paid at the day's prices. The baseline
is the detailed model's best schedule at a flat price, kept for all days.

PYTHON is that of an environment with `pip install pyflexad`.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from measuring import print_load, timed

from vppmodels import Case, OfferBlock, Plant, as_plant, compute_offer, disaggregate, plant_block
from vppmodels.arrays import Floats
from vppmodels.blocks.vpp.with_allowance import AllowedVpp
from vppmodels.case_studies.dispatch.schedule import PriceTaker
from vppmodels.solvers.lazy import lazy_solver
from vppmodels.solvers.matrix import compile_block

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.feeders import feeder_case
from support.offers import mixed_batteries, price_days, single_bus_day

CASES = ("cigre15", "ieee123", "batteries", "lossy-batteries")
# Per MWh. The paper's schedules cannot always be met, and would look worse than they are if they
# were chased at any cost, so there the plant gives up just above its dearest DER.
MISS_PRICE, PAPER_MISS_PRICE = 2000, 120


def case_named(name: str) -> Case | str:
    if name == "cigre15":
        return name
    if name == "ieee123":
        # The file rates no line, and OpenDSS's 400 A is too little for its own load.
        data = Path(os.environ["VPPMODELS_TEST_DATA"])
        return feeder_case(data, name, ders=100, periods=24, confidence=0.8, current_limits=False)
    active_only = {"q_min_mvar": 0.0, "q_max_mvar": 0.0}
    fleet = mixed_batteries(100, lossy=name == "lossy-batteries")
    return single_bus_day([battery.model_copy(update=active_only) for battery in fleet], 96)


class Delivery:
    """The detailed model, free or held as near as it can be to a schedule."""

    def __init__(self, block: pyo.Block, hours: float) -> None:
        model = pyo.ConcreteModel()
        vpp = model.vpp = block
        model.miss = pyo.Var(vpp.periods, (1, -1), bounds=(0, None))
        rows = {
            t: (-1e9, vpp.p[t] + model.miss[t, 1] - model.miss[t, -1], 1e9) for t in vpp.periods
        }
        model.held = pyo.Constraint(vpp.periods, rule=rows)
        outputs = [*vpp.p.values(), sum(vpp.cost.values()), sum(model.miss.values())]
        self._compiled, self._hours = compile_block(model, outputs), hours
        self._lp = lazy_solver(self._compiled.program)
        self.miss_price = MISS_PRICE

    def __call__(self, prices: Floats, schedule: Floats | None = None) -> tuple[Floats, float]:
        """The power delivered and its cost."""
        sides = (-np.inf, np.inf) if schedule is None else (schedule, schedule)
        self._lp.solver.set_row_bounds(range(len(prices)), *sides)
        matrix = self._compiled.output_matrix
        result = self._lp.minimise(
            np.append(-prices * (schedule is None), [1, self.miss_price]) @ matrix
        )
        assert result.has_solution
        *p, cost, _ = matrix @ result.x + self._compiled.output_offset
        return np.array(p), cost * self._hours


def pyflexad_schedules(python: str, plant: Plant, days: Floats) -> tuple[Floats, float]:
    fleet = [der.model_dump() for der in plant.ders]
    task = json.dumps({"fleet": fleet, "hours": plant.horizon.hours, "days": days.tolist()})
    worker = Path(__file__).with_name("offer_value_peer_worker.py")
    done = subprocess.run([python, worker], input=task, text=True, capture_output=True, check=True)
    answer = json.loads(done.stdout)
    load = sum(load.p_mw * plant.horizon.profile(load.profile) for load in plant.loads)
    return np.array(answer["schedules"]) - load, answer["cpu_s"]


def main(options: argparse.Namespace) -> None:
    plant = as_plant(case_named(options.case))
    hours, days = plant.horizon.hours, price_days(options.days, len(plant.horizon))
    built = timed(lambda: compute_offer(plant))
    detailed = Delivery(AllowedVpp(plant=plant, limits=built.result.limits), hours)

    def deliver(prices: Floats, schedule: Floats) -> tuple[Floats, float]:
        if not options.ac:
            return detailed(prices, schedule)
        dispatch = disaggregate(plant, schedule)
        return dispatch.delivered[:, 0], dispatch.cost

    def mean_profit(outcomes: list[tuple[Floats, float]]) -> float:
        return float(np.mean([hours * d @ p - c for d, (p, c) in zip(days, outcomes, strict=True)]))

    flat = np.full(days.shape[1], days.mean())
    baseline = mean_profit([deliver(flat, detailed(flat)[0])] * len(days))
    best = [detailed(prices) for prices in days]
    if options.ac:
        best = [deliver(prices, p) for prices, (p, _) in zip(days, best, strict=True)]
    value = mean_profit(best) - baseline
    print(f"{options.case}, {len(days)} days: flexibility is worth {value:.0f} a day", flush=True)

    def report(name: str, plans: list[tuple[Floats, float]], cpu_s: float) -> None:
        outcomes = [deliver(prices, p) for prices, (p, _) in zip(days, plans, strict=True)]
        pairs = list(zip(plans, outcomes, strict=True))
        print(
            f"{name}: keeps {(mean_profit(outcomes) - baseline) / value:.1%}; claims "
            f"{np.mean([c for _, c in plans]):.0f} a day for a true cost of "
            f"{np.mean([c for _, c in outcomes]):.0f}, too little on "
            f"{sum(true[1] > plan[1] + 1e-6 for plan, true in pairs)} days; greatest miss "
            f"{max(np.abs(true[0] - plan[0]).max() for plan, true in pairs):.4f} MW; "
            f"built in {cpu_s:.0f} s CPU",
            flush=True,
        )

    def planned(block: pyo.Block) -> list[tuple[Floats, float]]:
        taker = PriceTaker(block, hours)
        return [(pcc[:, 0], cost) for pcc, cost in map(taker.best, days)]

    report("offer", planned(OfferBlock(offer=built.result.offer)), built.cpu_s)
    if options.pyflexad:
        schedules, cpu_s = pyflexad_schedules(options.pyflexad, plant, days)
        report("PyFlexAD", [(p, 0.0) for p in schedules], cpu_s)
    if options.paper:
        paper = timed(lambda: plant_block(plant, "paper"))
        detailed.miss_price = PAPER_MISS_PRICE
        report("paper", planned(paper.result), paper.cpu_s)
    print_load()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--paper", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--ac", action="store_true")
    parser.add_argument("--pyflexad", metavar="PYTHON")
    main(parser.parse_args())
