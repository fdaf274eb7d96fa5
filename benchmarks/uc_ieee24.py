"""The study on ieee24: times, costs, and checks that share nothing with the model.

    python benchmarks/uc_ieee24.py [PART ...] [--workers N] [--out DIR]

default    the five scenarios, as the command runs them, with the checks
chance     the scenario `offer` at a gap of 1 %
two-stage  the same in two stages, with 10 paths
share      `flat_tariff`, `offer` and `detailed` at a gap of 0.05 %, and three price rounds
replay     the three methods at a gap of 1 %, on the held-out days

The checks give each VPP of `offer` its output under several patterns of reserve calls to
disaggregate in AC.
"""

import argparse
import gc
import os
import resource
import time
from pathlib import Path

import numpy as np

from vppmodels import compute_uc, disaggregate
from vppmodels.case_studies.uc.result import UcResult
from vppmodels.cli.common import running
from vppmodels.report.method_sections import replay_means

OFFER = {"scenarios": ["offer"], "gap": 0.01}
PARTS = {
    "default": {},
    "chance": OFFER,
    "two-stage": OFFER | {"method": "two-stage", "paths": 10},
    "share": {"scenarios": ["flat_tariff", "offer", "detailed"], "gap": 5e-4, "rounds": 3},
    "replay": OFFER | {"method": ["chance", "two-stage", "deterministic"], "replay": True},
}


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def report_share(result: UcResult) -> None:
    flat, offer, best = (result.scenarios[name] for name in ("flat_tariff", "offer", "detailed"))
    print(f"Flat tariff: {flat.tariff_per_mwh:.2f}")
    costs = {"offer": offer.true_cost}
    if offer.rounds is not None:
        print(offer.rounds.to_string(index=False))
        costs = {"offer": offer.rounds["cost"][0], "after the rounds": offer.true_cost}
    floor = flat.true_cost - (flat.solution.objective - flat.solution.bound)
    for name, cost in costs.items():
        share = (flat.true_cost - cost) / (flat.true_cost - best.true_cost)
        least = (floor - cost) / (floor - best.solution.bound)
        print(f"Share of the saving, {name}: {share:.1%}; by the bounds {least:.1%} or more")


def report_calls(result: UcResult) -> None:
    system, plan = result.system, result.scenarios["offer"].planned
    periods, lasts = np.arange(len(system.horizon)), system.sustained_periods
    for vpp in system.data.vpps:
        up, down = (t[vpp.name].to_numpy() for t in (plan.reserve_up_mw, plan.reserve_down_mw))
        patterns = {
            "the largest up": np.isin(periods, up.argsort()[-lasts:]) * 1.0,
            "the largest down": np.isin(periods, down.argsort()[-lasts:]) * -1.0,
            "alternating": (-1.0) ** periods * (periods >= len(periods) - 2 * lasts),
        }
        for name, calls in patterns.items():
            output = (plan.p_mw[vpp.name] + calls * np.where(calls > 0, up, down)) / vpp.count
            found = disaggregate(system.plants[vpp.name], output.to_numpy())
            print(f"{vpp.name}, calls {name}: met {found.met}, miss {found.residual_mw:.2g} MW")


def run(part: str, workers: int | None, out: Path) -> None:
    wall, cpu = time.perf_counter(), cpu_seconds()
    with running(workers) as executor:
        result = compute_uc("ieee24", executor=executor, **PARTS[part])
    result.save(out / part)
    wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
    print(f"{part}: {wall:.0f} s wall, {cpu:.0f} s CPU, load average {os.getloadavg()[0]:.1f}")
    print(result.table.round(5).to_string(index=False), *result.notes(), sep="\n")
    print(result.vpps.groupby("scenario")[["reserve_up_mw", "reserve_down_mw"]].sum().round())
    print(result.reserves.groupby("scenario")[["up_mw", "down_mw"]].sum().round(), flush=True)
    if result.offer_share is not None:
        report_share(result)
    if len(result.replay):
        print(replay_means(result.replay, len(result.system.horizon)).round(2).to_string())
    if part == "default":
        report_calls(result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", default=["default"])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("out/ieee24"))
    args = parser.parse_args()
    gc.set_threshold(50_000)  # as the command does
    for part in args.parts:
        run(part, args.workers, args.out)


if __name__ == "__main__":
    main()
