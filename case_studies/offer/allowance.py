"""Measures how far the AC equations depart from the linear model, and allows for it.

The departure is nearly a quadratic form of low rank. Its main directions, the modes, come from
how the losses' gradient changes between extreme operating points. Each row's error is then
fitted to the squares of the modes, on load flows at those points and between them.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import block_array, coo_array, eye_array, vstack

from vppmodels.arrays import Complexes, Floats
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.blocks.network.linear import NetworkBlockData
from vppmodels.case_studies.common.added import added_constraints, limits_in_set_points
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.period import PeriodOpf, explain_infeasible
from vppmodels.data.case.constraints import CURRENT, POWER, VOLTAGE_HIGH, NetworkConstraints
from vppmodels.data.case.linear import set_point_box
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import AddedLimits, Losses, PeriodNetwork
from vppmodels.errors import InfeasibleError, LoadFlowError
from vppmodels.geometry.polygon import range_width
from vppmodels.solvers.reduction import merge_rows

Box = tuple[Floats, Floats]
Reduction = Callable[[Floats, Floats, Box], tuple[Floats, Floats]]

_MODES = 4
_DIRECTIONS = 12
# How strongly single DERs pull against the common direction, in each round of directions.
_NOISE = (0.0, 0.4, 1.5)
# Errors that the allowance leaves to the AC correction: of the range's width, p.u., of a rating.
_PCC_SLACK, _VOLTAGE_SLACK, _CURRENT_SLACK = 0.008, 5e-4, 2e-3
# More may stay unmet where the DERs have next to no range, of P or of Q, to cover it with.
_SCARCE_SLACK = 0.017
# Rows this near their limit, in p.u., may bind once the allowance is added.
_SPARE = 0.01
# Loss left unmet is priced above any DER, so that it is the last resort and never a saving.
_UNMET_MARKUP = 3.0
# On one bus, a larger fleet is not built in every period only to have its margins handed back.
_SMALL_FLEET = 50
_BUILT_IN_MODEL = NetworkBlockData.linearise.__qualname__
_NO_ROWS = np.zeros(0, dtype=np.intp)
_ADDED: WeakKeyDictionary[Plant, AddedLimits] = WeakKeyDictionary()


def allowed_limits(plant: Plant, period: int, solver: str = "highs") -> PeriodNetwork:
    """A period's rows in the set-points `x`, scaled to be comparable, with their allowance."""
    model = given = linear_model(plant, period, spare=_SPARE)
    if plant.feeder or plant.formulation.changes_blocks or len(plant.ders) <= _SMALL_FLEET:
        model = limits_in_set_points(plant, model)
    rows, weights = np.isfinite(model.bounds), model.row_weights
    limits = PeriodNetwork(
        pcc=model.pcc_matrix,
        pcc_offset=model.pcc_offset,
        matrix=(model.matrix * weights[:, None])[rows],
        bounds=(model.bounds * weights)[rows],
    )
    # A network model of the user's own stands for the feeder, in the dispatch too.
    own = getattr(plant.formulation.network, "linearise", NetworkBlockData.linearise)
    if plant.feeder is None or not plant.ders or own.__qualname__ != _BUILT_IN_MODEL:
        return limits
    rng = np.random.default_rng(period)
    extremes = _extreme_points(PeriodOpf(plant, given, solver), rng)
    losses, constants = _fit(plant, model, extremes, rng)
    curvature = {"row_curvature": (losses.row_curvature * weights[:, None])[rows]}
    bounds = limits.bounds - (constants * weights)[rows]
    limits = limits.model_copy(
        update={"bounds": bounds, "losses": losses.model_copy(update=curvature)}
    )
    return with_fewer_rows(limits, set_point_box(plant, period), merge_rows)


def added_limits(plant: Plant) -> AddedLimits | None:
    """The case's `[[limit]]`s and what its formulation adds, in the set-points; None if nothing."""
    if not (plant.limits or plant.formulation.changes_blocks):
        return None
    if plant not in _ADDED:
        own = added_constraints(plant)
        above, below = np.isfinite(own.upper), np.isfinite(own.lower)
        matrix = vstack([own.matrix[above], -own.matrix[below]])
        bounds, ends = (
            np.append(own.upper[above], -own.lower[below]),
            (own.own_lower, own.own_upper),
        )
        # An added cost is one more column a period, which lies above it.
        if priced := bool(np.abs(np.append(own.costs.data, own.cost_offset)).max() > 1e-9):
            free = np.full(len(own.cost_offset), np.inf)
            matrix = block_array([[matrix, None], [own.costs, -eye_array(len(free))]])
            bounds = np.append(bounds, -own.cost_offset)
            ends = (np.append(ends[0], -free), np.append(ends[1], free))
        cells = coo_array(matrix)
        _ADDED[plant] = AddedLimits(
            entries=np.column_stack([cells.row, cells.col, cells.data]),
            bounds=bounds,
            inner_lower=ends[0],
            inner_upper=ends[1],
            priced=priced,
        )
    return _ADDED[plant]


def with_fewer_rows(limits: PeriodNetwork, box: Box, reduce: Reduction) -> PeriodNetwork:
    """The limits with the rows that `reduce` leaves, for inputs inside the box."""
    matrix, losses, inputs = limits.matrix, limits.losses, len(box[0])
    if losses is not None:
        most = np.maximum(losses.mode_min**2, losses.mode_max**2)
        box = (np.append(box[0], 0 * most), np.append(box[1], most))
        matrix = np.hstack([matrix, losses.row_curvature])
    matrix, bounds = reduce(matrix, limits.bounds, box)
    if losses is not None:
        losses = losses.model_copy(update={"row_curvature": matrix[:, inputs:]})
    return limits.model_copy(
        update={"matrix": matrix[:, :inputs], "bounds": bounds, "losses": losses}
    )


def _extreme_points(problem: PeriodOpf, rng: np.random.Generator) -> Floats:
    plant = problem.plant
    counts = np.tile([len(der.connections) for der in plant.ders], 2)
    mainly_active = np.repeat([1.0, 0.2], len(plant.ders))
    points = []
    for turn, noise in enumerate(_NOISE):
        for angle in 2 * np.pi * (np.arange(_DIRECTIONS) + turn / len(_NOISE)) / _DIRECTIONS:
            common = np.array([np.cos(angle), np.sin(angle)]) @ problem.model.pcc_matrix
            own = np.repeat(noise * mainly_active * rng.normal(size=len(counts)), counts)
            point = problem.maximise(common + own)
            if point is None:
                raise InfeasibleError(explain_infeasible(problem, None))
            points.append(point)
    return np.array(points)


def _fit(
    plant: Plant, model: NetworkConstraints, extremes: Floats, rng: np.random.Generator
) -> tuple[Losses, Floats]:
    """The losses with the curvature of every row of the model, and each row's constant."""
    mixes = rng.dirichlet(np.full(len(extremes), 0.05), size=len(extremes))
    samples = np.vstack([extremes, mixes @ extremes])
    flows = plant.grid_at(model.period).solve_many(plant.inputs(model.period, samples))
    solved = np.flatnonzero(flows.converged)
    if len(solved) < len(extremes) // 2:
        raise LoadFlowError(
            f"{plant.horizon.label(model.period)}: the load flow does not converge over most of "
            "the linear range; tighten the voltage limits or check the DERs' ratings"
        )
    samples = samples[solved]
    width = range_width(model.pcc(samples))
    pcc = np.column_stack([flows.pcc.real, flows.pcc.imag])[solved]
    lost = model.pcc(samples) - pcc
    modes = _modes(plant, model, samples[: len(extremes) : 2])
    coordinates = (samples - model.point) @ modes.T
    squares = coordinates**2

    curvature = np.array([_squares_fit(squares, column) for column in lost.T])
    misses = lost - squares @ curvature.T
    constant = misses.max(axis=0)
    # A tenth more than was sampled, since the samples are not all the extreme points.
    least, most = (1.1 * f(coordinates, axis=0, initial=0.0) for f in (np.min, np.max))

    linear = (samples - model.point) @ model.matrix.T
    errors = _ac_change(plant, model, flows.voltage[solved], flows.loading[solved]) - linear
    errors[:, model.kinds == POWER] = 0.0
    row_curvature = np.array([_squares_fit(squares, column) for column in errors.T])
    # Only where a row comes nearest to binding does its error matter.
    tight = np.argsort(-linear, axis=0)[: len(samples) // 3]
    left = np.take_along_axis(errors - squares @ row_curvature.T, tight, axis=0).max(axis=0)
    slack = np.where(model.kinds == CURRENT, _CURRENT_SLACK, _VOLTAGE_SLACK)
    cap = 1.25 * (squares @ curvature.T).max(axis=0) + np.maximum(constant, 0.0)
    low, high = set_point_box(plant, model.period)
    scarce = (high - low).reshape(2, -1).sum(axis=1) < 2 * cap
    losses = Losses(
        modes=modes,
        mode_offset=-modes @ model.point,
        mode_min=least,
        mode_max=most,
        curvature=curvature,
        constant=constant,
        cap=cap,
        unmet_cap=np.where(scarce, _SCARCE_SLACK, _PCC_SLACK) * width,
        unmet_price=_UNMET_MARKUP * _dearest(plant),
        row_curvature=row_curvature,
    )
    return losses, np.maximum(left - slack, 0.0)


def _dearest(plant: Plant) -> float:
    """The highest marginal cost of any DER, either way."""
    slopes = [0.0]
    for der in plant.ders:
        terms, (least, most) = block_class_of(der).cost_terms(der), der.capability().p_range
        slopes.append(terms.linear + 2 * terms.quadratic * most + terms.discharge)
        slopes.append(-terms.linear - 2 * terms.quadratic * least)
    return max(slopes)


def _modes(plant: Plant, model: NetworkConstraints, points: Floats) -> Floats:
    """The directions that explain most of the losses at the points: a Nystrom approximation."""
    steps = points - model.point
    bends = _loss_gradient(plant, model.period, model.point) - np.array(
        [_loss_gradient(plant, model.period, point) for point in points]
    )
    products = steps @ bends.T
    values, vectors = np.linalg.eigh((products + products.T) / 2)
    main = [i for i in np.argsort(-values)[:_MODES] if values[i] > max(1e-3 * values.max(), 1e-9)]
    modes = vectors[:, main].T @ bends
    reach = np.abs(steps @ modes.T).max(axis=0, initial=1e-12)
    return np.asarray(modes / reach[:, None])


def _loss_gradient(plant: Plant, period: int, point: Floats) -> Floats:
    """The gradient of P + Q at the PCC, whose curvature is that of both kinds of loss."""
    flow = plant.grid_at(period).solve(plant.inputs(period, point))
    gradient = plant.grid_at(period).linearise(flow, method="tangent").rows(_NO_ROWS, _NO_ROWS)[2]
    return np.asarray((gradient.real + gradient.imag) @ plant.input_matrix)


def _squares_fit(squares: Floats, errors: Floats) -> Floats:
    """Weights that are not negative, so that the fit is convex."""
    if squares.shape[1] == 0 or errors.max() <= 0:
        return np.zeros(squares.shape[1])
    return np.asarray(nnls(squares, errors)[0])


def _ac_change(
    plant: Plant, model: NetworkConstraints, voltage: Floats, loading: Complexes
) -> Floats:
    """How each network row has moved from the point of linearisation, by the load flows."""
    centre = plant.grid_at(model.period).solve(plant.inputs(model.period, model.point))
    change = np.zeros((len(voltage), len(model.kinds)))
    nodes, branches = model.kinds < CURRENT, model.kinds == CURRENT
    signs = np.where(model.kinds[nodes] == VOLTAGE_HIGH, 1.0, -1.0)
    change[:, nodes] = signs * (voltage - centre.voltage)[:, model.elements[nodes]]
    currents = (loading - centre.loading)[:, model.elements[branches]]
    change[:, branches] = (currents * np.exp(-1j * model.angles[branches])).real
    return change
