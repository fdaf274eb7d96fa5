"""Step 2 of Algorithm 2: find a trajectory that cannot be delivered, or bound the violation."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.bounds import Sides
from vppmodels.case_studies.tcf.certified import prove
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.model import violation_problem
from vppmodels.case_studies.tcf.rule import DisaggregationRule
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.alternating import Witness, alternating_search
from vppmodels.solvers.errors import SizeLimitError
from vppmodels.solvers.maxmin import Form
from vppmodels.solvers.polytope import Polytope

_STARTS, _HURRIED_STARTS = 60, 16  # each is a few LPs, far cheaper than the MILP that follows
_BUILD_SECONDS = 1e-4  # about what building a MILP costs for each coefficient


@dataclass(frozen=True, eq=False)
class Verdict:
    """The worst trajectory found, a bound on any other, and the rule behind that bound if any."""

    worst: Witness
    upper: float
    rule: DisaggregationRule | None = None


class Examiner:
    """Tests one set after another, with the cheap means first."""

    def __init__(self, decomposed: Decomposition, tolerance: float, clock: Clock) -> None:
        self._staged, self._tolerance, self._clock = decomposed, tolerance, clock
        self._rng = np.random.default_rng(0)
        self._fruitful: deque[Floats] = deque(maxlen=4)
        self.notes: dict[str, None] = {}

    def search(self, polytope: Polytope) -> Witness:
        """The alternating search, which stops at the first violation."""
        found = alternating_search(
            self._mismatch, polytope, self._directions(), stop_above=self._tolerance
        )
        if found.value > self._tolerance:
            self._fruitful.appendleft(found.slope)
        return found

    def examine(self, sides: Sides, worst: Witness) -> Verdict:
        """For a set that the search did not refute: a rule checked by LP, then the two MILPs."""
        nominal = np.array([dispatch.point[0] for dispatch in self._staged.nominal])
        upper = float(np.abs(sides[:, : len(nominal)] - nominal).max(axis=0).sum())
        certificate = prove(self._staged, sides, Clock(self._clock.limit(0.5)))
        if certificate is not None:
            upper = min(upper, certificate.mismatch)
            if upper <= self._tolerance:
                return Verdict(worst, upper, certificate.rule)
        verdict = Verdict(worst, upper)
        if self._clock.left > _BUILD_SECONDS * self._coefficients():
            try:
                verdict = self._solve_milps(sides, verdict)
            except SizeLimitError as error:
                self.notes[f"The MILPs were left out: {error}."] = None
        else:
            self.notes["There was no time left to build the MILPs."] = None
        return verdict

    def _solve_milps(self, sides: Sides, verdict: Verdict) -> Verdict:
        decomposed, tolerance = self._staged, self._tolerance
        problem = violation_problem(decomposed.plant, decomposed.models, sides, decomposed.solver)
        turns: tuple[tuple[Form, float], ...] = (("sign", 0.25), ("exact", 1.0))
        for form, part in turns:
            result = problem.solve(
                form,
                time_limit=self._clock.limit(part),
                tolerance=tolerance / 10,
                stop_above=tolerance,
                starts=1,
            )
            worst = max(verdict.worst, problem.evaluate(result.witness), key=lambda w: w.value)
            verdict = Verdict(worst, min(verdict.upper, result.upper))
            if worst.value > tolerance or not self._clock.left:
                break
        return verdict

    def _coefficients(self) -> int:
        pairs = zip(self._staged.regions, self._staged.models, strict=True)
        return int(
            sum(region.local.program.matrix.nnz + model.matrix.size for region, model in pairs)
        )

    def _mismatch(self, trajectory: Floats) -> Witness:
        found = self._staged.mismatch(trajectory)
        return (
            found if found.value > self._tolerance else self._staged.mismatch(trajectory, rounds=1)
        )

    def _directions(self) -> Iterator[Floats]:
        """What worked before, the two energy extremes, then random signs in runs of any length."""
        periods = len(self._staged.regions)
        yield from list(self._fruitful)
        yield from (np.ones(periods), -np.ones(periods))
        for number in range(_STARTS):
            if number >= _HURRIED_STARTS and not self._clock.left:
                return
            yield extreme_direction(self._rng, periods)


def extreme_direction(rng: np.random.Generator, periods: int) -> Floats:
    """A random direction whose sign changes anything from once to every period."""
    flips = rng.random(periods) < periods ** -rng.random()
    return np.asarray(
        rng.choice([-1, 1]) * (-1.0) ** np.cumsum(flips) * rng.uniform(0.5, 1, periods)
    )
