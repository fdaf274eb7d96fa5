"""One period as a warm LP: the compiled DERs under the rows of a `PeriodModel`."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.period_fleet import period_fleet
from vppmodels.data.case.constraints import PeriodModel
from vppmodels.data.case.idle import infeasibility_hint
from vppmodels.data.case.plant import Plant
from vppmodels.geometry.polygon import Polygon, hull_order
from vppmodels.solvers.elastic import least_excess
from vppmodels.solvers.projection import project
from vppmodels.solvers.warm import WarmSolver

_ROWS_AT_ONCE = 12
_FEASIBLE = 1e-8
_LEAST_CONFIDENCE = 0.001
BINDING_PRICE = 1e-6


class PeriodProblem:
    """Optimises the set-points of one period again and again.

    A row of the model reaches the solver only once a solution breaks it: few of them ever bind.
    """

    def __init__(
        self, plant: Plant, model: PeriodModel, solver: str = "highs", chords: int = 1
    ) -> None:
        self.plant, self._solver_name = plant, solver
        self.fleet = period_fleet(plant, model.period, chords)
        self.solver = WarmSolver(self.fleet.program, solver)
        self._to_set_points = self.fleet.set_points.toarray()
        self._cost = self.fleet.costs.toarray()[0]
        self._own_rows = self.solver.row_count
        self._duals = np.zeros(0)
        self.use(model)

    def use(self, model: PeriodModel) -> None:
        """Take another model of the same period, and release any held P."""
        self.model = model
        self.solver.drop_rows(self._own_rows)
        self._loaded: list[int] = []
        self.solver.add_rows(model.pcc_matrix[:1] @ self._to_set_points, -np.inf, np.inf)

    def set_confidence(self, confidence: float | None) -> None:
        """Move the margins and keep the basis; see `PeriodModel.at_confidence`."""
        self.model = self.model.at_confidence(self.plant, confidence)
        rows = self._own_rows + 1 + np.arange(len(self._loaded))
        if len(rows):
            self.solver.set_row_bounds(rows, -np.inf, self._upper(self._loaded))

    def hold_p(self, p_mw: float | None) -> None:
        """Fix active power at the PCC, (61); None releases it."""
        base = self.model.pcc(self.fleet.set_point_offset)[0]
        bounds = (-np.inf, np.inf) if p_mw is None else (p_mw - base, p_mw - base)
        self.solver.set_row_bounds(self._own_rows, *bounds)

    def maximise(self, weights: Floats) -> Floats | None:
        """The set-points `x` with the greatest `weights @ x`; None if there are none."""
        found = self._minimise(-weights @ self._to_set_points)
        return None if found is None else found[0]

    def cheapest(self) -> tuple[Floats, float] | None:
        """The set-points of least cost, with that cost per hour; None if there are none."""
        found = self._minimise(self._cost)
        return None if found is None else (found[0], float(found[1] + self.fleet.cost_offset[0]))

    def support(self, direction: Floats) -> tuple[Floats, Floats] | None:
        """(P, Q) farthest along a direction, and its set-points."""
        x = self.maximise(direction @ self.model.pcc_matrix)
        return None if x is None else (self.model.pcc(x), x)

    def polygon(self, tolerance: float, *, quick: bool = False) -> tuple[Polygon, Floats, float]:
        """The range, the set-points of its vertices, and how far it may fall short, in MVA.

        If `quick`, that may be up to twice the tolerance.
        """
        projection = project(self.support, tolerance, 2 * tolerance if quick else 0.0)
        order = hull_order(projection.images)
        points = projection.points.reshape(len(projection.images), len(self._to_set_points))
        return Polygon(projection.images[order]), points[order], projection.error

    def binding(self, direction: Floats) -> list[str]:
        """The limits that stop (P, Q) from going farther along a direction, dearest first."""
        self.support(direction)
        worth = -self._duals[self._own_rows + 1 :] / self.model.row_weights[self._loaded]
        dearest = np.argsort(-worth)[: (worth > BINDING_PRICE).sum()]
        return [self.model.row_name(self.plant, self._loaded[at]) for at in dearest]

    def explain(self) -> str:
        """Why no set-points meet the model: the limits that must give way, and by how much."""
        rows = np.flatnonzero(np.isfinite(self.model.bounds)).tolist()
        matrix = csr_array(self.model.matrix[rows] @ self._to_set_points)
        weights = self.model.row_weights[rows]
        excess = least_excess(
            self.fleet.program, matrix, self._upper(rows), weights, self._solver_name
        )
        if excess is None:
            return "the DERs' own limits contradict each other"
        worst: dict[str, str] = {}
        for at in np.argsort(-excess * weights)[: (excess > _FEASIBLE).sum()]:
            name = self.model.row_name(self.plant, rows[at])
            worst.setdefault(name, self.model.describe_excess(self.plant, rows[at], excess[at]))
        return describe_broken(list(worst.values()))

    def _upper(self, rows: list[int]) -> Floats:
        constant = self.model.matrix[rows] @ self.fleet.set_point_offset
        return np.asarray(self.model.bounds[rows] - constant)

    def _minimise(self, cost: Floats) -> tuple[Floats, float] | None:
        """The set-points at the least `cost @ y`, and that value."""
        while (result := self.solver.minimise(cost)).has_solution:
            x = self._to_set_points @ result.x + self.fleet.set_point_offset
            excess = self.model.matrix @ x - self.model.bounds
            # The solver's own tolerance decides on the rows that it has.
            broken = (excess > _FEASIBLE).nonzero()[0]
            if len(broken):
                broken = np.array([row for row in broken.tolist() if row not in self._loaded], int)
            if len(broken) == 0:
                self._duals = result.row_duals
                return x, result.objective
            worst = np.argsort(-excess[broken] * self.model.row_weights[broken])
            rows = broken[worst[:_ROWS_AT_ONCE]].tolist()
            matrix = self.model.matrix[rows] @ self._to_set_points
            self.solver.add_rows(matrix, -np.inf, self._upper(rows))
            self._loaded += rows
        return None


def describe_broken(limits: Sequence[str]) -> str:
    """The first few of the limits that cannot be met, each with its excess."""
    more = f", and {len(limits) - 3} more limits" if len(limits) > 3 else ""
    return "the best set-points break the " + "; the ".join(limits[:3]) + more


def explain_infeasible(problem: PeriodProblem, confidence: float | None) -> str:
    """An infeasible period in the user's terms, with the highest confidence that is feasible."""

    def is_feasible(level: float) -> bool:
        problem.set_confidence(level)
        return problem.support(np.zeros(2)) is not None

    plant, period = problem.plant, problem.model.period
    text = infeasibility_message(plant, period, confidence, problem.explain(), is_feasible)
    problem.set_confidence(confidence)
    return text


def infeasibility_message(
    plant: Plant,
    period: int,
    confidence: float | None,
    reason: str,
    is_feasible: Callable[[float], bool],
) -> str:
    """The reason, and the highest confidence that `is_feasible` accepts."""
    text = f"{plant.horizon.label(period)} is infeasible: {reason.removesuffix('.')}."
    text += infeasibility_hint(plant, period)
    if not plant.mixtures:
        return text
    feasible, infeasible = _LEAST_CONFIDENCE, max(plant.confidences(confidence).values())
    if infeasible <= feasible or not is_feasible(feasible):
        return f"{text} No confidence makes it feasible."
    while infeasible - feasible > _LEAST_CONFIDENCE / 4:
        middle = (feasible + infeasible) / 2
        feasible, infeasible = (middle, infeasible) if is_feasible(middle) else (feasible, middle)
    return f"{text} The highest feasible confidence is {np.floor(feasible * 1000) / 1000:g}."
