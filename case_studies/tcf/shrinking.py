"""Algorithm 2: start from the extreme points, and shrink the set until nothing refutes it."""

from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.tcf.bounds import Sides, as_polytope, quantities
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.violations import Examiner, Verdict
from vppmodels.runtime.clock import Clock
from vppmodels.runtime.progress import track
from vppmodels.solvers.alternating import Witness
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.polytope import Polytope

_VANISHED = 0.01  # of its first width
_LEAST_STEP = 0.01  # of a bound's distance from the anchor
_LEAST_KEPT = 0.7  # of every width in a hurried step, which bounds what the hurry can cost
_MOST_STEPS = 20_000  # only a guard against a theta next to 1


@dataclass(frozen=True, eq=False)
class Shrunk:
    """The bounds that were left, the last test of them, and how they came about."""

    sides: Sides
    verdict: Verdict
    steps: int
    notes: tuple[str, ...]


def extreme_sides(decomposed: Decomposition) -> tuple[Sides, Floats]:
    """The range of every quantity over the deliverable trajectories, and their mean extreme."""
    horizon = decomposed.plant.horizon
    rows = quantities(len(horizon), horizon.hours)
    directions = track(np.vstack([-rows, rows]), "extreme points", 2 * len(rows))
    points = np.array([decomposed.furthest(direction) for direction in directions])
    sides = np.einsum("sij,ij->si", points.reshape(2, *rows.shape), rows)
    return np.sort(sides, axis=0), points.mean(axis=0)


def shrink(
    decomposed: Decomposition,
    *,
    targeted: bool,
    theta: float,
    epsilon: float,
    clock: Clock,
    firm: bool = False,
) -> Shrunk:
    """Shrink all bounds by (56), or only those that bind at each witness.

    The search goes on after the clock has run out, because a refuted set is no result. If the
    limit is `firm`, the steps of (56) then grow.
    """
    horizon = decomposed.plant.horizon
    first, middle = extreme_sides(decomposed)
    deliverable = [dispatch.point[0] for dispatch in decomposed.deliverable_near(middle)]
    anchor = quantities(len(horizon), horizon.hours) @ deliverable
    first = np.array([np.minimum(first[0], anchor), np.maximum(first[1], anchor)])
    rule = _Targeted(anchor, clock) if targeted else _Uniform(first, anchor, theta)
    examiner, sides = Examiner(decomposed, epsilon, clock), first
    for step in range(_MOST_STEPS):
        polytope = as_polytope(sides, horizon, decomposed.solver)
        if isinstance(rule, _Uniform) and rule.has_failed(sides, polytope):
            sides = rule.start_again()
            continue
        worst = examiner.search(polytope)
        if worst.value <= epsilon:
            verdict = examiner.examine(sides, worst)
            worst = verdict.worst
            if worst.value <= epsilon:
                return Shrunk(sides, verdict, step, (*rule.notes, *examiner.notes))
        if firm and not clock.left and isinstance(rule, _Uniform):
            rule.hurry()
        sides = rule.shrink(sides, polytope, worst)
    raise SolverError(
        f"the set was still refuted after {_MOST_STEPS} steps; lower theta or raise epsilon"
    )


class _Uniform:
    """(56), which moves every bound toward the midpoint of its pair."""

    def __init__(self, first: Sides, anchor: Floats, theta: float) -> None:
        self._first, self._anchor, self._kept = first, anchor, 2 * theta - 1
        self._centre = first.mean(axis=0)
        self.notes: tuple[str, ...] = ()

    def shrink(self, sides: Sides, polytope: Polytope, worst: Witness) -> Sides:
        return np.asarray(self._centre + self._kept * (sides - self._centre))

    def hurry(self) -> None:
        self._kept = min(self._kept, max(self._kept**1.5, _LEAST_KEPT))
        note = "Time was running out, so the last steps were larger than theta asks."
        self.notes = tuple(dict.fromkeys([*self.notes, note]))

    def has_failed(self, sides: Sides, polytope: Polytope) -> bool:
        """The midpoints need not be deliverable, nor even belong to one trajectory."""
        if self._centre is self._anchor:
            return False
        vanished = np.ptp(sides, axis=0).sum() < _VANISHED * np.ptp(self._first, axis=0).sum()
        return bool(vanished) or polytope.is_empty()

    def start_again(self) -> Sides:
        self._centre = self._anchor
        self.notes += (
            "Shrinking toward the midpoints, as (56) does, left no deliverable set. "
            "The bounds were shrunk toward a deliverable trajectory instead.",
        )
        return self._first


class _Targeted:
    """Moves the bounds that hold the witness, just far enough to cut off its direction."""

    notes: tuple[str, ...] = ()

    def __init__(self, anchor: Floats, clock: Clock) -> None:
        self._anchor, self._clock = anchor, clock
        self._least = _LEAST_STEP

    def shrink(self, sides: Sides, polytope: Polytope, worst: Witness) -> Sides:
        weights = -polytope.furthest(worst.slope).row_duals
        binding = np.array([weights < -1e-9, weights > 1e-9])
        distance = (sides - self._anchor) * binding
        # The anchor is deliverable, so moving those bounds all the way to it is always enough.
        needed = worst.value / max(float((weights * distance).sum()), worst.value)
        if not self._clock.left:
            self._least = min(1.2 * self._least, 0.3)
        return sides - max(needed, self._least) * distance
