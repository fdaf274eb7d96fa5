"""The part of the value of a fleet's flexibility that its offer keeps, at real prices.

python benchmarks/offer_value.py [FLEET...] [--units N...] [--periods N] [--days N] [--history 0|1]
    [--seed N] [--scale X] [--year YEAR] [--prices FILE]

The offer is built on the prices before a year, by default the Belgian ones before 2023, and
schedules evenly spaced days of that year. Value kept is its profit less the baseline's, over the
same for the true optimum, which is that of a textbook model of each device. The baseline is the
best plan at a flat price, used on every day. FILE has hourly `time` and `price_per_mwh`.
"""

import argparse
import logging
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import print_load, timed

from vppmodels import Case, Market, OfferBlock, Storage, Time, compute_offer
from vppmodels.arrays import Floats
from vppmodels.case_studies.common.price_taker import PriceTaker

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.fleets import batteries, cars, coolers, heat_led_chps
from support.textbook import best_schedules

ZONE = "Europe/Brussels"
ONE = {"p_max_mw": 1, "e_max_mwh": 2, "e_initial_mwh": 1, "e_final_mwh": 1}
LOSSES = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
Kind = tuple[Callable[..., list[Any]], int]
MAIN: list[Kind] = [(batteries, 100), (cars, 200), (coolers, 50), (heat_led_chps, 40)]
FLEETS: dict[str, list[Kind]] = {
    "battery": [(lambda *_: [Storage(name="b", **ONE, **LOSSES)], 1)],
    **{
        name: [kind]
        for name, kind in zip(("batteries", "cars", "coolers", "chps"), MAIN, strict=True)
    },
    "mix": [(make, count // 2) for make, count in MAIN],
    "cars-to-grid": [(partial(cars, to_grid=True), 200)],
    "chps-with-boilers": [(partial(heat_led_chps, boiler=True), 40)],
}


def market_prices(file: str | None = None) -> pd.Series:
    path = file or Path(os.environ["VPPMODELS_TEST_DATA"], "prices", "belgium_hourly.csv")
    return pd.read_csv(path, index_col="time", parse_dates=True)["price_per_mwh"]


def test_days(
    prices: pd.Series, count: int, periods: int, hours: float, hour: int = 0, year: int = 2023
) -> Floats:
    """Stretches of that year, as far as it has prices, that start at that hour of the clock."""
    first = pd.Timestamp(f"{year}-01-01", tz=ZONE)
    last = min((prices.index[-1] - first).days, 365) - int(np.ceil(periods * hours / 24))
    dates = np.linspace(0, last, count).round()
    starts = [first + pd.DateOffset(days=date) + pd.Timedelta(hours=hour) for date in dates]
    offsets = pd.to_timedelta(np.floor(hours * np.arange(periods)), unit="h")
    return np.array([prices[start + offsets].to_numpy() for start in starts])


def references(best: Callable[[Floats], Any], days: Floats, past: Floats, hours: float) -> Floats:
    """The mean profits of the baseline, of a plan for the mean past day, and of the optimum."""
    # Of plans that are equal at the flat price, the baseline takes its energy first.
    flat = days.mean() + 1e-3 * np.linspace(-1, 1, days.shape[1])
    p, cost = best(np.vstack([flat, past.mean(axis=0), days]))
    earned = hours * p @ days.T - cost[:, None]
    return np.array([earned[0].mean(), earned[1].mean(), earned[2:].diagonal().mean()])


def measure(name: str, options: argparse.Namespace) -> None:
    periods, prices, year = options.periods, market_prices(options.prices), options.year
    hours, start = 24 / periods if periods <= 96 else 1.0, pd.Timestamp(f"{year}-01-01", tz=ZONE)
    counts = [(make, round(options.scale * count)) for make, count in FLEETS[name]]
    ders = [der for make, count in counts for der in make(count, periods, options.seed)]
    days = test_days(prices, options.days, periods, hours, year=year)
    past = test_days(prices.shift(365, freq="D"), 120, periods, hours, year=year)
    baseline, fixed, best = references(lambda d: best_schedules(ders, d, hours), days, past, hours)
    print(f"{name}: a fixed plan keeps {(fixed - baseline) / (best - baseline):.1%}", flush=True)
    time = Time(start=start, periods=periods, step_minutes=60 * hours, timezone=ZONE)
    for history in options.history:
        market = Market(history=prices[prices.index < start] if history else None)
        for units in options.units:
            case = Case(time=time, ders=ders, market=market)
            built = timed(lambda: compute_offer(case, units=units))  # noqa: B023
            result, kept = built.result, []
            for exact in (True, False):
                block = OfferBlock(offer=result.offer, exact=exact)
                taker = PriceTaker(block, hours, search=name == "battery")
                profit = np.mean([taker.profit(day) for day in days])
                kept.append(
                    f"{(profit - baseline) / (best - baseline):.2%} ({taker.entries:,} nonzeros)"
                )
            print(
                f"  {units} units, {'with' if history else 'no'} history: keeps {kept[0]}, its LP "
                f"{kept[1]}; its own figure {result.value_kept:.1%}; {built.cpu_s:.1f} s CPU",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="*", metavar="FLEET", help=", ".join(FLEETS))
    parser.add_argument("--units", type=int, nargs="+", default=[12])
    parser.add_argument("--periods", type=int, default=24, help="168 is a week of hours")
    parser.add_argument("--days", type=int, default=40)
    parser.add_argument("--history", type=int, nargs="+", choices=(0, 1), default=[1, 0])
    parser.add_argument("--seed", type=int, default=0, help="of the fleets")
    parser.add_argument("--scale", type=float, default=1.0, help="times the number of DERs")
    parser.add_argument("--year", type=int, default=2023)
    parser.add_argument("--prices", metavar="FILE")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for fleet in arguments.fleets or FLEETS:
        measure(fleet, arguments)
    print_load()
