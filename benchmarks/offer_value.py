"""The part of the value of a fleet's flexibility that its offer keeps, at real prices.

python benchmarks/offer_value.py [FLEET...] [--units N...] [--periods N] [--days N] [--history 0|1]

The offer is built on the Belgian prices of 2022, and schedules evenly spaced days of 2023. Value
kept is its profit less the baseline's, over the same for the true optimum, which is that of a
textbook model of each device. The baseline is the best plan at a flat price, used on every day.
"""

import argparse
import logging
import os
import sys
from collections.abc import Callable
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

NEW_YEAR = pd.Timestamp("2023-01-01", tz="Europe/Brussels")
ONE = {"p_max_mw": 1, "e_max_mwh": 2, "e_initial_mwh": 1, "e_final_mwh": 1}
FLEETS: dict[str, Callable[[int], list[Any]]] = {
    "battery": lambda n: [
        Storage(name="b", **ONE, charge_efficiency=0.9, discharge_efficiency=0.9)
    ],
    "batteries": lambda n: batteries(100, n),
    "cars": lambda n: cars(200, n),
    "cars-to-grid": lambda n: cars(200, n, to_grid=True),
    "coolers": lambda n: coolers(50, n),
    "chps": lambda n: heat_led_chps(40, n),
    "chps-with-boilers": lambda n: heat_led_chps(40, n, boiler=True),
    "mix": lambda n: [*batteries(50, n), *cars(100, n), *coolers(25, n), *heat_led_chps(20, n)],
}


def market_prices() -> pd.Series:
    file = Path(os.environ["VPPMODELS_TEST_DATA"], "prices", "belgium_hourly.csv")
    return pd.read_csv(file, index_col="time", parse_dates=True)["price_per_mwh"]


def test_days(prices: pd.Series, count: int, periods: int, hours: float, hour: int = 0) -> Floats:
    """Stretches of 2023 that start at that hour of the local clock."""
    last = 365 - int(np.ceil(periods * hours / 24))
    dates = np.linspace(0, last, count).round()
    starts = [NEW_YEAR + pd.DateOffset(days=date) + pd.Timedelta(hours=hour) for date in dates]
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
    periods, prices = options.periods, market_prices()
    hours, ders = 24 / periods if periods <= 96 else 1.0, FLEETS[name](periods)
    days = test_days(prices, options.days, periods, hours)
    past = test_days(prices.shift(365, freq="D"), 120, periods, hours)
    baseline, fixed, best = references(lambda d: best_schedules(ders, d, hours), days, past, hours)
    print(f"{name}: a fixed plan keeps {(fixed - baseline) / (best - baseline):.1%}", flush=True)
    time = Time(
        start=NEW_YEAR, periods=periods, step_minutes=60 * hours, timezone="Europe/Brussels"
    )
    for history in options.history:
        market = Market(history=prices[prices.index < NEW_YEAR] if history else None)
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
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for fleet in arguments.fleets or FLEETS:
        measure(fleet, arguments)
    print_load()
