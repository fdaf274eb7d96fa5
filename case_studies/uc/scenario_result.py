"""The result of one scenario of unit commitment."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from vppmodels.case_studies.uc.solve import UcSolution
from vppmodels.data.system.methods import CHANCE, Course
from vppmodels.data.system.schedule import SystemSchedule

DISPATCH_COLUMNS = ["vpp", "period", "der", "phase", "p_mw", "q_mvar"]
REPLAY_COLUMNS = [
    "day",
    "cost",
    "shed_mwh",
    "curtailed_mwh",
    "overload_mwh",
    "vpp_missed_mwh",
    "vpp_called_mwh",
    "surplus_mwh",
    "reserve_cost",
    "shed_periods",
    "up_short_periods",
    "down_short_periods",
]


class PathResult(NamedTuple):
    """One path of the second stage, and its dispatch."""

    course: Course
    schedule: SystemSchedule


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """One scenario, as it was planned and as it is delivered.

    Attributes:
        name: The scenario; among several methods, as `offer/two-stage`.
        solution: Status, objective, bound, gap and nodal prices of the plan.
        planned: The schedule that was solved for, with the costs that its model claims.
        delivered: The schedule after disaggregation, with its true costs.
        undelivered_mwh: Planned output and reserve that the VPPs could not give.
        der_dispatch: The set-points of one feeder of each VPP that has a case.
        violations: What the validators found; empty if all is well.
        tariff_per_mwh: The price of `flat_tariff`; None in the other scenarios.
        method: How it faces the errors. In `two-stage`, schedules, costs and prices are means.
        paths: The second stage of `two-stage`.
        replay: A row for each real day that the delivered schedule was run through.
        rounds: The cost after each price round; round 0 is the offers' true cost.
        detailed_bound: After rounds, a cost below which no schedule of the detailed VPPs lies.
    """

    name: str
    solution: UcSolution
    planned: SystemSchedule
    delivered: SystemSchedule
    undelivered_mwh: float
    der_dispatch: pd.DataFrame
    violations: pd.DataFrame
    tariff_per_mwh: float | None
    method: str = CHANCE
    paths: tuple[PathResult, ...] = ()
    replay: pd.DataFrame | None = None
    rounds: pd.DataFrame | None = None
    detailed_bound: float | None = None

    @property
    def aggregation_bound(self) -> float | None:
        """After rounds, the most that `detailed` could still save."""
        return None if self.detailed_bound is None else self.true_cost - self.detailed_bound

    @property
    def true_cost(self) -> float:
        """The cost of the delivered schedule."""
        return float(sum(self.delivered.costs.values()))

    def summary(self) -> dict[str, Any]:
        """Its entry in `summary.json`; `objective` is the claimed cost."""
        solution = self.solution
        tariff = {} if self.tariff_per_mwh is None else {"tariff_per_mwh": self.tariff_per_mwh}
        rounds = {}
        if self.rounds is not None:
            rounds = {"rounds": len(self.rounds) - 1, "aggregation_bound": self.aggregation_bound}
        return {
            "name": self.name,
            "status": str(solution.status),
            "objective": solution.objective,
            "bound": solution.bound,
            "gap": solution.gap,
            "true_cost": self.true_cost,
            "undelivered_mwh": self.undelivered_mwh,
            "violations": len(self.violations),
            "method": self.method,
            "seconds": solution.seconds,
            "costs": dict(self.delivered.costs),
            **tariff,
            **rounds,
        }
