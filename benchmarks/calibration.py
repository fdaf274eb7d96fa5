"""How often each chance constraint of cigre15 is broken on held-out days, against what was asked.

    VPPMODELS_TEST_DATA=... python benchmarks/calibration.py [STUDY ...]

The table gives, in percentage points, the rate minus the rate asked for, of the worst constraint
of each kind and of the mean over all constraints.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_load, timed

from vppmodels import Uncertainty, as_plant, load_case
from vppmodels.data.case.bundled import BUNDLED_CASES
from vppmodels.data.case.plant import Plant
from vppmodels.uncertainty import fit_errors

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.calibration import CONFIDENCES, breaches, folds, row_kinds

MODELS = {"GMM": 4, "Gaussian": 1}
BELGIUM = "forecasts/belgium_2022_15min.csv"
# The case, its history in the test data if not its own, and how days are held out.
STUDIES = {
    "belgium": ("cigre15-paper", BELGIUM, "folds"),
    "belgium-ahead": ("cigre15-paper", BELGIUM, "ahead"),
    "belgium-last": ("cigre15-paper", BELGIUM, "last"),
    "bundled": ("cigre15-paper", None, "folds"),
}


def plant_of(name: str, history: str | None) -> Plant:
    case = load_case(BUNDLED_CASES[name])
    if history:
        uncertainty = Uncertainty(history=Path(os.environ["VPPMODELS_TEST_DATA"], history))
        case = case.model_copy(update={"uncertainty": uncertainty})
    return as_plant(case)


def splits(history: pd.DataFrame, scheme: str) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Five folds; each week from the past alone; or the last quarter from the first three."""
    if scheme == "folds":
        return list(folds(history, 5, hours_apart=3))
    ((_, tested),) = folds(history, 1, hours_apart=3 if scheme == "ahead" else 1)
    start = history.index[len(history) * (1 if scheme == "ahead" else 3) // 4].normalize()
    tested = tested[start:]
    if scheme == "last":
        return [(history[history.index < start], tested)]
    weeks = tested.groupby((tested.index - start).days // 7)
    return [(history[history.index < rows.index[0].normalize()], rows) for _, rows in weeks]


def study(name: str) -> None:
    case, file, scheme = STUDIES[name]
    plant = plant_of(case, file)
    history = plant.uncertainty.history
    forecast = pd.DataFrame(plant.horizon.profiles, plant.horizon.times)
    fit = timed(lambda: fit_errors(history, forecast))
    run = timed(
        lambda: [
            breaches(plant, *split, tuple(MODELS.values())) for split in splits(history, scheme)
        ]
    )
    broken, kinds = np.concatenate(run.result, axis=1), row_kinds(plant)
    print(f"\n{name}: {broken.shape[1]} held-out periods, {len(kinds)} constraints")
    print(f"fit of {len(forecast)} periods: {fit.wall_s:.1f} s wall, {fit.cpu_s:.1f} s CPU")
    print(f"whole study: {run.wall_s:.0f} s wall, {run.cpu_s:.0f} s CPU")
    excess = 100 * (broken.mean(axis=1) - (1 - CONFIDENCES)[:, None])
    table = [
        {"model": model, "confidence": confidence}
        | {kind: points[kinds == kind].max() for kind in dict.fromkeys(kinds)}
        | {"mean": points.mean(), "least": points.min()}
        for model, by_confidence in zip(MODELS, excess, strict=True)
        for confidence, points in zip(CONFIDENCES.astype(str), by_confidence, strict=True)
    ]
    print(pd.DataFrame(table).to_string(index=False, float_format="{:+.1f}".format), flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or STUDIES:
        study(chosen)
    print_load()
