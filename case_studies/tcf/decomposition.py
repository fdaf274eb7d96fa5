"""The detailed plant over the horizon, as regions and a small LP that joins them."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.compiled import compile_vpp
from vppmodels.case_studies.common.infeasibility import explain_day
from vppmodels.case_studies.common.operating import linear_models
from vppmodels.case_studies.tcf.enclosure import Enclosure
from vppmodels.case_studies.tcf.region import Dispatch, Region
from vppmodels.case_studies.tcf.split import split_by_period
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InfeasibleError
from vppmodels.solvers.alternating import Witness
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.program import LpResult
from vppmodels.solvers.warm import WarmSolver

_SETTLED = 2e-7  # just above the solvers' feasibility tolerance
_MOST_ROUNDS = 300  # only a guard against cuts that never settle
_NEAR = 3  # periods over which a ramp limit usually reaches
_CHORDS = 3  # costs only steer the shape of the set


class Projection(NamedTuple):
    """The nearest dispatch in each period, and the most that PCC power and a link moved."""

    dispatches: list[Dispatch]
    power_moved: float
    links_moved: float

    @property
    def distance(self) -> float:
        """The greater of the two."""
        return max(self.power_moved, self.links_moved)


class Decomposition:
    """The model of `DetailedVpp`, decomposed by period.

    Its LP has the coupling constraints and the regions' cuts, so it allows a little more than the
    plant does. Each use adds cuts until its own answer stands.
    """

    def __init__(self, plant: Plant, solver: str = "highs") -> None:
        self.plant, self.solver = plant, solver
        self.models = linear_models(plant)
        locals_, self.coupling = split_by_period(compile_vpp(plant, self.models, chords=_CHORDS))
        self.regions = [Region(local, solver) for local in locals_]
        if not all(region.is_feasible() for region in self.regions):
            raise self._failure()
        for region in self.regions:
            region.survey()
        self.box = np.hstack([region.box for region in self.regions])
        self._known = [0] * len(self.regions)  # how many cuts of each region the LP has
        self._open_lp()
        #: A dispatch of the whole horizon near the middle of the range.
        self.nominal = self.deliverable_near(self.power_range.mean(axis=0))

    @cached_property
    def enclosure(self) -> Enclosure:
        """The coupling constraints in pieces."""
        return Enclosure(self.coupling, self.plant.horizon.hours)

    def cuts(self, known: list[int] | None = None) -> tuple[csr_array, Floats]:
        """The cuts on the joined points, after the first `known` of each region."""
        pairs = list(zip(self.regions, known or [0] * len(self.regions), strict=True))
        blocks = [region.cuts[first:] for region, first in pairs]
        columns = [
            np.tile(start + np.arange(block.shape[1]), len(block))
            for start, block in zip(self.coupling.powers, blocks, strict=True)
        ]
        starts = np.cumsum([0, *(block.shape[1] for block in blocks for _ in block)])
        entries = np.concatenate(blocks, axis=None), np.concatenate(columns), starts
        matrix = csr_array(entries, shape=(len(starts) - 1, len(self.coupling.period)))
        matrix.eliminate_zeros()
        return matrix, np.concatenate([region.cut_limits[first:] for region, first in pairs])

    @property
    def power_range(self) -> Floats:
        """The least and the greatest PCC power of each period, taken alone."""
        return self.box[:, self.coupling.powers]

    @property
    def cut_counts(self) -> list[int]:
        """How many cuts each region has."""
        return [len(region.cuts) for region in self.regions]

    def project(self, points: Floats, periods: Iterable[int] | None = None) -> Projection:
        """Bring the joined points into their regions' sets, which adds cuts where they were not."""
        dispatches, power, links = [], 0.0, 0.0
        parts = np.split(points, self.coupling.powers[1:])
        for t in range(len(parts)) if periods is None else periods:
            dispatch, moved = self.regions[t].nearest(parts[t])
            dispatches.append(dispatch)
            power, links = max(power, moved[0]), max(links, moved[1:].max(initial=0.0))
        return Projection(dispatches, power, links)

    def deliverable_near(self, trajectory: Floats) -> list[Dispatch]:
        """A dispatch of the whole horizon, whose PCC power is close to `trajectory`."""
        for _ in range(_MOST_ROUNDS):
            projection = self.project(self._nearest(trajectory).x[self._points])
            if projection.links_moved <= _SETTLED:
                return projection.dispatches
        raise SolverError(
            f"{self.solver} found no dispatch of the whole horizon, nor that none exists"
        )

    def mismatch(self, trajectory: Floats, *, rounds: int = 0) -> Witness:
        """A lower bound on the inner value of (53), after at most `rounds` rounds of new cuts."""
        result = self._refined(lambda: self._nearest(trajectory), rounds)
        return Witness(trajectory, result.objective, result.row_duals[: len(trajectory)])

    def furthest(self, direction: Floats) -> Floats:
        """A trajectory whose `direction @ P` no deliverable one exceeds, and some nearly reach."""
        cost = np.zeros(len(self._slack_cost))
        cost[self.coupling.powers] = -direction
        # Periods far from those that the direction weighs seldom decide its value.
        near = np.convolve(direction != 0, np.ones(2 * _NEAR + 1))[_NEAR:-_NEAR]
        result = self._refined(lambda: self._minimise(cost), 3, np.flatnonzero(near).tolist())
        return result.x[self.coupling.powers]

    def _refined(
        self, solve: Callable[[], LpResult], rounds: int, periods: list[int] | None = None
    ) -> LpResult:
        result = solve()
        for _ in range(rounds):
            if self.project(result.x[self._points], periods).distance <= _SETTLED:
                break
            result = solve()
        return result

    def _nearest(self, trajectory: Floats) -> LpResult:
        self._lp.set_row_bounds(range(len(trajectory)), trajectory, trajectory)
        return self._minimise(self._slack_cost)

    def _minimise(self, cost: Floats) -> LpResult:
        if self._known != self.cut_counts:
            matrix, limits = self.cuts(self._known)
            self._lp.add_rows(matrix, -np.inf, limits)
            self._known = self.cut_counts
        result = self._lp.minimise(cost)
        if not result.has_solution:
            raise self._failure()
        return result

    def _open_lp(self) -> None:
        program, count = self.coupling.program, len(self.coupling.period)
        lp = Assembly()
        self._points = lp.columns(count, *self.box)
        shared = lp.columns(
            len(program.col_lower) - count, program.col_lower[count:], program.col_upper[count:]
        )
        above, below = lp.columns((2, len(self.regions)), lower=0.0, cost=1.0)
        lp.rows([(1, self.coupling.powers), (1, above), (-1, below)], 0.0, 0.0)
        everything = np.append(self._points, shared)
        lp.rows([(program.matrix, everything)], program.row_lower, program.row_upper)
        self._lp, self._slack_cost = WarmSolver(lp.program(), self.solver), lp.cost

    def _failure(self) -> Exception:
        if reason := explain_day(self.plant, self.solver):
            return InfeasibleError(reason)
        return SolverError(
            f"{self.solver} cannot tell whether the plant is feasible; it is on the edge"
        )
