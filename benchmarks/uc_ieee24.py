"""The five scenarios of ieee24: time, costs, and checks that share nothing with the model.

    python benchmarks/uc_ieee24.py [--workers N] [--out DIR]

The checks replay each schedule under 100,000 sampled wind errors, and give each VPP of `offer`
its output under several patterns of reserve calls to disaggregate in AC.
"""

import argparse
import os
import resource
import sys
import time
from pathlib import Path

import numpy as np

from vppmodels import compute_uc, disaggregate
from vppmodels.case_studies.uc.result import UcResult
from vppmodels.cli.common import running

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.sampling import sampled_risks

SAMPLES = 100_000


def cpu_seconds() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def report_costs(result: UcResult) -> None:
    print(result.table.round(5).to_string(index=False))
    flat, offer, best = (result.scenarios[name] for name in ("flat_tariff", "offer", "detailed"))
    floor = flat.true_cost - (flat.solution.objective - flat.solution.bound)
    least = (floor - offer.true_cost) / (floor - best.solution.bound)
    print(f"Flat tariff: {flat.tariff_per_mwh:.2f}")
    print(
        f"Offer's share of the saving: {result.offer_share:.1%}; by the bounds {least:.1%} or more"
    )


def report_risks(result: UcResult) -> None:
    for name, scenario in result.scenarios.items():
        risks = sampled_risks(result.system, scenario.delivered, SAMPLES)
        print(name, {kind: f"{risk:.2%}" for kind, risk in risks.items()})


def report_calls(result: UcResult) -> None:
    plan, count = result.scenarios["offer"].planned, len(result.system.horizon)
    patterns = {
        "none": np.zeros(count),
        "all up": np.ones(count),
        "all down": -np.ones(count),
        "alternating": (-1.0) ** np.arange(count),
    }
    for vpp in result.system.data.vpps:
        up, down = plan.reserve_up_mw[vpp.name], plan.reserve_down_mw[vpp.name]
        for name, calls in patterns.items():
            output = (plan.p_mw[vpp.name] + calls * np.where(calls > 0, up, down)) / vpp.count
            found = disaggregate(result.system.plants[vpp.name], output.to_numpy())
            print(f"{vpp.name}, calls {name}: met {found.met}, miss {found.residual_mw:.2g} MW")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", default="out/ieee24")
    args = parser.parse_args()
    wall, cpu = time.perf_counter(), cpu_seconds()
    with running(args.workers) as executor:
        result = compute_uc("ieee24", executor=executor)
    result.save(args.out)
    wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
    print(f"{wall:.0f} s wall, {cpu:.0f} s CPU, load average {os.getloadavg()[0]:.1f}")
    report_costs(result)
    report_risks(result)
    report_calls(result)


if __name__ == "__main__":
    main()
