"""The main job: range, surface, time coupling, cost and offer of one plant."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from vppmodels.case_studies.cost.study import CostResult, compute_cost
from vppmodels.case_studies.evaluate.folder import write_evaluation
from vppmodels.case_studies.offer.study import OfferResult, compute_offer
from vppmodels.case_studies.pfr.bottlenecks import Bottlenecks, compute_bottlenecks
from vppmodels.case_studies.pfr.contours import compute_contours
from vppmodels.case_studies.pfr.study import PfrResult, compute_pfr
from vppmodels.case_studies.pfr.surface import SurfaceResult, compute_surface
from vppmodels.case_studies.tcf.study import TcfResult, compute_tcf
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import FormulationError, InfeasibleError, LoadFlowError
from vppmodels.io.results import encode
from vppmodels.result import StudyResult, about, files_about
from vppmodels.runtime.progress import show_until_done
from vppmodels.runtime.tasks import run_tasks, start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Step = TypeVar("Step")


@dataclass(frozen=True, eq=False)
class Evaluation(StudyResult):
    """The result of each step. A step without a feasible result is None, and `faults` says why.

    `contours`, the linear ranges, and `bottlenecks` are for the report; None if there is none.
    """

    plant: Plant
    pfr: PfrResult
    surface: SurfaceResult | None
    tcf: TcfResult | None
    cost: CostResult | None
    offer: OfferResult | None
    contours: PfrResult | None
    faults: tuple[str, ...]
    bottlenecks: Bottlenecks | None = None

    def summary(self) -> dict[str, Any]:
        """The keys of all its steps in `summary.json`, and `evaluate`."""
        merged: dict[str, Any] = {"evaluate": {"faults": list(self.faults)}}
        for step in self._steps():
            merged |= step.summary()
        return merged

    def files(self) -> dict[str, Any]:
        """The files of all its steps, by name."""
        return {name: data for part in self._parts() for name, data in self._files(part).items()}

    def report(self) -> str:
        """The text of `report.html`."""
        from vppmodels.case_studies.evaluate.page import evaluation_page

        return evaluation_page(self).html()

    def plot(self) -> Figure:
        """The range of each period. Each step has a plot of its own."""
        return self.pfr.plot()

    def save(self, out: str | PathLike[str], *, executor: Executor | None = None) -> None:
        """Write its files into a folder, in place of those of an earlier evaluation.

        An executor shares the drawing; this process does all the writing.
        """
        # The report and the offer take longest, so they go first.
        parts = run_tasks(self._encoded, self._parts()[::-1], executor, "files")
        files = {name: data for part in parts[::-1] for name, data in part.items()}
        write_evaluation(
            Path(out), files | files_about(self.plant), about(self.plant) | self.summary()
        )

    def _parts(self) -> range:
        """A number for each step, and one more for the report."""
        return range(len(self._steps()) + (self.contours is not None))

    def _files(self, part: int) -> dict[str, Any]:
        if part == len(self._steps()):
            gains = () if self.bottlenecks is None else self.bottlenecks.gains
            return {"report.html": self.report()} | (
                {"bottlenecks.csv": gains} if len(gains) else {}
            )
        files = self._steps()[part].files()
        if self.contours is None:
            return {name: data for name, data in files.items() if not name.endswith(".png")}
        return files

    def _encoded(self, part: int) -> dict[str, bytes]:
        return {name: encode(name, content) for name, content in self._files(part).items()}

    def _steps(self) -> list[StudyResult]:
        steps = (self.pfr, self.surface, self.tcf, self.cost, self.offer)
        return [step for step in steps if step is not None]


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
        offer_step = begin("offer", partial(compute_offer, plant, solver=solver)) if cost else None
        surface_step = begin("surface", partial(compute_surface, plant, solver=solver))
        pfr = compute_pfr(plant, solver=solver, executor=executor)
        contours = compute_contours(plant, solver, executor) if report else None
        limits = compute_bottlenecks(plant, solver, executor) if report else None
        surface = _attempt("surface", surface_step, faults)
        if pfr.faults:
            feasible = [found.period for found in pfr.ranges if not found.fault]
            cost = _attempt("cost", partial(costs, periods=feasible), []) if feasible else None
            return Evaluation(
                plant, pfr, surface, None, cost, None, contours, tuple(pfr.faults), limits
            )
        tcf = _attempt("time coupling", tcf_step, faults) if tcf_step else None
        offer = _attempt("offer", offer_step, faults, FormulationError) if offer_step else None
    return Evaluation(plant, pfr, surface, tcf, cost, offer, contours, tuple(faults), limits)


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
    try:
        return step()
    except (InfeasibleError, LoadFlowError, *refusals) as error:
        faults.append(f"No {name}: {error}")
        return None
