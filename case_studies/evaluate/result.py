"""The results of all the studies of one plant."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vppmodels.case_studies.cost.result import CostResult
from vppmodels.case_studies.evaluate.example_day import ExampleDay
from vppmodels.case_studies.offer.study import OfferResult
from vppmodels.case_studies.pfr.study import (
    Bottlenecks,
    PfrResult,
    SurfaceResult,
)
from vppmodels.case_studies.tcf.result import TcfResult
from vppmodels.data.case.plant import Plant
from vppmodels.io.results import encode
from vppmodels.result import StudyResult, about, files_about
from vppmodels.runtime.resuming import write_evaluation
from vppmodels.runtime.tasks import run_tasks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Evaluation(StudyResult):
    """The result of each step. A step without a feasible result is None, and `faults` says why.

    `contours`, `bottlenecks` and `example_day` are for the report; None if there is none.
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
    example_day: ExampleDay | None = None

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
        from vppmodels.report.evaluation import evaluation_page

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
