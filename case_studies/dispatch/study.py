"""From a schedule at the PCC to the least-cost set-points of every device and phase."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vppmodels.arrays import Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.case_studies.common.compiled import compile_vpp
from vppmodels.case_studies.common.infeasibility import explain_day, explain_ders
from vppmodels.case_studies.common.operating import linear_models
from vppmodels.case_studies.dispatch.binding import describe_miss
from vppmodels.case_studies.dispatch.correction import Operation, correct
from vppmodels.case_studies.dispatch.model import DayOpf, linearised
from vppmodels.case_studies.dispatch.result import DispatchResult
from vppmodels.case_studies.dispatch.states import states_table
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.linear import set_point_box
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError, InputError
from vppmodels.geometry.polygon import range_width
from vppmodels.io.schedules import read_schedule
from vppmodels.runtime.threads import one_thread

ScheduleLike: TypeAlias = pd.DataFrame | ArrayLike | str | PathLike[str]

_CHORDS = 16  # each refinement adds finer ones around the solution
_REFINEMENTS = 8  # a cap; they end once they gain nothing
_SMALL_FLEET = 1500  # DERs times periods
# Misses that count as met. In the linear model: MW. In AC: parts of the DERs' range of P, the
# larger one for a schedule that the linear model meets and only its error keeps out of reach.
_EXACT, _AC_TOLERANCE, _MODEL_ERROR = 1e-5, 1e-3, 0.02
# In the scale of `row_weights`: 1e-5 p.u.
_LIMIT_TOLERANCE = 1e-3


@one_thread()
def disaggregate(
    case: CaseLike,
    schedule: ScheduleLike,
    *,
    model: str = "ac",
    solver: str = "highs",
    formulation: Formulation | None = None,
) -> DispatchResult:
    """Least-cost set-points for a schedule of P, or of P and Q, within all limits and margins.

    `schedule` is a file, a table with `p_mw` and perhaps `q_mvar`, or an array with a row for
    each period. Check `met` on the result: where it is false, the result is the nearest schedule.
    """
    if model not in ("ac", "linear"):
        raise InputError(f"model: {model!r} is not one of 'ac', 'linear'")
    plant = as_plant(case, formulation)
    asked = as_schedule(plant, schedule)
    tolerance = np.full(len(asked), _EXACT)
    in_ac = model == "ac" and plant.feeder is not None and bool(plant.ders)
    # A large fleet is refined only until it meets the schedule, and keeps its first chords.
    rough = in_ac or len(plant.ders) * len(asked) > _SMALL_FLEET
    operation = _refined(plant, asked, solver, None, tolerance if rough else None)
    if in_ac:
        in_reach = _miss(operation, asked).max() <= _EXACT
        tolerance += _widths(plant) * (_MODEL_ERROR if in_reach else _AC_TOLERANCE)
        operation = _refined(plant, asked, solver, operation, tolerance)
    if operation.excess.max() > _LIMIT_TOLERANCE:
        raise InfeasibleError(explain_day(plant, solver) or _broken_in_ac(plant, operation))
    x = operation.solution.set_points
    faults = [
        describe_miss(plant, x, t, asked[t], operation.pcc[t], operation.solution.binding[t])
        for t in np.flatnonzero(_miss(operation, asked) > tolerance).tolist()
    ]
    cost = _true_cost(plant, operation)
    states = states_table(operation.vpp, operation.solution.columns)
    return DispatchResult(plant, model, x, asked, operation.pcc, cost, tuple(faults), states)


def as_schedule(plant: Plant, schedule: ScheduleLike) -> Floats:
    """A schedule as an array: for each period, P, or P and Q."""
    if isinstance(schedule, str | PathLike):
        schedule = read_schedule(schedule, plant.horizon.times, zone=plant.horizon.timezone)
    if isinstance(schedule, pd.DataFrame):
        if "p_mw" not in schedule:
            raise InputError("schedule: it needs a column 'p_mw'")
        ordered = schedule.sort_values("period") if "period" in schedule else schedule
        schedule = ordered[[name for name in ("p_mw", "q_mvar") if name in ordered]].to_numpy()
    array, periods = np.asarray(schedule, dtype=float), len(plant.horizon)
    if array.shape not in ((periods,), (periods, 1), (periods, 2)):
        raise InputError(f"schedule: has the shape {array.shape}, for a case of {periods} periods")
    if not np.isfinite(array).all():
        raise InputError("schedule: every value must be a finite number")
    return array.reshape(periods, -1)


def _refined(
    plant: Plant, asked: Floats, solver: str, start: Operation | None, enough: Floats | None
) -> Operation:
    """Solve in the linear model, or in AC from `start`, for as long as that gains anything.

    Each round makes the cost's chords and the storage losses exact around the last solution.
    A miss of at most `enough` ends the rounds early.
    """
    models = linear_models(plant) if start is None else start.vpp.models
    signs = _textbook_outputs(plant, models, asked, solver) if start is None else None
    last, best, best_merit = start, None, np.inf
    for _ in range(_REFINEMENTS if _depends_on_point(plant) else 1):
        around = signs if last is None else plant.totals(last.solution.set_points).T
        if start is not None and last is not None:
            models = linearised(plant, last.solution.set_points, last.vpp.models)
        vpp = compile_vpp(plant, models, chords=_CHORDS, around=around)
        problem = DayOpf(asked, _widths(plant), solver)
        if start is not None and last is not None:
            last = correct(vpp, problem, last.solution.set_points)
        elif solution := problem.solve(vpp):
            last = Operation(solution, vpp)
        else:
            raise InfeasibleError(explain_ders(plant, solver))
        miss = _miss(last, asked)
        merit = last.solution.costs.sum() + 1e6 * (miss.sum() + 100 * last.excess.sum())
        gain = (best_merit - merit) / (1 + abs(merit))
        if best is None or gain > 0:
            best, best_merit = last, merit
        if gain < (1e-7 if start is None else 0.02) or (
            enough is not None and (miss <= enough).all()
        ):
            break
    assert best is not None
    return best


def _textbook_outputs(
    plant: Plant, models: Sequence[NetworkConstraints], asked: Floats, solver: str
) -> Floats | None:
    """The DERs' outputs if stores could charge and discharge at once; None if that is no matter.

    They seldom would, so these outputs have the signs for which losses should be made exact.
    """
    stores = (block_class_of(der).energy_store(der, plant.horizon) for der in plant.ders)
    cycling = (plant.power_limits[0] < 0) & (plant.power_limits[1] > 0)
    if not any(
        s and s.round_trip < 1 and both.any() for s, both in zip(stores, cycling, strict=True)
    ):
        return None
    vpp = compile_vpp(plant, models, chords=_CHORDS, relaxed_losses=True)
    solution = DayOpf(asked, _widths(plant), solver).solve(vpp)
    return None if solution is None else plant.totals(solution.set_points).T


def _depends_on_point(plant: Plant) -> bool:
    """Whether any DER's block is only exact around a given output."""
    for der in plant.ders:
        block = block_class_of(der)
        store = block.energy_store(der, plant.horizon)
        if block.cost_terms(der).quadratic or (store is not None and store.round_trip < 1):
            return True
    return False


def _miss(operation: Operation, asked: Floats) -> Floats:
    return np.asarray(np.abs(operation.pcc[:, : asked.shape[1]] - asked).max(axis=1))


def _widths(plant: Plant) -> Floats:
    """How far the DERs together can move in each period."""
    boxes = (set_point_box(plant, t) for t in range(len(plant.horizon)))
    return np.array([range_width(np.reshape(box, (2, 2, -1)).sum(axis=2)) for box in boxes])


def _true_cost(plant: Plant, operation: Operation) -> float:
    """Exact for standard DERs; a block with costs of its own leaves them to the solved model."""
    horizon, totals = plant.horizon, plant.totals(operation.solution.set_points).T
    blocks = [block_class_of(der) for der in plant.ders]
    costs = operation.solution.costs
    if plant.formulation.extend is None and all(block.is_standard() for block in blocks):
        costs = np.zeros(len(horizon))
        for block, der, p in zip(blocks, plant.ders, totals, strict=True):
            costs += block.cost_terms(der)(p) + block.standing_cost(der, horizon)
    return float(costs.sum() * horizon.hours)


def _broken_in_ac(plant: Plant, operation: Operation) -> str:
    t = int(operation.excess.argmax())
    _, broken = operation.vpp.worst_limit(t, operation.solution.set_points[t])
    return (
        f"{plant.horizon.label(t)} is infeasible under the AC equations, whatever the schedule: "
        f"the best set-points found break the {broken}."
    )
