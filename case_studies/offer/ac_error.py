"""Measures how far the AC equations depart from the linear model in a period.

The departure is nearly a quadratic form of low rank. Its main directions, the modes, come from
how the losses' gradient changes between extreme operating points. The losses, and the error of
each limit, are then fitted to the squares of the modes, on load flows at and between those points.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.blocks.der.registry import block_class_of
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.common.price_days import price_level
from vppmodels.case_studies.offer.extremes import extreme_points
from vppmodels.data.case.constraints import CURRENT, POWER, VOLTAGE_HIGH, NetworkConstraints
from vppmodels.data.case.linear import set_point_box
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import Losses
from vppmodels.errors import LoadFlowError
from vppmodels.geometry.polygon import range_width
from vppmodels.network import Flow, Flows
from vppmodels.solvers.errors import SolverError
from vppmodels.solvers.program import LinearProgram
from vppmodels.solvers.warm import WarmSolver

# Active and reactive flow in three parts of a feeder. A mode must explain this much of the first.
_MODES, _LEAST_MODE = 6, 0.01
# Reactive losses count for less in the choice of modes, as they have no price.
_REACTIVE_WEIGHT = 0.2
# Errors that the allowance leaves to the AC correction: of the range's width, p.u., of a rating.
_PCC_SLACK, _VOLTAGE_SLACK, _CURRENT_SLACK = 0.008, 5e-4, 2e-3
# More may stay unmet where the DERs have next to no range, of P or of Q, to cover it with.
_SCARCE_SLACK = 0.017
# Of the range's width: what the chords of a mode may overstate, and a loss that counts as small.
_CHORD_ERROR, _SMALL_LOSS = 4e-4, 2e-3
# Of the width: about what a schedule can gain in the linear model by flows that no mode sees.
_LEAST_LOSS = 3e-4
_FEWEST_CHORDS, _MOST_CHORDS = 2, 8
# Loss left unmet is priced above any DER and usual price, so that it is the last resort.
_UNMET_MARKUP = 3.0
# The periods of an hour share one survey while the DERs' limits move by less than this part of
# their range: half the margin that the modes' ranges have.
_ALIKE = 0.05
_NO_ROWS = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class _Survey:
    """A period's modes, and its `extreme_points` less the point of its linear model."""

    extremes: Floats
    calm: Floats
    modes: Floats


def fit_ac_error(plant: Plant, model: NetworkConstraints, solver: str) -> tuple[Losses, Floats]:
    """The losses with the curvature of every row of the model, and each row's constant."""
    survey, grid = _survey_for(plant, model, solver), plant.grid_at(model.period)
    (low, high), modes = set_point_box(plant, model.period), survey.modes
    extremes, calm = np.clip(model.point + np.array([survey.extremes, survey.calm]), low, high)
    rng = np.random.default_rng(model.period)
    mixes = rng.dirichlet(np.full(len(calm), 0.05), size=len(calm))
    samples = np.vstack([extremes, calm, mixes @ calm])
    centre = grid.solve(plant.inputs(model.period, model.point))
    flows = grid.solve_many(plant.inputs(model.period, samples), centre)
    solved = _converged(plant, model, flows)
    circulating = solved < len(extremes)
    samples = samples[solved]
    width = max(range_width(model.pcc(samples)), 1e-9)
    lost = model.pcc(samples) - np.column_stack([flows.pcc.real, flows.pcc.imag])[solved]
    coordinates = (samples - model.point) @ modes.T
    squares = coordinates**2
    # A tenth more than was sampled, since the samples are not all the extreme points.
    least, most = (1.1 * f(coordinates, axis=0, initial=0.0) for f in (np.min, np.max))
    fits = np.array(
        [
            _cover(squares, one, np.where(circulating, _PCC_SLACK, 0.0), width, solver)
            for one in lost.T
        ]
    )
    curvature, constant = fits[:, :-1], fits[:, -1]

    linear = (samples - model.point) @ model.matrix.T
    errors = _ac_change(model, centre, flows.voltage[solved], flows.loading[solved]) - linear
    errors[:, model.kinds == POWER] = 0.0
    row_curvature = np.array([_squares_fit(squares, column) for column in errors.T])
    # Only where a row comes nearest to binding does its error matter.
    tight = np.argsort(-linear, axis=0)[: len(samples) // 3]
    left = np.take_along_axis(errors - squares @ row_curvature.T, tight, axis=0).max(axis=0)
    slack = np.where(model.kinds == CURRENT, _CURRENT_SLACK, _VOLTAGE_SLACK)

    imbalance = _imbalance_curvature(plant, model, centre, modes, curvature[0])
    estimates = squares @ curvature.T
    apart = np.abs(_from_equal_phases(plant, samples)).sum(axis=1)
    estimates[:, 0] += (imbalance or 0.0) * (apart * ~circulating) ** 2
    cap = 1.25 * estimates.max(axis=0) + constant
    scarce = (high - low).reshape(2, -1).sum(axis=1) < 2 * cap
    chords = np.maximum(most, -least) * np.sqrt(curvature[0] / (4 * _CHORD_ERROR * width))
    losses = Losses(
        modes=modes,
        mode_offset=-modes @ model.point,
        mode_min=least,
        mode_max=most,
        chords=tuple(np.clip(np.ceil(chords), _FEWEST_CHORDS, _MOST_CHORDS).astype(int).tolist()),
        curvature=curvature,
        constant=constant,
        imbalance=imbalance,
        cap=cap,
        unmet_cap=np.where(scarce, _SCARCE_SLACK, _PCC_SLACK) * width,
        unmet_price=_UNMET_MARKUP * _dearest(plant),
        row_curvature=row_curvature,
    )
    return losses, np.maximum(left - slack, 0.0)


def _survey_for(plant: Plant, model: NetworkConstraints, solver: str) -> _Survey:
    first = model.period - model.period % max(round(1 / plant.horizon.hours), 1)
    box, other = (np.array(set_point_box(plant, t)) for t in (model.period, first))
    moved, width = (
        one.reshape(2, -1).sum(axis=1) for one in (abs(box - other).sum(0), box[1] - box[0])
    )
    # A user's constraints may differ from one period to the next in any way.
    if not (plant.limits or plant.formulation.changes_blocks) and (moved <= _ALIKE * width).all():
        return _survey(plant, first, solver)
    return _survey(plant, model.period, solver)


@lru_cache(maxsize=2)
def _survey(plant: Plant, period: int, solver: str) -> _Survey:
    model, grid = linear_model(plant, period), plant.grid_at(period)
    extremes, calm = extreme_points(plant, model, solver, np.random.default_rng(period))
    centre = grid.solve(plant.inputs(period, model.point))
    solved = _converged(plant, model, grid.solve_many(plant.inputs(period, extremes), centre))
    modes = _modes(plant, model, centre, extremes[solved[np.arange(len(solved)) % 3 > 0]])
    return _Survey(extremes - model.point, calm - model.point, modes)


def _converged(plant: Plant, model: NetworkConstraints, flows: Flows) -> Ints:
    if flows.converged.mean() < 0.25:
        raise LoadFlowError(
            f"{plant.horizon.label(model.period)}: the load flow does not converge over most of "
            "the linear range; tighten the voltage limits or check the DERs' ratings"
        )
    return np.flatnonzero(flows.converged)


def _cover(squares: Floats, lost: Floats, slack: Floats, width: float, solver: str) -> Floats:
    """Weights of the squares, and a constant, that cover each loss but for its part of the width.

    A plant mostly runs where its losses are small, and every MW that is overstated there is lost
    to it. So the fit is closest there, and covers the far points by more curvature.
    """
    terms = np.column_stack([squares, np.ones(len(lost))])
    least, free = np.append(_squares_fit(squares, lost) / width, _LEAST_LOSS), np.inf + 0 * terms[0]
    program = LinearProgram(csr_array(terms), lost / width - slack, np.inf + 0 * lost, least, free)
    result = WarmSolver(program, solver).minimise(1 / (np.abs(lost) / width + _SMALL_LOSS) @ terms)
    if not result.has_solution:
        raise SolverError(f"{solver} could not fit the feeder's losses: {result.status}")
    return np.asarray(width * np.maximum(result.x, 0.0))


def _imbalance_curvature(
    plant: Plant, model: NetworkConstraints, centre: Flow, modes: Floats, curvature: Floats
) -> float | None:
    """The MW lost beside the modes, over the squared sum of the phases' distances from equal.

    It is measured in the directions in which the linear model gains most by unequal phases.
    """
    gain = _from_equal_phases(plant, model.pcc_matrix[:1])
    if np.abs(gain).max() <= 1e-12:
        return None
    low, high = set_point_box(plant, model.period)
    steps = gain * (high - low) * np.repeat(np.eye(2), len(low) // 2, axis=1)
    steps = steps[np.abs(steps).max(axis=1) > 0] / (4 * np.abs(gain).max())
    points = model.point + steps
    flows = plant.grid_at(model.period).solve_many(plant.inputs(model.period, points), centre)
    left = model.pcc(points)[:, 0] - flows.pcc.real - (steps @ modes.T) ** 2 @ curvature
    return float((left / np.abs(steps).sum(axis=1) ** 2).max(where=flows.converged, initial=0.0))


def _from_equal_phases(plant: Plant, rows: Floats) -> Floats:
    """Each entry less the mean over its DER's phases; 0 for a DER whose phases are tied."""
    counts = np.tile([len(der.connections) for der in plant.ders], 2)
    means = np.add.reduceat(rows, np.cumsum(counts) - counts, axis=1) / counts
    free = np.repeat(np.tile([not der.balanced for der in plant.ders], 2), counts)
    return np.asarray((rows - np.repeat(means, counts, axis=1)) * free)


@lru_cache(maxsize=1)
def _dearest(plant: Plant) -> float:
    """The highest marginal cost of any DER, either way, or the market's level."""
    slopes = [price_level(plant)]
    for der in plant.ders:
        terms, (least, most) = block_class_of(der).cost_terms(der), der.capability().p_range
        slopes.append(terms.linear + 2 * terms.quadratic * most + terms.discharge)
        slopes.append(-terms.linear - 2 * terms.quadratic * least)
    return max(slopes)


def _modes(plant: Plant, model: NetworkConstraints, centre: Flow, points: Floats) -> Floats:
    """The directions that explain most of the losses at the points: a Nystrom approximation."""
    grid, steps = plant.grid_at(model.period), points - model.point

    def gradient(flow: Flow) -> Floats:
        slopes = grid.linearise(flow, method="tangent").rows(_NO_ROWS, _NO_ROWS)[2]
        return np.asarray(slopes.real + _REACTIVE_WEIGHT * slopes.imag)

    flows = [grid.solve(inputs, centre) for inputs in plant.inputs(model.period, points)]
    bends = (gradient(centre) - np.array([gradient(one) for one in flows])) @ plant.sparse_inputs
    products = steps @ bends.T
    values, vectors = np.linalg.eigh((products + products.T) / 2)
    main = np.argsort(-values)[:_MODES]
    modes = vectors[:, main[values[main] > max(_LEAST_MODE * values.max(), 1e-9)]].T @ bends
    reach = np.abs(steps @ modes.T).max(axis=0, initial=1e-12)
    return np.asarray(modes / reach[:, None])


def _squares_fit(squares: Floats, errors: Floats) -> Floats:
    """Weights that are not negative, so that the fit is convex."""
    if squares.shape[1] == 0 or errors.max() <= 0:
        return np.zeros(squares.shape[1])
    return np.asarray(nnls(squares, errors)[0])


def _ac_change(
    model: NetworkConstraints, centre: Flow, voltage: Floats, loading: Complexes
) -> Floats:
    """How each network row has moved from the point of linearisation, by the load flows."""
    change = np.zeros((len(voltage), len(model.kinds)))
    nodes, branches = model.kinds < CURRENT, model.kinds == CURRENT
    signs = np.where(model.kinds[nodes] == VOLTAGE_HIGH, 1.0, -1.0)
    change[:, nodes] = signs * (voltage - centre.voltage)[:, model.elements[nodes]]
    currents = (loading - centre.loading)[:, model.elements[branches]]
    change[:, branches] = (currents * np.exp(-1j * model.angles[branches])).real
    return change
