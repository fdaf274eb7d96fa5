"""Price rounds between the operator and the VPPs: Dantzig-Wolfe, from the offers' schedule on."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vppmodels.blocks.transmission.vpp_responses import ResponseBound, ResponseMix
from vppmodels.case_studies.uc.fleet import PreparedVpp
from vppmodels.case_studies.uc.model import assemble
from vppmodels.case_studies.uc.plan import read_plan
from vppmodels.case_studies.uc.responses import Question, respond
from vppmodels.case_studies.uc.scenario import Scenario, settle
from vppmodels.case_studies.uc.scenario_result import ScenarioResult
from vppmodels.case_studies.uc.solve import UcSolution, solve_by
from vppmodels.case_studies.uc.tables import schedule_of_one
from vppmodels.data.system.methods import Course
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import Responses, SystemSchedule
from vppmodels.data.system.schema import Vpp
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.tasks import run_tasks
from vppmodels.solvers.errors import TimeLimitError

# Of a time limit, what is left for the bound and for disaggregating.
_CLOSING_PART = 0.3
_ANSWERING_PART = 0.5  # of a round's time


@dataclass(frozen=True, eq=False)
class Rounds:
    """A VPP with a case is a mix of its answers. One that has only an offer stays that offer."""

    system: PowerSystem
    courses: Sequence[Course]
    vpps: Mapping[str, PreparedVpp]
    solver: str
    gap: float
    executor: Executor | None

    def improve(self, start: ScenarioResult, count: int, clock: Clock) -> ScenarioResult:
        """The better of `start` and the last round, with a row in `rounds` for each."""
        asked = [vpp for vpp in self.system.data.vpps if self.vpps[vpp.name].plant is not None]
        known = {vpp.name: Responses.of(schedule_of_one(start.delivered, vpp)) for vpp in asked}
        costs, solution, schedule, model = [start.true_cost], start.solution, start.delivered, None
        best, bound, asking = start, np.inf, clock.leaving(_CLOSING_PART)
        with suppress(TimeLimitError):
            for number in range(1, count + 1):
                own = asking.leaving(1 - _ANSWERING_PART / (count + 1 - number))
                questions = [
                    self._question(v, known[v.name], solution, schedule, own) for v in asked
                ]
                answers = run_tasks(respond, questions, self.executor, f"round {number}")
                known = {n: known[n].joined(new) for n, new in zip(known, answers, strict=True)}
                own = asking.leaving(1 - 1 / (count + 1 - number))
                model, solution = self._solve(ResponseMix, known, own)
                schedule = read_plan(model).schedule
                costs.append(solution.objective)
        if model is not None:
            model.scenario = Scenario("offer", self.vpps, {}, None)
            last = settle(model, solution, self.solver, clock.leaving(0.5))
            if last.true_cost < start.true_cost and len(last.violations) <= len(start.violations):
                best = replace(last, name=start.name, method=start.method)
            with suppress(TimeLimitError):
                bound = self._solve(ResponseBound, known, clock)[1].bound
        table = pd.DataFrame({"round": range(len(costs)), "cost": costs})
        proved = min(bound, best.true_cost) if np.isfinite(bound) else None
        return replace(best, rounds=table, detailed_bound=proved)

    def _question(
        self, vpp: Vpp, known: Responses, solution: UcSolution, plan: SystemSchedule, clock: Clock
    ) -> Question:
        energy = solution.prices_per_mwh.iloc[:, self.system.bus_index(vpp.bus)].to_numpy()
        reserve = solution.reserve_prices.get(vpp.name, np.zeros((2, len(energy))))
        return Question(
            self.vpps[vpp.name],
            np.vstack([energy, reserve]),
            Responses.of(schedule_of_one(plan, vpp)).mw[0],
            known.p_range if len(known.profits) else None,
            self.system.sustained_periods,
            self.solver,
            clock,
        )

    def _solve(
        self, block: Callable[..., Any], known: Mapping[str, Responses], clock: Clock
    ) -> tuple[Any, UcSolution]:
        with clock.enforced(TimeLimitError()):
            models = {
                name: block(responses=known[name])
                if name in known
                else vpp.block("offer", self.solver)
                for name, vpp in self.vpps.items()
            }
            for one in models.values():
                one.construct()
            model = assemble(self.system, models, lazy_lines=True, courses=self.courses)
        return model, solve_by(model, self.solver, self.gap, clock)
