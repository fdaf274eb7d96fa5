"""Monte Carlo in AC: how often a schedule's set-points break each limit, and any."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.dispatch.acting_controls import ActingControls
from vppmodels.case_studies.dispatch.headroom import coupled_limits
from vppmodels.case_studies.dispatch.operated_paths import missed_shares, operate_paths, summary_of
from vppmodels.case_studies.dispatch.replay import ANY_LIMIT, NOT_HELD, Replay, limits_of
from vppmodels.case_studies.dispatch.result import DispatchResult
from vppmodels.case_studies.dispatch.study import ScheduleLike, disaggregate
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import LIMIT_KINDS, Plant
from vppmodels.errors import InputError
from vppmodels.result import StudyResult
from vppmodels.runtime.tasks import run_tasks
from vppmodels.runtime.threads import one_thread
from vppmodels.uncertainty.history import errors_at, split_history

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SAMPLES = 1_000_000
_PATHS = 100  # a standard error of 3 points at a confidence of 0.9, in seconds
_BATCH_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class VerifyResult(StudyResult):
    """How often limits are broken when a dispatch meets forecast errors.

    Attributes:
        dispatch: The set-points that were replayed. If `dispatch.met` is false they are those of
            the nearest schedule that can be met.
        table: `violations.csv`. For each `source` of errors (`gmm`, `history`, or `forecast` in a
            deterministic case) and period: the `rate` of any limit, of the schedule not being
            held, and of each limit that was broken at all, beside the rate `allowed` and the
            `worst` excess in the limit's unit (p.u., parts of a rating, MW).
        seed: Of the samples.
        controls: The same set-points with the feeder's controls acting, if it has any.
        operated: `operated.csv`, if paths of errors were run through the `Controller`: for each
            `source`, `path` and period, whether the schedule was `held` and the `limits_kept`.
    """

    dispatch: DispatchResult
    table: pd.DataFrame
    seed: int
    controls: ActingControls | None = None
    operated: pd.DataFrame | None = None

    @property
    def plant(self) -> Plant:
        """The case."""
        return self.dispatch.plant

    def summary(self) -> dict[str, Any]:
        """Its keys of `summary.json`: the dispatch's, and `verify` with the rates by source."""
        sources = {source: _rates(rows) for source, rows in self.table.groupby("source")}
        if self.controls is not None:
            sources["controls_acting"] = self.controls.summary()
        if self.operated is not None:
            sources["operated"] = summary_of(self.operated)
        return self.dispatch.summary() | {"verify": {"seed": self.seed, **sources}}

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        files = {
            "violations.csv": self.table,
            "violations.png": self.plot(),
            "dispatch.csv": self.dispatch.table,
            "delivered.csv": self.dispatch.schedule,
            "states.csv": self.dispatch.states,
        }
        if self.operated is not None:
            files["operated.csv"] = self.operated
        if (acting := self.controls) is not None:
            files |= {"controls.csv": acting.positions, "controls_acting.csv": acting.table}
        return files

    def plot(self) -> Figure:
        """The rates of the worst single limit, of any limit, and of a missed schedule."""
        from vppmodels.plots.violations import plot_violations

        rates = {source: _by_period(rows) for source, rows in self.table.groupby("source")}
        if self.operated is not None:
            shares = missed_shares(self.operated)
            for source in rates.keys() & set(self.operated["source"]):
                rates[source]["operated"] = shares[source]
        return plot_violations(rates, 1 - min(self.plant.confidences().values()))


@one_thread()
def verify(
    case: CaseLike,
    schedule: ScheduleLike | DispatchResult,
    *,
    samples: int = 5000,
    paths: int | None = None,
    seed: int = 0,
    solver: str = "highs",
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> VerifyResult:
    """Replay a schedule in AC under sampled errors, and under the history's held-out days.

    Regulators and switched capacitors are held for that. They then act once, on the set-points at
    the forecast. Whole paths of errors are also run through the `Controller`.

    Args:
        case: The plant.
        schedule: As for `disaggregate`, or set-points that were already found for this plant.
        samples: Errors drawn from each period's error model.
        paths: Paths drawn over the horizon; by default up to 100 under a joint confidence, and
            none under the scope `limit`.
        seed: Of those draws.
        solver: For `disaggregate`.
        executor: Runs the periods in parallel.
        formulation: Your own constraints and models, in place of the plant's.
    """
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"samples: {samples} must be from 1 to {MAX_SAMPLES:,}")
    if paths is not None and not 0 <= paths <= MAX_SAMPLES:
        raise InputError(f"paths: {paths} must be from 0 to {MAX_SAMPLES:,}")
    if seed < 0:
        raise InputError(f"seed: {seed} must not be negative")
    plant = as_plant(case, formulation)
    if not isinstance(schedule, DispatchResult):
        dispatch = disaggregate(plant, schedule, solver=solver)
    elif (schedule.plant.der_phases, len(schedule.set_points)) == (
        plant.der_phases,
        len(plant.horizon),
    ):
        dispatch = replace(schedule, plant=plant)
    else:
        raise InputError(f"schedule: its DERs or periods are not those of {plant.name!r}")
    x = dispatch.set_points
    coupled = coupled_limits(plant, plant.totals(x).T)
    periods = [(t, x[t], coupled[:, :, t], past) for t, past in enumerate(_held_out_errors(plant))]
    tables = run_tasks(partial(_period_table, plant, samples, seed), periods, executor, "periods")
    table = pd.concat(tables).sort_values("source", kind="stable", ignore_index=True)
    if paths is None:
        paths = min(samples, _PATHS) if plant.is_joint else 0
    operated = None
    if paths and plant.mixtures:
        plan = replace(dispatch, asked=dispatch.delivered[:, : dispatch.asked.shape[1]])
        operated = operate_paths(plan, paths, seed, solver, executor)
    return VerifyResult(dispatch, table, seed, ActingControls.of(plant, x), operated)


def _held_out_errors(plant: Plant) -> list[Floats]:
    """For each period, the errors at its time of day on the days that the fit never saw."""
    uncertainty = plant.uncertainty
    if not (plant.mixtures and uncertainty and isinstance(uncertainty.history, pd.DataFrame)):
        return [np.zeros((0, 0))] * len(plant.horizon)
    _, held_out = split_history(uncertainty.history, uncertainty.holdout)
    return errors_at(held_out, plant.mixtures[0].profiles, plant.horizon.times)


def _period_table(
    plant: Plant, samples: int, seed: int, task: tuple[int, Floats, Floats, Floats]
) -> pd.DataFrame:
    period, x, coupled, past = task
    sources = {"forecast": np.zeros((1, 0))}
    if plant.mixtures:
        drawn = plant.errors[period].sample(samples, np.random.default_rng([seed, period]))
        sources = {"gmm": drawn, "history": past}
    replay, limits = Replay(plant, period, x, coupled), pd.DataFrame(limits_of(plant))
    labels = {"period": period, "time": plant.horizon.times[period], "kind": limits["kind"]}
    allowed = limits["kind"].map({k: round(1 - c, 12) for k, c in plant.confidences().items()})
    tables = []
    for source, errors in sources.items():
        if len(errors):
            rate, worst = _tally(replay, errors, len(limits))
            measured = {"samples": len(errors), "rate": rate, "allowed": allowed, "worst": worst}
            table = pd.DataFrame({"source": source, **labels, "limit": limits["name"], **measured})
            table.loc[table["kind"].isin([ANY_LIMIT, "load_flow"]), "worst"] = np.nan
            tables.append(table[(rate > 0) | table["kind"].isin([ANY_LIMIT, NOT_HELD])])
    return pd.concat(tables)


def _tally(replay: Replay, errors: Floats, limits: int) -> tuple[Floats, Floats]:
    """How often, and by how much at worst, each limit is broken."""
    counts, worst = np.zeros((2, limits))
    size = max(1, _BATCH_VALUES // limits)
    for first in range(0, len(errors), size):
        excesses = replay.excesses(errors[first : first + size])
        counts += (excesses > 0).sum(axis=0)
        worst = np.maximum(worst, np.nan_to_num(excesses, posinf=0).max(axis=0))
    return counts / len(errors), worst


def _by_period(rows: pd.DataFrame) -> pd.DataFrame:
    """The rates of one source's worst single limit, any limit and missed schedule, by time."""
    worst = rows.pivot_table(index="time", columns="kind", values="rate", aggfunc="max")
    single = worst.reindex(columns=LIMIT_KINDS).fillna(0.0).max(axis=1)
    return pd.DataFrame(
        {"single_limit": single, "any_limit": worst[ANY_LIMIT], "not_held": worst[NOT_HELD]}
    )


def _rates(rows: pd.DataFrame) -> dict[str, Any]:
    single = rows[rows["kind"].isin(LIMIT_KINDS)].nlargest(1, "rate")
    return {
        "samples": int(rows["samples"].max()),
        **{
            name: {"mean": float(r.mean()), "max": float(r.max())}
            for name, r in _by_period(rows).items()
        },
        "most_broken": next(iter(single[["limit", "period"]].to_dict("records")), None),
    }
