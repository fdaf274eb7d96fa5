"""Runs whole paths of errors through the controller, and counts the misses."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.dispatch.controller import Controller
from vppmodels.case_studies.dispatch.result import DispatchResult
from vppmodels.data.case.disturbances import error_paths
from vppmodels.data.case.plant import Plant
from vppmodels.runtime.tasks import run_tasks
from vppmodels.uncertainty.analogues import Analogues
from vppmodels.uncertainty.history import split_history

# Paths that share a controller and its warm LPs; fixed, so that workers do not change the result.
_PATHS_A_TASK = 25


def operate_paths(
    plan: DispatchResult, count: int, seed: int, solver: str, executor: Executor | None
) -> pd.DataFrame:
    """`operated.csv`: a row for each source, path and period."""
    plant = plan.plant
    # Not the stream that the margins were sized on, whatever the two seeds.
    sources = {"gmm": error_paths(plant, count, np.random.default_rng([seed, count, 1]))}
    sources["history"] = _held_out_days(plant)[-count:]
    tasks = [
        (source, first, paths[first : first + _PATHS_A_TASK])
        for source, paths in sources.items()
        for first in range(0, len(paths), _PATHS_A_TASK)
    ]
    tables = run_tasks(partial(_operated, plan, solver), tasks, executor, "paths")
    return pd.concat(tables, ignore_index=True)


def missed_shares(operated: pd.DataFrame) -> pd.DataFrame:
    """By source and time, the share of the paths that miss the schedule or break a limit."""
    missed = ~(operated["held"] & operated["limits_kept"])
    return missed.groupby([operated["source"], operated["time"]]).mean()


def summary_of(operated: pd.DataFrame) -> dict[str, Any]:
    """For each source, the shares missed: of all periods, of the worst, and of whole paths."""
    summary, shares = {}, missed_shares(operated)
    for source, rows in operated.groupby("source"):
        whole = (rows["held"] & rows["limits_kept"]).groupby(rows["path"]).all()
        summary[source] = {
            "paths": len(whole),
            "mean": float(shares[source].mean()),
            "max": float(shares[source].max()),
            "any_period": float(1 - whole.mean()),
        }
    return summary


def _held_out_days(plant: Plant) -> Floats:
    """The errors of each day that the fit never saw, and that has all the study's periods."""
    uncertainty, names = plant.uncertainty, plant.mixtures[0].profiles
    if uncertainty is not None and isinstance(uncertainty.history, pd.DataFrame):
        _, held_out = split_history(uncertainty.history, uncertainty.holdout)
        if len(held_out):
            days = Analogues.of(held_out, names)
            rows, _ = days.rows_by_day(plant.horizon.times)
            return days.errors_of(rows[(rows >= 0).all(axis=1)])
    return np.zeros((0, len(plant.horizon), len(names)))


def _operated(plan: DispatchResult, solver: str, task: tuple[str, int, Floats]) -> pd.DataFrame:
    (source, first, paths), plant = task, plan.plant
    controller = Controller(plan, solver=solver)
    rows = [
        (source, path, t, plant.horizon.times[t], step.held, step.limits_kept, step.miss_mw)
        for path, errors in enumerate(paths, first)
        for t, step in enumerate(controller.run(plant.actual_profiles(errors)))
    ]
    columns = ["source", "path", "period", "time", "held", "limits_kept", "miss_mw"]
    return pd.DataFrame(rows, columns=columns).round({"miss_mw": 6})
