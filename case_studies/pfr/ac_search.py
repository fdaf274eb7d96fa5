"""Local searches among the set-points that meet the AC equations and every limit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.blocks.network.ac_limits import AcLimits, AcPoint
from vppmodels.case_studies.common.compiled import CompiledVpp
from vppmodels.case_studies.pfr.ac_step import LEAST_EXCESS, Goal, Subproblem
from vppmodels.data.case.constraints import POWER
from vppmodels.errors import LoadFlowError

_CORRECTIONS = 16  # the last 12 shrink the step to 1e-7 of a range
_FREE_CORRECTIONS = 4  # an ordinary step settles within these
_ELASTIC_CORRECTIONS = 5  # far from feasible, a new linearisation helps more
_SHRINK = 0.25  # the usual factor of a trust region
_NEARLY_FEASIBLE = 1e-3  # worth the cost of new margins
_HALVINGS = 8  # down to 0.4 % of the step
_STEPS = 12  # a cap on the linearisations of one search
_FIRST_RADIUS, _LEAST_RADIUS = 0.05, 0.02  # parts of a range: local, and not worth a step
_OF_THE_GAIN = 1e-3  # a long step is not polished further, as the next one starts from it
_SIDEWAYS_WEIGHT = 4.0  # so that a target is missed along the normal, not beside it


@dataclass(frozen=True, eq=False)
class Candidate:
    """A solution of the plant's LP, with its load flow."""

    columns: Floats
    point: AcPoint

    @property
    def pcc(self) -> Floats:
        """(P, Q) at the PCC."""
        return self.point.pcc

    @property
    def is_feasible(self) -> bool:
        """Whether it meets every limit, with the margins taken at its own load flow."""
        return self.point.worst <= self.point.limits.tolerance


class AcSearch:
    """Sequential linear programming in one period at one confidence."""

    def __init__(self, vpp: CompiledVpp, confidence: float | None, solver: str) -> None:
        """The limits are those of the AC equations, moved as far as the blocks move theirs."""
        (model,), network = vpp.models, vpp.models[0].kinds != POWER
        self.limits = AcLimits(vpp.plant, model.period, confidence)
        moved = model.bounds[network] - vpp.limits[0].upper[network]
        self.limits.tighten(model.kinds[network], model.elements[network], np.nan_to_num(moved))
        self._lp = Subproblem(vpp, self.limits, solver)

    def visit(self, columns: Floats, near: Candidate | None = None) -> Candidate:
        """The load flow of some columns, or of a shorter way to them from `near` if it has none."""
        if near is None:
            return self._candidate(columns, None)
        for _ in range(_HALVINGS):
            try:
                return self._candidate(columns, near.point)
            except LoadFlowError:
                columns = (columns + near.columns) / 2
        return near

    def least_excess(self, set_points: Floats) -> Candidate | None:
        """A feasible point near the set-points, or else the least infeasible one that is found.

        None if the DERs cannot keep the power margins, whatever the network does.
        """
        columns = self._lp.nearest(set_points)
        if columns is None:
            return None
        best, radius = self.visit(columns), 1.0
        for _ in range(3 * _STEPS):
            if best.is_feasible or radius < _LEAST_RADIUS / 4:
                break
            enough = max(self.limits.tolerance / 10, best.point.worst / 100)
            found, _ = self._step(best, LEAST_EXCESS, radius, enough)
            if found is best:
                break
            if found.point.worst < best.point.worst - enough:
                best = found
            else:
                radius /= 4
        return best

    def broken_limits(self, best: Candidate) -> list[str]:
        """The limits that keep the least infeasible point from being feasible, with amounts."""
        self._lp.start(best.point, best.columns, LEAST_EXCESS, 1.0)
        self._lp.solve()
        excess = best.point.excess + best.point.margins
        limits = [
            limit for limit in self._lp.binding_limits() if excess[limit] > self.limits.tolerance
        ]
        return [self.limits.describe(k, excess[k]) for k in limits or [int(excess.argmax())]]

    def push(
        self, base: Candidate, direction: Floats, level: float, enough: float
    ) -> Candidate | None:
        """A feasible point more than `enough` beyond `direction @ (P, Q) = level`, from `base`."""
        goal, radius = Goal(-direction[None], np.array([-level])), 1.0
        for _ in range(_STEPS):
            found, hoped = self._step(base, goal, radius, enough / 2, needed=-enough)
            if found.is_feasible and goal.value(found.point) < -enough:
                return found
            gain = float(direction @ (found.pcc - base.pcc)) if found.is_feasible else -abs(hoped)
            if found.is_feasible and (gain > enough or (gain < -enough and not base.is_feasible)):
                base = found
                continue
            # Along the step, a parabola with the hoped-for slope peaks at this share of it.
            share = hoped / (2 * (hoped - gain)) if hoped > max(2 * gain, 0) else 0.0
            radius *= min(share, 0.4)
            if radius < _LEAST_RADIUS or hoped * share - goal.value(base.point) <= enough:
                break
        return base if goal.value(base.point) < -enough and base.is_feasible else None

    def approach(
        self, start: Candidate, target: Floats, normal: Floats, enough: float
    ) -> Candidate | None:
        """The feasible point nearest a target (P, Q), missing it along `normal` if it must."""
        normals = np.array([normal, -normal, _sideways(normal), -_sideways(normal)])
        goal = Goal(normals, normals @ target)
        best, radius = start, _FIRST_RADIUS
        for step in range(_STEPS):
            found, _ = self._step(best, goal, radius, enough / 2)
            gain = goal.value(best.point) - goal.value(found.point) if best.is_feasible else np.inf
            stalled = found is best or (found.is_feasible and abs(gain) <= enough / 2)
            improved = found.is_feasible and gain > 0
            best = found if improved else best
            if best.is_feasible and (goal.value(best.point) <= enough or (step and stalled)):
                break
            radius = 1.0 if step == 0 else radius if improved else radius / 4
            if radius < _LEAST_RADIUS:
                break
        return best if best.is_feasible else None

    def held_back_by(self, base: Candidate) -> list[str] | None:
        """`binding` for the `push` from `base` that has just failed, if its prices tell that."""
        told = self._lp.prices_hold_at(base.point, base.columns)
        return self._lp.binding_names() if told else None

    def binding(self, base: Candidate, direction: Floats) -> list[str]:
        """The limits that stop (P, Q) from going farther along a direction, dearest first."""
        # Held sideways, or it would slide to a corner and name the next edge's limits too.
        normals = np.outer([0, 1, -1], _sideways(direction)) - direction
        self._lp.start(base.point, base.columns, Goal(normals, normals @ base.pcc), 1.0)
        proposal = self._lp.solve()
        if proposal and not self._lp.binding_names():
            # Within a chord of a curved limit, only a step beyond it brings that limit in.
            self._lp.correct(self.visit(proposal[0], base).point, base.point.margins)
            proposal = self._lp.solve()
        return self._lp.binding_names() if proposal else []

    def _candidate(self, columns: Floats, near: AcPoint | None) -> Candidate:
        point = self.limits.at(self._lp.set_points(columns), near)
        return Candidate(self._lp.settle(columns, point), point)

    def _step(
        self, base: Candidate, goal: Goal, radius: float, enough: float, needed: float = np.inf
    ) -> tuple[Candidate, float]:
        """Where one linearisation leads, and the gain that it expected on the way there.

        The step is given up if the LP does not expect the goal's value to fall below `needed`.
        """
        self._lp.start(base.point, base.columns, goal, radius)
        elastic = goal is LEAST_EXCESS
        latest, margins, settled = base, base.point.margins, elastic or base.is_feasible
        for correction in range(_CORRECTIONS):
            proposal = self._propose(latest, radius, correction)
            if proposal is None or (correction == 0 and proposal[1] > needed):
                break
            if settled and goal.value(latest.point) - proposal[1] <= enough:
                break
            latest = self.visit(proposal[0], latest)
            settled = elastic or (latest.point.excess + margins).max(initial=0) < _NEARLY_FEASIBLE
            if settled:
                margins, settled = latest.point.margins, elastic or latest.is_feasible
            if elastic and (latest.is_feasible or correction == _ELASTIC_CORRECTIONS):
                break
            if settled:
                enough = max(enough, _OF_THE_GAIN * (needed < np.inf) * -goal.value(latest.point))
                if goal.value(latest.point) - self._lp.bound(latest.point, margins) <= enough:
                    break
            self._lp.correct(latest.point, margins, 0.0 if elastic else enough / 4)
        return latest, self._lp.expected_gain(latest.point.set_points)

    def _propose(
        self, latest: Candidate, radius: float, correction: int
    ) -> tuple[Floats, float] | None:
        """The LP's next solution. Late corrections stay ever closer to the point before.

        Otherwise the LP hops between vertices of nearly equal worth, and each hop is a new error.
        """
        if correction >= _FREE_CORRECTIONS:
            for closer in (correction - _FREE_CORRECTIONS, 0):
                self._lp.confine(latest.columns, radius * _SHRINK ** (closer + 1))
                if proposal := self._lp.solve():
                    return proposal
            self._lp.confine(latest.columns, radius)
        return self._lp.solve()


def _sideways(direction: Floats) -> Floats:
    return np.asarray(_SIDEWAYS_WEIGHT * np.array([-direction[1], direction[0]]))
