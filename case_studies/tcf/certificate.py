"""The LP whose solutions prove that every trajectory of a set (52) can be disaggregated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.bounds import Sides
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.pools import Pools
from vppmodels.case_studies.tcf.region import Dispatch
from vppmodels.case_studies.tcf.rule import DisaggregationRule
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.assembly import Assembly, Columns, Terms, scaled, times
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.warm import WarmSolver

#: `goal(lp, sides, powers)` ties the bounds to the PCC power of both ends, and adds the objective.
Goal = Callable[[Assembly, Columns, Columns], None]

_NEAR_ENOUGH = 1e-7  # the solvers' feasibility tolerance
_SOUND = 1e-6  # the least violation that a user may tolerate
_POOLED_ROUNDS = 4  # for each round without pools; they still cost less than the last LP
_MANY_COLUMNS = 6000  # from here the interior-point method solves the first draft sooner


class NoDraftError(SolverError):
    """The certificate's LP has no solution."""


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
    the product linearised `about` some bounds; that is exact if either factor is fixed. Without
    a radius the LP is smaller, and cannot take the place of one that has any.
    """

    def __init__(
        self,
        pools: Pools,
        goal: Goal,
        multipliers: Floats,
        about: Sides,
        radius: Floats | None,
    ) -> None:
        super().__init__()
        self._pools, self._enclosure = pools, (enclosure := pools.enclosure)
        self._multipliers = multipliers = multipliers[pools.rows]
        free = np.zeros(enclosure.row_count) if radius is None else radius[pools.rows]
        self._bounds = self.columns(about.shape)
        self.ends = self.columns(pools.box.shape, *pools.box)
        self._change = self.columns(enclosure.row_count, -free, free)
        self._choices = self.columns(enclosure.on_choices.shape[1], *enclosure.choice_bounds)
        goal(self, self._bounds, self.ends[:, pools.powers])

        factors, quantity = enclosure.piece_factors, enclosure.piece_quantity
        low, high = (
            [
                (enclosure.piece_points, self.ends[end]),
                (factors @ multipliers, self._bounds[end, quantity]),
                (csr_array(factors * about[end, quantity][:, None]), self._change),
            ]
            for end in (0, 1)
        )
        half = scaled(0.5, high) + scaled(-0.5, low)
        # A piece without points is a known multiple of one bound, and the bounds are in order.
        plain = (np.diff(enclosure.piece_points.indptr) == 0) & (radius is None)
        pick = eye_array(len(plain), format="csr")[~plain]
        reach = times(diags_array(plain * np.sign(factors @ multipliers), format="csr"), half)
        rise, fall = self.columns((2, pick.shape[0]), lower=0.0)
        self.rows([*times(pick, half), (-1, rise), (1, fall)], 0.0, 0.0)
        reach += [(pick.T, rise), (pick.T, fall)]
        self._add_limits(scaled(0.5, low + high), reach)

    def read(self, x: Floats) -> Draft:
        """The meaning of a solution."""
        pools, ends = self._pools, x[self.ends] @ self._pools.spread.T
        multipliers = pools.sizes * (self._multipliers + x[self._change])[pools.leaders]
        return Draft(x[self._bounds], ends, multipliers, x[self._choices], float(self.cost @ x))

    def _add_limits(self, middle: Terms, reach: Terms) -> None:
        """Each piece lies within `reach` of its `middle`; add them up along every side."""
        enclosure, carried = self._enclosure, self._enclosure.carried
        residuals = self.columns(len(carried))
        constant = np.append(enclosure.constant, -enclosure.constant)

        def sums(pieces: csr_array, sides: Columns) -> Terms:
            return [
                *times(_signed(pieces)[sides], middle),
                *times(csr_array(vstack([pieces, pieces]))[sides], reach),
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
        pools: Pools | None = None,
        clock: Clock | None = None,
    ) -> None:
        """With `fixed` bounds, which the goal must impose, the multipliers are free.

        With `pools` they stay as they are, and there is no `move`.
        """
        self._pools = pools or Pools.none(decomposed)
        self._staged, self._goal, self._clock = decomposed, goal, clock or Clock(None)
        self._radius = np.full(len(multipliers), 0.0 if fixed is None else np.inf)
        about = np.zeros((2, 3 * len(decomposed.regions) - 1)) if fixed is None else fixed
        radius = None if pools else self._radius
        self._lp = CertificateLp(self._pools, goal, multipliers, about, radius)
        self._cuts = [self._pools.cuts(*decomposed.cuts())]
        self._known = decomposed.cut_counts
        self._add_cuts(self._lp)
        self._solver = WarmSolver(self._lp.program(), decomposed.solver)
        if len(self._lp.cost) > _MANY_COLUMNS:
            self._solver.start_inside()
        self.draft = self._lp.read(self._solve(self._solver, self._lp))

    def move(self, multipliers: Floats, radius: Floats) -> None:
        """Solve again, with each multiplier within `radius` of a new value."""
        self._lp = CertificateLp(self._pools, self._goal, multipliers, self.draft.sides, radius)
        self._add_cuts(self._lp)
        self._solver.replace_program(self._lp.program())
        self.draft = self._lp.read(self._solve(self._solver, self._lp))

    def refine(self, rounds: int, enough: float = -np.inf) -> None:
        """Cut off ends that lie outside their regions and solve again, at most `rounds` times.

        It ends at a round that moves the objective by less than `enough`, unless there are pools:
        their rounds are cheap, so there are more, and a draft that no cut touches needs no last LP.
        """
        pooled = len(self._pools.rows) < len(self._pools.leaders)
        for _ in range(rounds * _POOLED_ROUNDS if pooled else rounds):
            if max(self._staged.project(end).distance for end in self.draft.ends) < _NEAR_ENOUGH:
                return
            matrix, limits = self._pools.cuts(*self._staged.cuts(self._known))
            self._cuts.append((matrix, limits))
            self._known = self._staged.cut_counts
            for end in self._lp.ends:
                entries = (matrix.data, end[matrix.indices], matrix.indptr)
                self._solver.add_rows(
                    csr_array(entries, (len(limits), end[-1] + 1)), -np.inf, limits
                )
            before, self.draft = self.draft, self._lp.read(self._solve(self._solver, self._lp))
            if self.draft.objective - before.objective < enough and not pooled:
                return

    def finish(self) -> Certificate:
        """Solve with each end a mixture of the nominal dispatch and those nearest to the draft's.

        Cuts only approach a region from outside. These ends are feasible whatever the solver picks,
        and picking the nominal dispatch throughout is always a solution.
        """
        decomposed, draft = self._staged, self.draft
        nearest = [decomposed.project(end).dispatches for end in draft.ends]
        if len(draft.choices) == decomposed.enclosure.on_choices.shape[1]:
            ends = [[dispatch.x for dispatch in end] for end in nearest]
            as_it_is = check(decomposed, draft, ends)
            if max(as_it_is.residual, as_it_is.mismatch) < _SOUND:
                return self._calmed(draft, ends)
        every, radius = Pools.none(decomposed), self._radius if self._radius.any() else None
        lp = CertificateLp(every, self._goal, draft.multipliers, draft.sides, radius)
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
        return self._calmed(lp.read(x), mixtures)

    def _calmed(self, draft: Draft, ends: Sequence[Sequence[Floats]]) -> Certificate:
        """The certificate with no needless reactive power, if that passes its check as well."""
        decomposed = self._staged
        calmed = [
            region.calmed(pair) for region, *pair in zip(decomposed.regions, *ends, strict=True)
        ]
        certificate = check(decomposed, draft, list(zip(*calmed, strict=True)))
        return certificate if certificate.residual < _SOUND else check(decomposed, draft, ends)

    def _add_cuts(self, lp: CertificateLp) -> None:
        for matrix, limits in self._cuts:
            for end in lp.ends:
                lp.rows([(matrix, end)], upper=limits)

    def _solve(self, solver: WarmSolver, lp: CertificateLp) -> Floats:
        result = solver.minimise(lp.cost, time_limit=self._clock.limit())
        if not result.has_solution:
            raise NoDraftError(f"{self._staged.solver} found the certificate's LP {result.status}")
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
