"""Set-points for a schedule, from the linear model and then corrected under the AC equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.causes import describe_broken, least_violations
from vppmodels.case_studies.common.compiled import CompiledVpp
from vppmodels.case_studies.dispatch.model import DayOpf, DaySolution, linearised
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.linear import set_point_box
from vppmodels.errors import InfeasibleError, LoadFlowError

_ROUNDS, _PATIENT_ROUNDS = 28, 14  # the other 14 shrink a step to 0.35**14, below `_PCC_ERROR`
# After these rounds the steps of a period that is met shrink: lower losses give way to convergence.
# With three, a day of cigre15 cost 1 % more.
_FREE_ROUNDS = 7
# Of the DERs' total range, in MW; and in the scale of `row_weights`, about 1e-6 p.u.
_PCC_ERROR, _LIMIT_ERROR = 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Operation:
    """Set-points, and the plant as it holds at them: by the AC equations, or the linear ones."""

    solution: DaySolution
    vpp: CompiledVpp

    @property
    def pcc(self) -> Floats:
        """(P, Q) at the PCC in each period."""
        return self.solution.pcc

    @property
    def excess(self) -> Floats:
        """The worst weighted excess over a limit in each period."""
        return np.array(
            [self.vpp.worst_limit(*at)[0] for at in enumerate(self.solution.set_points)]
        )


def correct(vpp: CompiledVpp, problem: DayOpf, start: Floats) -> Operation:
    """Solve and linearise in turn until the two agree; `vpp` is linearised about `start`.

    Each set-point has its own step limit, which shrinks when it turns back. The linear model
    cannot see losses rise on both sides of their minimum, and would otherwise jump across it.
    """
    plant = vpp.plant
    boxes = np.array([set_point_box(plant, t) for t in range(len(start))])
    spans = boxes[:, 1] - boxes[:, 0]
    precision = _PCC_ERROR * max(spans.sum(axis=1).max(), 1e-3)
    point, step, radius = start, np.zeros_like(start), spans / 2
    for number in range(_ROUNDS):
        solution = problem.solve(vpp, (point - radius, point + radius)) or problem.solve(vpp)
        if solution is None:
            broken = describe_broken(least_violations(vpp, problem.solver))
            raise InfeasibleError(f"The horizon is infeasible under the AC equations: {broken}.")
        x = solution.set_points
        models = linearised(plant, x, vpp.models)
        error = _pcc(models, x) - _pcc(vpp.models, x)
        found = Operation(solution._replace(pcc=solution.pcc + error), vpp.relinearised(models))
        limit_error = found.excess - Operation(solution, vpp).excess
        settled = all(np.array_equal(one.point, own) for one, own in zip(models, x, strict=True))
        if settled and np.abs(error).max() <= precision and limit_error.max() <= _LIMIT_ERROR:
            break
        # A period that is short of its schedule or limits may go on where it is heading.
        short = (solution.shortfall > precision)[:, None] & (number < _PATIENT_ROUNDS)
        held_back = short & (np.abs(x - point) > 0.99 * radius)
        factors = np.where(held_back, 1.5, np.where(short | (number < _FREE_ROUNDS), 1.0, 0.35))
        radius = radius * np.where((x - point) * step < 0, 0.35, factors)
        point, step, vpp = x, x - point, found.vpp
    if not settled:
        raise LoadFlowError("the load flow does not converge at the set-points for this schedule")
    return found


def _pcc(models: Sequence[NetworkConstraints], set_points: Floats) -> Floats:
    return np.array([model.pcc(x) for model, x in zip(models, set_points, strict=True)])
