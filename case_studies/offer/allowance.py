"""A period's network as an offer has it: limits in the set-points, with room for the AC error."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import block_array, coo_array, eye_array, vstack

from vppmodels.arrays import Floats
from vppmodels.blocks.network.linear import NetworkBlockData
from vppmodels.case_studies.common.added import added_constraints, limits_in_set_points
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.offer.ac_error import fit_ac_error
from vppmodels.data.case.linear import set_point_box
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.network import AddedLimits, PeriodNetwork
from vppmodels.solvers.reduction import merge_rows

Box = tuple[Floats, Floats]
Reduction = Callable[[Floats, Floats, Box], tuple[Floats, Floats]]

# Rows this near their limit, in p.u., may bind once the allowance is added.
_SPARE = 0.01
_BUILT_IN_MODEL = NetworkBlockData.linearise.__qualname__
_ADDED: WeakKeyDictionary[Plant, AddedLimits] = WeakKeyDictionary()


def allowed_limits(plant: Plant, period: int, solver: str = "highs") -> PeriodNetwork:
    """A period's rows in the set-points `x`, scaled to be comparable, with their allowance."""
    model = limits_in_set_points(plant, linear_model(plant, period, spare=_SPARE))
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
    losses, constants = fit_ac_error(plant, model, solver)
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
