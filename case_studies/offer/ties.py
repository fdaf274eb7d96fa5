"""Ties the virtual units to the PCC: a period's limits, rewritten in the units' outputs."""

from collections.abc import Sequence

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.case_studies.offer.members import section
from vppmodels.data.offer import VirtualUnit
from vppmodels.data.period_limits import Losses, PeriodLimits
from vppmodels.geometry.polygon import Polygon
from vppmodels.solvers.reduction import reduce_rows

_MOST_ROWS = 48
# In the rows' common scale: 0.0002 p.u., or 0.2 % of a rating.
_MERGE_TOLERANCE = 0.02


def tie(
    limits: PeriodLimits,
    origin: Floats,
    moves: Floats,
    units: Sequence[VirtualUnit],
    period: int,
    solver: str,
) -> tuple[PeriodLimits, Floats]:
    """The limits for set-points `origin + moves @ z`, and each unit's cover of the losses."""
    charts = [Polygon.hull(unit.charts[period]) for unit in units]
    ends = np.array([c.p_range for c in charts] + [c.q_range for c in charts]).reshape(-1, 2)
    pcc, matrix = limits.pcc @ moves, limits.matrix @ moves
    bounds = limits.bounds - limits.matrix @ origin
    cover, losses, inputs = np.zeros((len(units), 2)), limits.losses, moves.shape[1]
    if losses is not None:
        cover = _cover(units, charts, period, losses.cap, pcc)
        losses = _in_units(losses, origin, moves, cover, pcc, matrix)
        slopes = [
            2 * u.cost[period, 0] * c.p_range[0] + u.cost[period, 1]
            for u, c in zip(units, charts, strict=True)
        ]
        # Giving up power costs money where cost falls with output, as in a battery that charges.
        price = np.array([cover[:, 0] @ np.maximum(np.negative(slopes), 0.0), 0.0])
        most = np.append(np.maximum(losses.mode_min**2, losses.mode_max**2), losses.cap)
        ends = np.vstack([ends, np.column_stack([np.zeros(len(most)), most])])
        matrix = np.hstack([matrix, losses.row_curvature, losses.row_cover])
    # On a single bus the only rows are the power margins, and those stay exact.
    tolerance = 0.0 if losses is None else _MERGE_TOLERANCE
    box = (ends[:, 0], ends[:, 1])
    matrix, bounds = reduce_rows(
        matrix, bounds, box, most=_MOST_ROWS, tolerance=tolerance, solver=solver
    )
    if losses is not None:
        rows = {"row_curvature": matrix[:, inputs:-2], "row_cover": matrix[:, -2:]}
        losses = losses.model_copy(update={"price": price, **rows})
    offset = limits.pcc_offset + limits.pcc @ origin
    tied = PeriodLimits(
        pcc=pcc, pcc_offset=offset, matrix=matrix[:, :inputs], bounds=bounds, losses=losses
    )
    return tied, cover


def _in_units(
    losses: Losses, origin: Floats, moves: Floats, cover: Floats, pcc: Floats, matrix: Floats
) -> Losses:
    given_up = np.vstack([cover * [1.0, 0.0], cover * [0.0, 1.0]])
    changes = {
        "modes": losses.modes @ moves,
        "mode_offset": losses.mode_offset + losses.modes @ origin,
        "to_pcc": pcc @ given_up,
        "row_cover": np.maximum(-matrix @ given_up, 0.0),
    }
    return losses.model_copy(update=changes)


def _cover(
    units: Sequence[VirtualUnit], charts: Sequence[Polygon], period: int, cap: Floats, pcc: Floats
) -> Floats:
    """Who stands ready to give up one MW, and one Mvar, of loss at the PCC.

    Active power comes from the cheapest generators, which run anyway, and from stores only if
    those are too small. Reactive power is free, so every unit with room for it takes part.
    """
    room = np.array([_room(u, c, period) for u, c in zip(units, charts, strict=True)]).reshape(
        -1, 2
    )
    merit = sorted(
        range(len(units)), key=lambda k: (bool(units[k].store), units[k].cost[period, 1])
    )
    ahead = np.cumsum(room[merit, 0]) - room[merit, 0]
    room[np.array(merit, dtype=int)[ahead >= 3 * cap[0]], 0] = 0.0
    at_pcc = np.array([pcc[0, : len(units)] @ room[:, 0], pcc[1, len(units) :] @ room[:, 1]])
    return np.asarray(np.divide(room, at_pcc, out=np.zeros_like(room), where=at_pcc > 1e-9))


def _room(unit: VirtualUnit, chart: Polygon, period: int) -> tuple[float, float]:
    """How far p can move alone, and q alone at nearly any p."""
    if unit.rows is not None:
        return 0.0, 0.0
    mirrored = Polygon.hull(chart.vertices[:, ::-1])
    p_room = float(np.ptp(section(mirrored, chart.centre[1:])))
    if unit.ramp is not None:
        p_room = min(p_room, max(float(unit.ramp.up_mw[period]), 0.0))
    low, high = section(chart, np.interp([0.05, 0.95], [0.0, 1.0], chart.p_range))
    return p_room, max(float((high - low).min()), 0.0)
