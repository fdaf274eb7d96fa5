"""The part of a feeder's value that its offer keeps, at real prices and under the AC equations.

python benchmarks/offer_feeder_value.py CASE [--units N...] [--days N] [--ac]

CASE is `cigre15`, `simbench` or a case file. Prices are as in offer_value.py; the case's own day
only keeps its time of day. The optimum is that of textbook devices, phase by phase, written with
SciPy on the coefficients of the linear network and its losses. Profits are first those that each
model claims. With --ac each schedule is also dispatched in AC, and paid for what it delivers.
"""

import argparse
import logging
import os
import tempfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from measuring import print_load, timed
from offer_value import belgian_prices, test_days  # also puts tests/ on the path
from scipy import sparse
from scipy.optimize import linprog

from support.textbook import Device
from vppmodels import OfferBlock, Plant, as_plant, compute_offer, disaggregate, init_case
from vppmodels.arrays import Floats
from vppmodels.case_studies.common.price_taker import PriceTaker
from vppmodels.data.case.market import MarketPrices


class Textbook:
    """One LP. Its stores may charge and discharge at once, which can only raise the optimum."""

    def __init__(self, plant: Plant, limits: Any) -> None:
        periods, hours = len(limits), plant.horizon.hours
        self.hours, self.fixed, self.count = hours, 0.0, 0
        self.columns: list[Any] = []
        self.rows: list[Any] = []
        self.used: Any = None
        eye, x = sparse.eye_array(periods), [[], []]
        for der in plant.ders:
            device, phases = (
                Device(der, periods, hours, plant.horizon.profiles),
                len(der.connections),
            )
            own = self.add(len(device.cost), device.lower, device.upper, device.cost)
            self.fixed += device.fixed_cost
            self.limit([(device.constraints, own)], *device.sides)
            least, most = (limit / phases for limit in der.power_limits(plant.horizon))
            free = [
                (
                    self.add(periods, least, most),
                    self.add(periods, *np.divide(der.capability().q_range, phases)),
                )
                for _ in range(1 if der.balanced else phases)
            ]
            for p, q in free:
                for (a, b), offset in zip(*der.capability().halfplanes, strict=True):
                    if a and b:
                        self.limit([(a * eye, p), (b * eye, q)], -np.inf, offset / phases)
            by_phase = free * (phases // len(free))
            self.limit([(-device.output, own), *((eye, p) for p, _ in by_phase)], 0, 0)
            for axis in (0, 1):
                x[axis] += [pair[axis] for pair in by_phase]
        self.p = self.add(periods)
        for t, (period, z) in enumerate(zip(limits, np.array(x[0] + x[1]).T, strict=True)):
            losses = period.losses
            modes, squares = (
                self.add(len(losses.modes), losses.mode_min, losses.mode_max),
                self.add(len(losses.modes), 0, np.maximum(losses.mode_min**2, losses.mode_max**2)),
            )
            one = np.eye(len(modes))
            self.limit([(-losses.modes, z), (one, modes)], losses.mode_offset, losses.mode_offset)
            for u, v in pairwise(np.linspace(losses.mode_min, losses.mode_max, 13)):
                self.limit([(one * (u + v), modes), (-one, squares)], -np.inf, u * v)
            self.limit(
                [(period.matrix, z), (losses.row_curvature, squares)], -np.inf, period.bounds
            )
            # At a negative price it would plan on more losses than the feeder can have.
            self.limit(
                [(losses.curvature[:1], squares)], -np.inf, losses.cap[0] - losses.constant[0]
            )
            level = period.pcc_offset[0] - losses.constant[0]
            lost = [(-period.pcc[:1], z), (losses.curvature[:1], squares), (np.eye(1), self.p[[t]])]
            self.limit(lost, level, level)

    def add(self, count: int, lower: Any = -np.inf, upper: Any = np.inf, cost: Any = 0.0) -> Any:
        self.columns.append(
            np.array([np.broadcast_to(part, count) for part in (lower, upper, cost)])
        )
        self.count += count
        return np.arange(self.count - count, self.count)

    def limit(self, terms: list[Any], lower: Any, upper: Any) -> None:
        if count := terms[0][0].shape[0]:
            cells = [(sparse.coo_array(matrix), columns) for matrix, columns in terms]
            entries = np.hstack([[one.row, columns[one.col], one.data] for one, columns in cells])
            self.rows.append((entries, *(np.broadcast_to(side, count) for side in (lower, upper))))

    def best(self, prices: Floats) -> tuple[Floats, float]:
        lower, upper, cost = np.hstack(self.columns)
        matrix = sparse.vstack(
            [
                sparse.coo_array(
                    (data, (row.astype(int), column.astype(int))), (len(low), self.count)
                )
                for (row, column, data), low, _ in self.rows
            ],
            format="csr",
        )
        low, high = (np.concatenate([row[side] for row in self.rows]) for side in (1, 2))
        equal, objective = low == high, cost.copy()
        above, below = ~equal & np.isfinite(high), ~equal & np.isfinite(low)
        objective[self.p] -= self.hours * prices
        limits, levels = (
            sparse.vstack([matrix[above], -matrix[below]], format="csr"),
            np.append(high[above], -low[below]),
        )
        # The network's dense constraints join as they are broken, and stay for the next day.
        if self.used is None:
            self.used = np.diff(limits.indptr) < 100
        while True:
            sides = (limits[self.used], levels[self.used], matrix[equal], low[equal])
            result = linprog(objective, *sides, np.column_stack([lower, upper]))
            assert result.success, result.message
            excess = np.where(self.used, 0.0, limits @ result.x - levels)
            if excess.max() < 1e-6:
                break
            worst = np.argsort(-excess)[:300]
            self.used[worst[excess[worst] > 0]] = True
        return result.x[self.p], cost @ result.x + self.fixed


def plant_named(name: str, folder: str) -> Plant:
    if name == "simbench":
        data = Path(os.environ["VPPMODELS_TEST_DATA"])
        init_case(data / "simbench" / "1-MV-rural--2-sw.json", Path(folder, name))
        name = str(Path(folder, name, "case.toml"))
    return as_plant(name)


def main(plant: Plant, options: argparse.Namespace) -> None:
    prices, periods, hours = belgian_prices(), len(plant.horizon), plant.horizon.hours
    hour = plant.horizon.times[0].tz_convert("Europe/Brussels").hour
    days = test_days(prices, options.days, periods, hours, hour)
    past = test_days(prices.shift(365, freq="D"), 364, periods, hours, hour)[:-1]
    plant = replace(plant, market=MarketPrices(past=past))
    flat = days.mean() + 1e-3 * np.linspace(-1, 1, periods)

    def profits(plans: list[tuple[Floats, float]]) -> Floats:
        """As claimed, and as delivered. One plan stands for every day."""
        outcomes = [plans]
        if options.ac:
            delivered = (disaggregate(plant, p) for p, _ in plans)
            outcomes.append([(one.delivered[:, 0], one.cost) for one in delivered])
        arrays = (map(np.array, zip(*outcome, strict=True)) for outcome in outcomes)
        return np.array([(hours * (days * p).sum(axis=1) - cost).mean() for p, cost in arrays])

    baseline = best = None
    for units in options.units:
        built = timed(lambda: compute_offer(plant, units=units))  # noqa: B023
        if baseline is None or best is None:
            textbook = Textbook(plant, built.result.limits)
            baseline, best = (
                profits([textbook.best(flat)]),
                profits([textbook.best(d) for d in days]),
            )
            print(
                f"{plant.name}: flexibility is worth {(best - baseline).round()} a day", flush=True
            )
        taker = PriceTaker(OfferBlock(offer=built.result.offer, exact=True), hours, search=False)
        plans = [(pcc[:, 0], cost) for pcc, cost in map(taker.best, days)]
        kept = " and in AC ".join(
            f"{k:.1%}" for k in (profits(plans) - baseline) / (best - baseline)
        )
        print(
            f"  {units} units: keeps as claimed {kept}; its own figure "
            f"{built.result.value_kept:.1%}; {taker.entries:,} nonzeros; {built.cpu_s:.0f} s CPU",
            flush=True,
        )
    print_load()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("--units", type=int, nargs="+", default=[12])
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--ac", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as directory:
        main(plant_named(arguments.case, directory), arguments)
