"""Whether a confidence holds in operation, April to December of two real histories.

    VPPMODELS_TEST_DATA=... python benchmarks/backtest.py site belgium [SCOPE:LEVEL ...]
    VPPMODELS_TEST_DATA=... python benchmarks/backtest.py feeder estonia [--every N] [--out FILE]

`site` has 2 MW of PV, 2 MW of load and a battery of 1 MW and 3 MWh; each of its plans is also run
under a plain rule that shares no code with the controller. `feeder` is cigre15 in AC. Prices are
Belgium's of the same days. Shares are in per cent, and the DERs' earnings are for a day.

All settings run one day before any runs the next, so that they share its fit. The method's
constants were chosen on every fourth day from 1 April; the `unseen` lines leave those days out.
"""

import gc
import os
import sys
import time
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from measuring import print_load

import vppmodels as vm
from vppmodels.case_studies.backtest import operating
from vppmodels.case_studies.backtest.model import PastDays
from vppmodels.case_studies.backtest.study import past_days_of
from vppmodels.data.case.bundled import BUNDLED_CASES
from vppmodels.data.ders.limits import DerLimits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.site import plain_rule, site

HISTORIES = {
    "belgium": ("belgium_2022_15min.csv", 2022),
    "estonia": ("estonia_2023_hourly.csv", 2023),
}
PAPERS = "limit:0.9"
SETTINGS = (PAPERS, "period:0.8", "period:0.9", "period:0.95", "day:0.8")


def days_of(plant: str, history: str) -> PastDays:
    data = Path(os.environ["VPPMODELS_TEST_DATA"])
    file, year = HISTORIES[history]
    uncertainty = vm.Uncertainty(history=data / "forecasts" / file)
    case = site(uncertainty, start=f"{year}-06-01", pv=(0.0,) * 24)
    if plant == "feeder":
        feeder = vm.load_case(BUNDLED_CASES["cigre15-paper"])
        profiles = vm.Profiles(values={**case.profiles.values, "wind": (0.3,) * 24})
        shared = {"time": case.time, "profiles": profiles, "uncertainty": uncertainty}
        case = feeder.model_copy(update=shared)
    return past_days_of(case, data / "prices" / "belgium_hourly.csv", {})


def one_day(days: PastDays, date: str) -> tuple[pd.DataFrame, vm.PlantState | None]:
    """The periods of a day, and the state that it leaves."""
    plain = []

    class WithPlainRule(vm.Controller):
        def run(self, measured: Any) -> Any:
            plan, plant = self.plan, self.plan.plant
            if plant.feeder is None:
                energy = DerLimits.of(plant.ders[1], plant.horizon, plant.state).store.initial
                planned = plan.asked[:, 0], plan.set_points[:, 1]
                plain.extend(plain_rule(*planned, measured["pv"], measured["load"], energy)[0])
            return super().run(measured)

    with patch.object(operating, "Controller", WithPlainRule):
        result = vm.backtest(days, date, date)
    (day,), rows = result.operated.values(), result.periods
    stored = day.stored_mwh * rows["price_per_mwh"].mean() / len(rows)
    rows = rows.assign(stored_value=stored, short=rows["promised"] < days.plant.confidence)
    return (rows.assign(missed_by_rule=plain) if plain else rows), day.state


def run(days: PastDays, year: int, settings: Sequence[str], every: int) -> Iterator[pd.DataFrame]:
    """The periods of each day and setting. Only a run of every day carries the state over."""
    states, fits = dict.fromkeys(settings), {}
    dates = pd.date_range(f"{year}-04-01", f"{year}-12-31", tz="UTC")
    for number, date in list(enumerate(dates))[::every]:
        for setting in () if days.lacks(date) else settings:
            scope, level = setting.split(":")
            changes = {"scope": scope, "confidence": float(level)}
            uncertainty = days.plant.uncertainty.model_copy(update=changes)
            plant = replace(days.plant, uncertainty=uncertainty, state=states[setting])
            own = replace(days, plant=plant, fits=fits.setdefault(uncertainty.drift_window, {}))
            started = time.process_time()
            rows, state = one_day(own, f"{date:%Y-%m-%d}")
            states[setting] = state if every == 1 else None
            cpu_s = (time.process_time() - started) / len(rows)
            yield rows.assign(setting=setting, unseen=number % 4 > 0, cpu_s=cpu_s)


def figures(rows: pd.DataFrame, missed: str) -> dict[str, float]:
    """The shares missed; the standard error takes the days to be independent."""
    by_day = rows.pivot(index="day", columns="period", values=missed).to_numpy(float)
    count = len(by_day)
    return {
        "days": count,
        "periods": 100 * by_day.mean(),
        "its s.e.": 100 * by_day.mean(axis=1).std() / np.sqrt(count),
        "worst hour": 100 * by_day.mean(axis=0).max(),
        "days missed": 100 * by_day.any(axis=1).mean(),
        "limits broken": 100 * (1 - rows["limits_kept"].mean()),
        "days short": rows.groupby("day")["short"].any().sum(),
        "DERs earn": (rows["der_profit"].sum() + rows["stored_value"].sum()) / count,
        "CPU s": rows["cpu_s"].sum(),
    }


def report(periods: pd.DataFrame) -> str:
    lines = {}
    for sample, some in (("all", periods), ("unseen", periods[periods["unseen"]])):
        for setting, rows in some.groupby("setting", sort=False):
            lines[sample, setting, "controller"] = figures(rows, "missed")
            if "missed_by_rule" in rows:
                lines[sample, setting, "plain rule"] = figures(rows, "missed_by_rule")
    table = pd.DataFrame(lines).T
    if (periods["setting"] == PAPERS).any():
        papers = [lines[sample, PAPERS, "controller"]["DERs earn"] for sample, *_ in lines]
        table[f"% of {PAPERS}"] = 100 * table["DERs earn"] / papers
    return table.round(1).to_string()


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("plant", choices=("site", "feeder"))
    parser.add_argument("history", choices=HISTORIES)
    parser.add_argument("settings", nargs="*", default=SETTINGS)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a table of all periods, written as they come")
    gc.set_threshold(50_000)  # as the commands do
    given, done = parser.parse_intermixed_args(), []
    past, of_year = days_of(given.plant, given.history), HISTORIES[given.history][1]
    for found in run(past, of_year, given.settings, given.every):
        if given.out:
            found.to_csv(given.out, mode="a" if done else "w", header=not done, index=False)
        done.append(found)
    print(report(pd.concat(done)))
    print_load()
