"""Whether a confidence holds in operation, April to December of two real histories.

    VPPMODELS_TEST_DATA=... python benchmarks/backtest.py site belgium [--every N] [SCOPE:LEVEL ...]
    VPPMODELS_TEST_DATA=... python benchmarks/backtest.py feeder estonia --every 7

`site` has 2 MW of PV, 2 MW of load and a battery of 1 MW and 3 MWh; each of its plans is also run
under a plain rule that shares no code with the controller. `feeder` is cigre15 in AC. Prices are
Belgium's of the same days. Shares are in per cent, and the DERs' earnings are for a day.
"""

import os
import sys
from argparse import ArgumentParser
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from measuring import print_load, timed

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
SETTINGS = ("limit:0.9", "period:0.8", "period:0.9", "period:0.95", "day:0.8")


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


def shares(missed: np.ndarray) -> str:
    """Of the periods, of the worst hour's, and of the days; `missed` is by day and hour."""
    periods, hour, days = missed.mean(), missed.mean(axis=0).max(), missed.any(axis=1).mean()
    return f"periods {100 * periods:4.1f}  worst hour {100 * hour:4.1f}  days {100 * days:4.1f}"


def run(days: PastDays, year: int, setting: str, every: int, fits: dict[int, Any]) -> None:
    scope, level = setting.split(":")
    changes = {"scope": scope, "confidence": float(level)}
    uncertainty = days.plant.uncertainty.model_copy(update=changes)
    own = fits.setdefault(uncertainty.drift_window, {})
    days, plain = replace(days, plant=replace(days.plant, uncertainty=uncertainty), fits=own), []

    class WithPlainRule(vm.Controller):
        def run(self, measured: Any) -> Any:
            plan, plant = self.plan, self.plan.plant
            if plant.feeder is None:
                energy = DerLimits.of(plant.ders[1], plant.horizon, plant.state).store.initial
                planned = plan.asked[:, 0], plan.set_points[:, 1]
                plain.append(plain_rule(*planned, measured["pv"], measured["load"], energy)[0])
            return super().run(measured)

    with patch.object(operating, "Controller", WithPlainRule):
        ran = timed(lambda: vm.backtest(days, f"{year}-04-01", f"{year}-12-31", every=every))
    found = ran.result.summary()["backtest"]
    missed = ran.result.periods["missed"].to_numpy().reshape(found["days"], -1)
    earned = (found["der_profit"] + (every > 1) * found["stored_value"]) / found["days"]
    print(
        f"{setting:12}{shares(missed)}  limits broken {100 * found['limits_broken']:.1f}  "
        f"DERs earn {earned:,.0f}  short of the confidence on {found['days_short_of_confidence']} "
        f"of {found['days']} days  {ran.cpu_s:.0f} s CPU",
        flush=True,
    )
    if plain:
        print(f"{'plain rule':>10}  {shares(np.array(plain))}", flush=True)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("plant", choices=("site", "feeder"))
    parser.add_argument("history", choices=HISTORIES)
    parser.add_argument("settings", nargs="*", default=SETTINGS)
    parser.add_argument("--every", type=int, default=1)
    given = parser.parse_intermixed_args()
    past, fitted = days_of(given.plant, given.history), {}
    for one in given.settings:
        run(past, HISTORIES[given.history][1], one, given.every, fitted)
    print_load()
