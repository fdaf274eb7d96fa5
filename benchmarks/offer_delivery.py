"""Delivers extreme points of an offer: all in the linear model, and some in OpenDSS.

python benchmarks/offer_delivery.py CASE [POINTS] [IN_OPENDSS]

CASE is cigre15, ieee123 or ckt5. For OpenDSS, `disaggregate` gets only the schedule of P and Q;
half of those schedules are extreme points, and half follow prices.
"""

import os
import sys
from pathlib import Path

import numpy as np
from measuring import print_load, timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.feeders import feeder_case
from support.offers import extreme_points, price_days
from support.opendss import Replay
from vppmodels import Case, OfferBlock, as_plant, compute_offer, disaggregate
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.validators.dispatch import DispatchValidator


def case_named(name: str) -> Case | str:
    if name == "cigre15":
        return name
    # The file rates no line, and OpenDSS's 400 A is too little for its own load.
    data = Path(os.environ["VPPMODELS_TEST_DATA"])
    if name == "ckt5":
        return feeder_case(data, name, ders=200, periods=24, confidence=0.9, share=0.5)
    return feeder_case(data, name, ders=100, periods=24, confidence=0.8, current_limits=False)


def main(name: str, count: str = "1000", in_opendss: str = "12") -> None:
    plant = as_plant(case_named(name))
    built, validator = timed(lambda: compute_offer(plant)), DispatchValidator(plant)
    result = built.result
    print(f"{name}: {built.cpu_s:.0f} s CPU; its own figure {result.value_kept:.1%}", flush=True)
    points, worst, overrun = [], 0.0, -np.inf
    for schedule, set_points, claimed in extreme_points(result, int(count), walk=25):
        found = validator.violations(set_points, schedule, tolerance=0.0)
        worst = max([worst, *(violation.amount for violation in found)])
        overrun = max(overrun, validator.cost(set_points) - claimed)
        points.append((schedule, claimed))
    distinct = len({np.round(schedule, 6).tobytes() for schedule, _ in points})
    print(
        f"{name}: {len(points)} extreme points, {distinct} distinct; worst violation {worst:.1e}; "
        f"true cost less claimed at most {overrun:.3g}",
        flush=True,
    )

    half = int(in_opendss) // 2
    taker = PriceTaker(OfferBlock(offer=result.offer), plant.horizon.hours)
    priced = [taker.best(prices) for prices in price_days(half, len(plant.horizon))]
    widths = np.ptp(plant.power_limits, axis=0).sum(axis=0)
    replay, limits = Replay(plant), plant.network
    for kind, plans in (("priced", priced), ("extreme", points[:: len(points) // half][:half])):
        voltage, miss, overrun, met = -np.inf, 0.0, -np.inf, 0
        for schedule, claimed in plans:
            dispatch = disaggregate(plant, schedule)
            overrun, met = max(overrun, dispatch.cost - claimed), met + dispatch.met
            for t, rows in dispatch.table.groupby("period"):
                flow = replay(t, rows)
                voltage = max(voltage, limits.v_min_pu - flow.v_min, flow.v_max - limits.v_max_pu)
                miss = max(miss, abs(flow.pcc - complex(*schedule[t])) / widths[t])
        print(
            f"{kind}: {met} of {len(plans)} met; voltage at most {voltage:+.4f} p.u. beyond a "
            f"limit; PCC off by at most {miss:.2%} of the DERs' range; true cost less claimed "
            f"at most {overrun:.3g}",
            flush=True,
        )
    print_load()


if __name__ == "__main__":
    main(*sys.argv[1:])
