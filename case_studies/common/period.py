"""One period of the compiled plant as a warm LP."""

from collections.abc import Callable

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.causes import binding, describe_broken, least_violations
from vppmodels.case_studies.common.compiled import CompiledVpp, compile_vpp
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.idle import infeasibility_hint
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon, hull_order
from vppmodels.network.node_pairs import compact
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.lazy import LazyConstraints, LazySolver, hold_back
from vppmodels.solvers.program import LinearProgram, LpResult
from vppmodels.solvers.projection import project

_LEAST_CONFIDENCE = 0.001  # messages give three decimals


class PeriodOpf:
    """Optimises the set-points of one period again and again."""

    vpp: CompiledVpp
    _program: LinearProgram
    _lazy: list[LazyConstraints]

    def __init__(
        self, plant: Plant, model: NetworkConstraints, solver: str = "highs", chords: int = 1
    ) -> None:
        self.plant, self._solver_name = plant, solver
        self._take(compile_vpp(plant, [model], coupled=False, chords=chords))
        self.lp = LazySolver(self._program, self._lazy, solver, own_rows=self.vpp.own_rows)

    def use(self, model: NetworkConstraints) -> None:
        """Take another model of the same period and keep the basis. A held P is released."""
        self.hold_p(None)
        if (vpp := self.vpp.relinearised([model])).compiled is self.vpp.compiled:
            self.vpp, self.model = vpp, model
            self.lp.set_upper(0, vpp.limits[0].upper)
        else:
            self._take(vpp)
            self.lp.replace(self._program, self._lazy)

    def set_confidence(self, confidence: float | None) -> None:
        """Move the margins; see `NetworkConstraints.at_confidence`."""
        self.use(self.model.at_confidence(self.plant, confidence))

    def hold_p(self, p_mw: float | None) -> None:
        """Fix active power at the PCC, (61); None releases it."""
        bounds = (-np.inf, np.inf) if p_mw is None else (p_mw - self._pcc_offset[0],) * 2
        self.lp.solver.set_row_bounds(len(self._program.row_lower) - 1, *bounds)

    def maximise(self, weights: Floats) -> Floats | None:
        """The set-points `x` with the greatest `weights @ x`; None if there are none."""
        result = self._minimise(-weights @ self._to_set_points)
        return self._set_points(result) if result.has_solution else None

    def cheapest(self) -> tuple[Floats, float] | None:
        """The set-points of least cost, with that cost per hour; None if there are none."""
        result = self._minimise(self._cost)
        cost = float(result.objective + self.vpp.costs[1][0])
        return (self._set_points(result), cost) if result.has_solution else None

    def support(self, direction: Floats) -> tuple[Floats, Floats] | None:
        """(P, Q) farthest along a direction, and its set-points."""
        if not (result := self._minimise(-direction @ self._to_pcc)).has_solution:
            return None
        return self._to_pcc @ result.x + self._pcc_offset, self._set_points(result)

    def polygon(self, tolerance: float, *, quick: bool = False) -> tuple[Polygon, Floats, float]:
        """The range, the set-points of its vertices, and how far it may fall short, in MVA.

        If `quick`, that may be up to twice the tolerance.
        """
        projection = project(self.support, tolerance, 2 * tolerance if quick else 0.0)
        order = hull_order(projection.images)
        points = projection.points.reshape(len(projection.images), len(self.model.point))
        return Polygon(projection.images[order]), points[order], projection.error

    def binding(self, direction: Floats) -> list[str]:
        """The limits that stop (P, Q) from going farther along a direction, dearest first."""
        if not (result := self._minimise(-direction @ self._to_pcc)).has_solution:
            return []
        return binding(self.vpp, self.lp, result, self.vpp.compiled.lazy)[0]

    def explain(self) -> str:
        """Why no set-points meet the model: the limits that must give way, and by how much."""
        return describe_broken(least_violations(self.vpp, self._solver_name))

    def _take(self, vpp: CompiledVpp) -> None:
        self.vpp, (self.model,) = vpp, vpp.models
        self._to_set_points = compact(vpp.set_points)
        self._to_pcc, self._pcc_offset = vpp.pcc[0].toarray(), vpp.pcc[1]
        self._cost = vpp.costs[0].toarray()[0]
        program, self._lazy = vpp.program, list(vpp.limits)
        if (waits := vpp.compiled.lazy).any():
            program, others = hold_back(program, waits)
            self._lazy.append(others)
        self._program = program.with_rows(vpp.pcc[0][:1], -np.inf, np.inf)

    def _set_points(self, result: LpResult) -> Floats:
        return np.asarray(self._to_set_points @ result.x + self.vpp.fleet.set_point_offset)

    def _minimise(self, cost: Floats) -> LpResult:
        if (result := self.lp.minimise(cost)).status is Status.UNBOUNDED:
            raise InputError("formulation: it leaves the power at the PCC or the cost unbounded")
        return result


def default_tolerance(plant: Plant) -> float:
    """Tolerance of the linear projection. A single bus has few vertices, so it gets them all."""
    return 1e-7 if plant.feeder is None else 1e-3


def explain_infeasible(problem: PeriodOpf, confidence: float | None) -> str:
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
    if not plant.errors:
        return text
    feasible, infeasible = _LEAST_CONFIDENCE, max(plant.confidences(confidence).values())
    if infeasible <= feasible or not is_feasible(feasible):
        return f"{text} No confidence makes it feasible."
    while infeasible - feasible > _LEAST_CONFIDENCE / 4:
        middle = (feasible + infeasible) / 2
        feasible, infeasible = (middle, infeasible) if is_feasible(middle) else (feasible, middle)
    return f"{text} The highest feasible confidence is {np.floor(feasible * 1000) / 1000:g}."
