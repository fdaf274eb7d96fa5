"""Set-points for a schedule, from the linear model and then corrected under the AC equations."""

from dataclasses import dataclass

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.day import DayProblem, DaySolution
from vppmodels.data.case.constraints import PeriodModel, period_model
from vppmodels.data.case.linear import central_point, linearise, set_point_box
from vppmodels.data.case.plant import Plant
from vppmodels.errors import LoadFlowError

_ROUNDS, _PATIENT_ROUNDS = 28, 14
# After these rounds the steps of a period that is met shrink: lower losses give way to convergence.
_FREE_ROUNDS = 3
# Of the DERs' total range, in MW; and in the scale of `row_weights`, about 1e-6 p.u.
_PCC_ERROR, _LIMIT_ERROR = 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Operation:
    """Set-points, and the models that hold at them: the AC equations, or the linear ones."""

    solution: DaySolution
    models: list[PeriodModel]
    binding: list[list[str]]

    @classmethod
    def of(
        cls, plant: Plant, solution: DaySolution, used: list[PeriodModel], exact: list[PeriodModel]
    ) -> "Operation":
        """From the models that were `used` to solve, and those that are `exact` at the solution."""
        rows = zip(used, solution.binding, strict=True)
        names = [[*dict.fromkeys(model.row_name(plant, r) for r in found)] for model, found in rows]
        return cls(solution, exact, names)

    @property
    def pcc(self) -> Floats:
        """(P, Q) at the PCC in each period."""
        return _pcc(self.models, self.solution.set_points)

    @property
    def excess(self) -> Floats:
        """The worst weighted excess over a limit in each period."""
        return _excess(self.models, self.solution.set_points)


def correct(plant: Plant, problem: DayProblem, start: Floats) -> Operation:
    """Solve and linearise in turn from the set-points `start`, until the two agree.

    Each set-point has its own step limit, which shrinks when it turns back. The linear model
    cannot see losses rise on both sides of their minimum, and would otherwise jump across it.
    """
    boxes = np.array([set_point_box(plant, t) for t in range(len(start))])
    spans = boxes[:, 1] - boxes[:, 0]
    precision = _PCC_ERROR * max(spans.sum(axis=1).max(), 1e-3)
    point, step, radius = start, np.zeros_like(start), spans / 2
    models = _linearised(plant, point, None)
    for number in range(_ROUNDS):
        solution = problem.solve(models, (point - radius, point + radius)) or problem.solve(models)
        assert solution is not None, "the DERs' own limits were met before"
        x, exact = solution.set_points, _linearised(plant, solution.set_points, models)
        pcc_error = np.abs(_pcc(exact, x) - _pcc(models, x)).max(axis=1)
        limit_error = np.maximum(_excess(exact, x) - _excess(models, x), 0.0)
        settled = all(np.array_equal(model.point, own) for model, own in zip(exact, x, strict=True))
        if settled and pcc_error.max() <= precision and limit_error.max() <= _LIMIT_ERROR:
            break
        # A period that is short of its schedule or limits may go on where it is heading.
        short = (solution.shortfall > precision)[:, None] & (number < _PATIENT_ROUNDS)
        held_back = short & (np.abs(x - point) > 0.99 * radius)
        factors = np.where(held_back, 1.5, np.where(short | (number < _FREE_ROUNDS), 1.0, 0.35))
        radius = radius * np.where((x - point) * step < 0, 0.35, factors)
        point, step = x, x - point
        if number < _ROUNDS - 1:
            models = exact
    if not settled or solution is None:
        raise LoadFlowError("the load flow does not converge at the set-points for this schedule")
    return Operation.of(plant, solution, models, exact)


def _linearised(
    plant: Plant, points: Floats, before: list[PeriodModel] | None
) -> list[PeriodModel]:
    """The model at each period's set-points, or nearer the last ones if there is no load flow."""
    models = []
    for t, x in enumerate(points):
        if before is not None and np.array_equal(before[t].point, x):
            models.append(before[t])
            continue
        safe = central_point(plant, t) if before is None else before[t].point
        for part in (1.0, 0.5, 0.25, 0.0):
            try:
                point = x if part == 1 else safe + part * (x - safe)
                models.append(period_model(plant, linearise(plant, t, point)))
                break
            except LoadFlowError:
                if part == 0:
                    raise
    return models


def _pcc(models: list[PeriodModel], set_points: Floats) -> Floats:
    return np.array([model.pcc(x) for model, x in zip(models, set_points, strict=True)])


def _excess(models: list[PeriodModel], set_points: Floats) -> Floats:
    pairs = zip(models, set_points, strict=True)
    return np.array(
        [((m.matrix @ x - m.bounds) * m.row_weights).max(initial=0.0) for m, x in pairs]
    )
