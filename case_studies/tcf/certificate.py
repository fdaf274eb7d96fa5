"""The LP whose solutions prove that every trajectory of a set (52) can be disaggregated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.bounds import Sides
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.region import Dispatch
from vppmodels.case_studies.tcf.rule import DisaggregationRule
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.assembly import Assembly, Columns, Terms, scaled, times
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.warm import WarmSolver

#: `goal(lp, sides, powers)` ties the bounds to the PCC power of both ends, and adds the objective.
Goal = Callable[[Assembly, Columns, Columns], None]

_NEAR_ENOUGH = 1e-7  # the solvers' feasibility tolerance


@dataclass(frozen=True, eq=False)
class Draft:
    """A solution whose ends meet the regions' cuts, but perhaps not yet the regions."""

    sides: Sides
    ends: Floats
    multipliers: Floats
    choices: Floats
    objective: float


@dataclass(frozen=True, eq=False)
class Certificate:
    """A rule with its bounds, and what a check by plain arithmetic left over.

    `mismatch` bounds the sum over the periods of `abs(P - delivered)`. `residual` is the most by
    which the rule can break a limit, and should be of the size of the solver's tolerance.
    """

    rule: DisaggregationRule
    mismatch: float
    residual: float
    objective: float


class CertificateLp(Assembly):
    """The ends of every period, the bounds, and constraints that keep the coupling for all between.

    Multipliers times bounds are the only products. Each multiplier may change by `radius`, with
    the product linearised `about` some bounds; that is exact if either factor is fixed.
    """

    def __init__(
        self,
        decomposed: Decomposition,
        goal: Goal,
        multipliers: Floats,
        about: Sides,
        radius: Floats,
    ) -> None:
        super().__init__()
        self._enclosure = enclosure = decomposed.enclosure
        self._multipliers = multipliers
        self._bounds = self.columns(about.shape)
        self.ends = self.columns(decomposed.box.shape, *decomposed.box)
        self._change = self.columns(enclosure.row_count, -radius, radius)
        self._choices = self.columns(enclosure.on_choices.shape[1], *enclosure.choice_bounds)
        goal(self, self._bounds, self.ends[:, decomposed.coupling.powers])

        factors, quantity = enclosure.piece_factors, enclosure.piece_quantity
        low, high = (
            [
                (enclosure.piece_points, self.ends[end]),
                (factors @ multipliers, self._bounds[end, quantity]),
                (csr_array(factors * about[end, quantity][:, None]), self._change),
            ]
            for end in (0, 1)
        )
        reach = self.columns(len(quantity), lower=0.0)
        for sign in (0.5, -0.5):
            self.rows([*scaled(sign, high), *scaled(-sign, low), (-1, reach)], upper=0.0)
        self._add_limits(scaled(0.5, low + high), reach)

    def read(self, x: Floats) -> Draft:
        """The meaning of a solution."""
        multipliers = self._multipliers + x[self._change]
        return Draft(
            x[self._bounds], x[self.ends], multipliers, x[self._choices], float(self.cost @ x)
        )

    def _add_limits(self, middle: Terms, reach: Columns) -> None:
        """Each piece lies within `reach` of its `middle`; add them up along every side."""
        enclosure, carried = self._enclosure, self._enclosure.carried
        residuals = self.columns(len(carried))
        constant = np.append(enclosure.constant, -enclosure.constant)

        def sums(pieces: csr_array, sides: Columns) -> Terms:
            return [
                *times(_signed(pieces)[sides], middle),
                (csr_array(vstack([pieces, pieces]))[sides], reach),
                (_signed(enclosure.on_choices)[sides], self._choices),
                (enclosure.carry[sides][:, carried], residuals),
            ]

        self.rows([*sums(enclosure.inner, carried), (-1, residuals)], upper=-constant[carried])
        limited = np.flatnonzero(np.isfinite(enclosure.limits))
        room = (enclosure.limits - constant)[limited]
        self.rows(sums(enclosure.inner + enclosure.outer, limited), upper=room)


class Certifier:
    """Improves a `draft` for a `Goal`, and turns it into a `Certificate`."""

    def __init__(
        self,
        decomposed: Decomposition,
        goal: Goal,
        multipliers: Floats,
        *,
        fixed: Sides | None = None,
        clock: Clock | None = None,
    ) -> None:
        """With `fixed` bounds, which the goal must impose, the multipliers are free."""
        self._staged, self._goal, self._clock = decomposed, goal, clock or Clock(None)
        self._radius = np.full(len(multipliers), 0.0 if fixed is None else np.inf)
        about = np.zeros((2, 3 * len(decomposed.regions) - 1)) if fixed is None else fixed
        self._lp = CertificateLp(decomposed, goal, multipliers, about, self._radius)
        self._cuts = [decomposed.cuts()]
        self._known = decomposed.cut_counts
        self._add_cuts(self._lp)
        self._solver = WarmSolver(self._lp.program(), decomposed.solver)
        self.draft = self._lp.read(self._solve(self._solver, self._lp))

    def move(self, multipliers: Floats, radius: Floats) -> None:
        """Solve again, with each multiplier within `radius` of a new value."""
        self._lp = CertificateLp(self._staged, self._goal, multipliers, self.draft.sides, radius)
        self._add_cuts(self._lp)
        self._solver.replace_program(self._lp.program())
        self.draft = self._lp.read(self._solve(self._solver, self._lp))

    def refine(self, rounds: int) -> None:
        """Cut off ends that lie outside their regions and solve again, at most `rounds` times."""
        for _ in range(rounds):
            if max(self._staged.project(end).distance for end in self.draft.ends) < _NEAR_ENOUGH:
                return
            matrix, limits = self._staged.cuts(self._known)
            self._cuts.append((matrix, limits))
            self._known = self._staged.cut_counts
            for end in self._lp.ends:
                entries = (matrix.data, end[matrix.indices], matrix.indptr)
                self._solver.add_rows(
                    csr_array(entries, (len(limits), end[-1] + 1)), -np.inf, limits
                )
            self.draft = self._lp.read(self._solve(self._solver, self._lp))

    def finish(self) -> Certificate:
        """Solve with each end a mixture of the nominal dispatch and those nearest to the draft's.

        Cuts only approach a region from outside. These ends are feasible whatever the solver picks,
        and picking the nominal dispatch throughout is always a solution.
        """
        decomposed, draft = self._staged, self.draft
        lp = CertificateLp(decomposed, self._goal, draft.multipliers, draft.sides, self._radius)
        nearest = [decomposed.project(end).dispatches for end in draft.ends]
        start = _joined(decomposed.nominal)
        moves, period = (
            [_joined(dispatches) - start for dispatches in nearest],
            decomposed.coupling.period,
        )
        weights = lp.columns((2, 2, len(decomposed.regions)), lower=0.0)
        for end, (low, high) in zip(lp.ends, weights, strict=True):
            lp.rows([(1, end), (-moves[0], low[period]), (-moves[1], high[period])], start, start)
            lp.rows([(1, low), (1, high)], upper=1.0)
        x = self._solve(WarmSolver(lp.program(), decomposed.solver), lp)
        corners = [
            np.array([d.x for d in three])
            for three in zip(decomposed.nominal, *nearest, strict=True)
        ]
        mixtures = [
            [
                np.append(1 - pair.sum(), pair) @ three
                for pair, three in zip(end.T, corners, strict=True)
            ]
            for end in x[weights]
        ]
        calmed = [
            region.calmed(pair) for region, *pair in zip(decomposed.regions, *mixtures, strict=True)
        ]
        certificate = check(decomposed, lp.read(x), list(zip(*calmed, strict=True)))
        return (
            certificate if certificate.residual < 1e-6 else check(decomposed, lp.read(x), mixtures)
        )

    def _add_cuts(self, lp: CertificateLp) -> None:
        for matrix, limits in self._cuts:
            for end in lp.ends:
                lp.rows([(matrix, end)], upper=limits)

    def _solve(self, solver: WarmSolver, lp: CertificateLp) -> Floats:
        result = solver.minimise(lp.cost, time_limit=self._clock.limit())
        if not result.has_solution:
            raise SolverError(f"{self._staged.solver} found the certificate's LP {result.status}")
        return result.x


def check(
    decomposed: Decomposition, draft: Draft, dispatches: Sequence[Sequence[Floats]]
) -> Certificate:
    """Evaluate the proof anew from both ends' dispatches, trusting no solver."""
    pairs = [list(zip(decomposed.regions, end, strict=True)) for end in dispatches]
    ends = np.array([_joined([region.at(x) for region, x in end]) for end in pairs])
    sides = np.sort(draft.sides, axis=0)
    powers = sides[:, : len(decomposed.regions)]
    choices = np.clip(draft.choices, *decomposed.enclosure.choice_bounds)
    residual = max(
        decomposed.enclosure.excess(ends, sides, draft.multipliers, choices),
        *(region.excess(x) for end in pairs for region, x in end),
    )
    set_points = np.array([[region.set_points(x) for region, x in end] for end in pairs])
    mismatch = float(np.abs(ends[:, decomposed.coupling.powers] - powers).max(axis=0).sum())
    rule = DisaggregationRule(decomposed.plant, sides, set_points)
    return Certificate(rule, mismatch, residual, draft.objective)


def _joined(dispatches: list[Dispatch]) -> Floats:
    return np.concatenate([dispatch.point for dispatch in dispatches])


def _signed(matrix: csr_array) -> csr_array:
    return csr_array(vstack([matrix, -matrix]))
