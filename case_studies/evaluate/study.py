"""The main job: range, surface, time coupling, cost and offer of one plant."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

from vppmodels.case_studies.cost.study import compute_cost
from vppmodels.case_studies.evaluate.example_day import ExampleDay, example_day
from vppmodels.case_studies.evaluate.periods import reported_ranges
from vppmodels.case_studies.evaluate.result import Evaluation
from vppmodels.case_studies.offer.study import OfferResult, compute_offer
from vppmodels.case_studies.pfr.study import compute_pfr, compute_surface
from vppmodels.case_studies.tcf.study import compute_tcf
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import FormulationError, InfeasibleError, LoadFlowError
from vppmodels.runtime.progress import show_until_done
from vppmodels.runtime.tasks import start

Step = TypeVar("Step")


def evaluate(
    case: CaseLike,
    *,
    solver: str = "highs",
    report: bool = True,
    executor: Executor | None = None,
    formulation: Formulation | None = None,
) -> Evaluation:
    """Run every study of a plant with its default options.

    Infeasibility is no error here: the periods that are feasible keep their range and cost.
    """
    plant, faults = as_plant(case, formulation), list[str]()
    costs = partial(compute_cost, plant, solver=solver, executor=executor)
    # Cost comes first: it is quick, and shows whether the studies of the whole day have a chance.
    cost = _attempt("cost, time coupling and offer", costs, faults)
    with ExitStack() as pending:
        # The steps that are one long task start early, and the periods fill the other workers.
        begin = partial(_begin, pending, executor)
        tcf_step = (
            begin("time coupling", partial(compute_tcf, plant, solver=solver)) if cost else None
        )
        offer_step = begin("offer", partial(_offer, plant, solver, report)) if cost else None
        surface_step = begin("surface", partial(compute_surface, plant, solver=solver))
        if report:
            pfr, contours, limits = reported_ranges(plant, solver, executor)
        else:
            pfr, contours, limits = compute_pfr(plant, solver=solver, executor=executor), None, None
        surface = _attempt("surface", surface_step, faults)
        if pfr.faults:
            feasible = [found.period for found in pfr.ranges if not found.fault]
            cost = _attempt("cost", partial(costs, periods=feasible), []) if feasible else None
            return Evaluation(
                plant, pfr, surface, None, cost, None, contours, tuple(pfr.faults), limits
            )
        tcf = _attempt("time coupling", tcf_step, faults) if tcf_step else None
        found = _attempt("offer", offer_step, faults, FormulationError) if offer_step else None
    offer, day = found or (None, None)
    return Evaluation(plant, pfr, surface, tcf, cost, offer, contours, tuple(faults), limits, day)


def _offer(plant: Plant, solver: str, report: bool) -> tuple[OfferResult, ExampleDay | None]:
    offer = compute_offer(plant, solver=solver)
    return offer, example_day(offer, solver) if report and plant.ders else None


def _begin(
    pending: ExitStack, executor: Executor | None, label: str, step: Callable[[], Step]
) -> Callable[[], Step]:
    """Start a step if there is an executor; the function returned gives its result."""
    if executor is None:
        return step
    job = start(step, executor)
    show_until_done(label, job.future)
    pending.callback(job.future.cancel)
    return job.result


def _attempt(
    name: str, step: Callable[[], Step], faults: list[str], *refusals: type[Exception]
) -> Step | None:
    expected: tuple[type[Exception], ...] = (InfeasibleError, LoadFlowError, *refusals)
    try:
        return step()
    except expected as error:
        faults.append(f"No {name}: {error}")
        return None
