"""A group's units without their trajectories, and how its DERs follow them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import block_array, coo_array, csr_array, eye_array, vstack

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.blocks.der.limits import limit_option
from vppmodels.blocks.vpp.fleet import attach_der
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.case_studies.offer.der_form import DerForm
from vppmodels.case_studies.offer.stores import Stores
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.schema import UnitRamp, UnitRows, UnitStore, VirtualUnit
from vppmodels.geometry.polygon import Polygon
from vppmodels.solvers.matrix import compile_block


@dataclass(frozen=True, eq=False)
class Participation:
    """How the group's DERs at `rows` move with one unit; each array is by DER and period.

    Their outputs move by `p` times the unit's, and by `further` times its depth or discharge.
    Their reactive power moves by `q` times the unit's.
    """

    rows: Ints
    p: Floats
    q: Floats
    further: Floats | None = None


@dataclass(frozen=True, eq=False)
class Envelope:
    """Units that some DERs can follow. Arrays are by DER and period.

    While the units rest at 0 the DERs give `origin`. Beside the units' q, each has the reactive
    power `rest_q + rest_slope * p`.
    """

    units: Sequence[VirtualUnit]
    participations: Sequence[Participation]
    origin: Floats
    rest_q: Floats
    rest_slope: Floats


def own_envelope(plant: Plant, der: DerForm, discharging: Bools) -> Envelope:
    """One DER as a unit, in full. Its ceiling is estimated with the signs `discharging`."""
    count, hours = len(der.most), plant.horizon.hours
    charts = tuple(chart.vertices for chart in der.charts())
    cost = np.tile(
        [der.cost.quadratic, der.cost.linear, der.cost.fixed, der.cost.discharge], (count, 1)
    )
    cost[:, 2] += der.standing_cost
    if not der.standard:
        unit = VirtualUnit(charts=charts, cost=0 * cost, rows=_own_rows(plant, der, discharging))
    else:
        ramp = der.ramp and UnitRamp(down_mw=der.ramp.down, up_mw=der.ramp.up)
        store = der.store and _own_store(der, hours, discharging)
        unit = VirtualUnit(charts=charts, cost=cost, ramp=ramp, store=store)
    ones = np.ones((1, count))
    return Envelope(
        [unit], [Participation(np.zeros(1, np.intp), ones, ones)], *np.zeros((3, 1, count))
    )


def reactive_shares(down: Floats, up: Floats) -> tuple[Floats, Floats, Floats]:
    """Shares of a unit's q by DER and period, and its room below and above 0 by point and period.

    `down` and `up` are the DERs' rooms, by DER, point and period.
    """
    sizes = (down + up).max(axis=1)
    sizes[sizes < 1e-9] = 0.0
    shares = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    used = np.broadcast_to(shares[:, None] > 0, up.shape)
    below, above = (
        np.divide(room, shares[:, None], out=np.full(up.shape, np.inf), where=used).min(axis=0)
        for room in (down, up)
    )
    return shares, np.where(np.isinf(below), 0.0, below), np.where(np.isinf(above), 0.0, above)


def polygons(x: Floats, low: Floats, high: Floats) -> tuple[Floats, ...]:
    """For each period, the hull of the points (x, low) and (x, high); by point and period."""
    points = np.stack([np.vstack([x, x]).T, np.vstack([low, high]).T], axis=-1)
    # Rounding would leave sides and coefficients that mean nothing.
    points[np.abs(points) < 1e-11] = 0.0
    return tuple(Polygon.hull(period).vertices for period in points)


def _own_store(der: DerForm, hours: float, discharging: Bools) -> UnitStore:
    stores = Stores.of([der], hours)
    idle = stores.states(np.zeros_like(stores.floor))[0]
    return UnitStore(
        floor_mwh=stores.floor[0] - idle,
        ceiling_mwh=stores.ceiling[0] - idle,
        retention=float(stores.retention[0]),
        rates=np.column_stack([stores.taking[0], stores.giving[0], 0 * idle]) / hours,
        discharging=tuple(discharging.tolist()) if der.lossy else None,
    )


def _own_rows(plant: Plant, der: DerForm, discharging: Bools) -> UnitRows:
    """Its compiled block, without names."""
    model, around = pyo.ConcreteModel(), np.where(discharging, der.most, der.least)
    options = {"chords": COST_CHORDS, "around": around if der.lossy else None}
    attach_der(
        model, plant.ders[der.number], plant.horizon, **options, **limit_option(plant, der.number)
    )
    device = model.device
    periods, phases = device.periods, len(device.phases)
    outputs = [axis[f, t] for f in device.phases for axis in (device.p, device.q) for t in periods]
    compiled = compile_block(model, [*outputs, *device.cost.values()])
    # Each phase is its equal part of the unit's output, plus its imbalance; the costs are equal.
    equal_parts = vstack([eye_array(2 * len(periods)) / phases] * phases)
    links = block_array([[equal_parts, None], [None, eye_array(len(periods))]])
    imbalance = np.append(der.imbalance.transpose(0, 2, 1), np.zeros(len(periods)))
    targets = imbalance - compiled.output_offset
    program = compiled.program
    outside = csr_array((program.matrix.shape[0], 3 * len(periods)))
    matrix = coo_array(block_array([[outside, program.matrix], [-links, compiled.output_matrix]]))
    return UnitRows(
        entries=np.column_stack([matrix.row, matrix.col, matrix.data]),
        lower=np.concatenate([program.row_lower, targets]),
        upper=np.concatenate([program.row_upper, targets]),
        inner_lower=program.col_lower,
        inner_upper=program.col_upper,
    )
