"""The part of a feeder's value that its offer keeps, against the optimum under the AC equations.

python benchmarks/offer_feeder_value.py CASE [--units N...] [--days N] [--detailed] [--by-rule]

CASE is `cigre15` or `simbench`. Prices are as in offer_value.py; the case's own day only keeps its
time of day. The optimum and the baseline are those of ac_optimum.py. Each schedule of the offer is
dispatched, replayed in OpenDSS or pandapower, and paid for what it delivers there. `--by-rule`
takes the set-points that the offer was built with in place of a dispatch, which is far quicker.
Of each period's band, they are the point that comes nearest to the schedule.
"""

import argparse
import logging
import os
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from ac_optimum import AcOptimum, OpenDssFeeder, SimbenchFeeder, set_point_table
from measuring import print_load, timed
from offer_value import market_prices, test_days

from vppmodels import OfferBlock, Plant, as_plant, compute_offer, disaggregate, init_case
from vppmodels.arrays import Floats
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.case_studies.offer.model import detailed_block
from vppmodels.data.case.market import MarketPrices
from vppmodels.validators.dispatch import DispatchValidator


def plant_named(name: str, folder: str) -> Plant:
    if name == "simbench":
        data = Path(os.environ["VPPMODELS_TEST_DATA"])
        init_case(data / "simbench" / "1-MV-rural--2-sw.json", Path(folder, name))
        name = str(Path(folder, name, "case.toml"))
    return as_plant(name)


def within_band(plant: Plant, schedule: Floats, low: Floats, high: Floats) -> Floats:
    found, parts = [], np.linspace(0, 1, 5)
    for t, step in enumerate(high - low):
        flows = plant.grid_at(t).solve_many(plant.inputs(t, low[t] + np.outer(parts, step)))
        found.append(low[t] + np.interp(schedule[t], flows.pcc.real, parts) * step)
    return np.array(found)


def main(plant: Plant, options: argparse.Namespace) -> None:
    prices, periods, hours = market_prices(), len(plant.horizon), plant.horizon.hours
    hour = plant.horizon.times[0].tz_convert("Europe/Brussels").hour
    days = test_days(prices, options.days, periods, hours, hour)
    past = test_days(prices.shift(365, freq="D"), 364, periods, hours, hour)[:-1]
    plant = replace(plant, market=MarketPrices(past=past))
    feeder = (SimbenchFeeder if options.case == "simbench" else OpenDssFeeder)(plant)

    def profit(plans: list[Any]) -> float:
        """One plan stands for every day."""
        p, cost = (np.array([plan[part] for plan in plans]) for part in (0, 1))
        return float((hours * (days * p).sum(axis=1) - cost).mean())

    def replayed(set_points: Floats) -> Floats:
        periods = set_point_table(plant, set_points).groupby("period")
        return np.array([feeder.replay(t, rows) for t, rows in periods]).T

    optimum = AcOptimum(plant, feeder.circuit)
    flat = optimum.best(days.mean() + 1e-3 * np.linspace(-1, 1, periods))
    baseline, best = profit([flat]), profit([optimum.best(day) for day in days])
    print(
        f"{plant.name}: flexibility is worth {best - baseline:.0f} a day; the baseline's replay is "
        f"{np.abs(replayed(flat[2])[0] - flat[0]).max():.0e} MW off",
        flush=True,
    )

    def report(name: str, block: Any, rule: Any) -> None:
        block.construct()
        by_rule = rule is not None and options.by_rule
        ends = product((True, False) if by_rule else (), block.periods)
        inputs = [one for low, t in ends for one in block.outputs(t, lossless=low)]
        taker, plans, runs = PriceTaker(block, hours, search=False, watch=inputs), [], []
        for day in days:
            pcc, cost = taker.best(day)
            plans.append((pcc[:, 0], cost))
            if by_rule:
                band = map(rule, taker.watched.reshape(2, periods, -1))
                runs.append(within_band(plant, pcc[:, 0], *band))
            else:
                runs.append(disaggregate(plant, pcc[:, 0]).set_points)
        p, voltage, current = np.stack([replayed(run) for run in runs], axis=1)
        earned = profit(list(zip(p, map(DispatchValidator(plant).cost, runs), strict=True)))
        claims, keeps = (np.array([profit(plans), earned]) - baseline) / (best - baseline)
        print(
            f"  {name}: {taker.entries:,} nonzeros; claims {claims:.1%}, keeps {keeps:.1%}; "
            f"at most {np.abs(p - [plan[0] for plan in plans]).max():.4f} MW off, "
            f"{voltage.max():+.4f} p.u. and {current.max():+.2%} beyond a limit",
            flush=True,
        )

    for units in options.units:
        built = timed(lambda: compute_offer(plant, units=units))  # noqa: B023
        name = f"{units} units in {built.cpu_s:.1f} s CPU, own figure {built.result.value_kept:.1%}"
        report(name, OfferBlock(offer=built.result.offer, exact=True), built.result.rule)
    if options.detailed:
        report("detailed", detailed_block(plant, built.result.limits, exact=True), None)
    print_load()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=("cigre15", "simbench"))
    parser.add_argument("--units", type=int, nargs="+", default=[12])
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--detailed", action="store_true")
    parser.add_argument("--by-rule", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as directory:
        main(plant_named(arguments.case, directory), arguments)
