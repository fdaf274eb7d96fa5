"""The unit of a DER whose rows have no standard form: its compiled block, without names."""

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import block_array, coo_array, csr_array, eye_array, vstack

from vppmodels.blocks.vpp.fleet import attach_der
from vppmodels.blocks.vpp.virtual_unit import COST_CHORDS
from vppmodels.case_studies.offer.members import Member
from vppmodels.data.case.plant import Plant
from vppmodels.data.offer.schema import UnitRows, VirtualUnit
from vppmodels.solvers.matrix import compile_block


def with_own_rows(unit: VirtualUnit, plant: Plant, member: Member) -> VirtualUnit:
    """The unit with the DER's own rows in place of its standard ramp, store and cost."""
    model = pyo.ConcreteModel()
    attach_der(model, plant.ders[member.number], plant.horizon, chords=COST_CHORDS)
    device = model.device
    periods, phases = device.periods, len(device.phases)
    outputs = [axis[f, t] for f in device.phases for axis in (device.p, device.q) for t in periods]
    compiled = compile_block(model, [*outputs, *device.cost.values()])
    # Each phase is its equal part of the unit's output, plus its imbalance; the costs are equal.
    equal_parts = vstack([eye_array(2 * len(periods)) / phases] * phases)
    links = block_array([[equal_parts, None], [None, eye_array(len(periods))]])
    imbalance = np.append(member.imbalance.transpose(0, 2, 1), np.zeros(len(periods)))
    targets = imbalance - compiled.output_offset
    program = compiled.program
    outside = csr_array((program.matrix.shape[0], 3 * len(periods)))
    matrix = coo_array(block_array([[outside, program.matrix], [-links, compiled.output_matrix]]))
    rows = UnitRows(
        entries=np.column_stack([matrix.row, matrix.col, matrix.data]),
        lower=np.concatenate([program.row_lower, targets]),
        upper=np.concatenate([program.row_upper, targets]),
        inner_lower=program.col_lower,
        inner_upper=program.col_upper,
    )
    return VirtualUnit(charts=unit.charts, cost=0 * unit.cost, rows=rows)
