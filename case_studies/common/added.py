"""What the blocks ask beyond the DERs and the network, for a study that has no single devices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array, diags_array, dok_array, eye_array, vstack

from vppmodels.arrays import Floats
from vppmodels.case_studies.common.compiled import CompiledVpp, chance_bounds, compile_vpp
from vppmodels.case_studies.common.operating import CompiledFleet, compile_fleet, linear_models
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import FormulationError

_ROUND_OFF = 1e-9  # what is left of two equal costs


@dataclass(frozen=True, eq=False)
class AddedConstraints:
    """`lower <= matrix @ z <= upper`, and a further cost per hour `costs @ z + cost_offset`.

    `z` has the set-points, P and Q of the first period, then those of the next, and at its end the
    constraints' own variables, which lie between `own_lower` and `own_upper`.
    """

    matrix: csr_array
    lower: Floats
    upper: Floats
    names: list[str]
    own_lower: Floats
    own_upper: Floats
    costs: csr_array
    cost_offset: Floats


def limits_in_set_points(plant: Plant, model: NetworkConstraints) -> NetworkConstraints:
    """The model with its bounds as the blocks leave them; `added_constraints` has the rest."""
    if not plant.formulation.changes_blocks:
        # Without a formulation only the chance block can move them, and it needs no DERs.
        columns = pyo.Var(range(len(model.point)))
        columns.construct()
        if bounds := chance_bounds([model], {model.period: list(columns.values())}):
            return replace(model, bounds=bounds[0])
    return replace(model, bounds=compile_vpp(plant, [model], coupled=False).limits[0].upper)


def added_constraints(plant: Plant) -> AddedConstraints:
    """The case's limits and all that its formulation adds, over the horizon.

    Raises:
        FormulationError: For what cannot be said in set-points and the power at the PCC.
    """
    vpp = compile_vpp(plant, linear_models(plant), keep_pcc=True)
    if not vpp.has_given_balance():
        raise FormulationError(
            "formulation: network: an offer needs p_balance and q_balance as NetworkBlock writes "
            "them; state another network model by overriding its method linearise"
        )
    program, periods, width = vpp.program, len(plant.horizon), len(vpp.compiled.columns)
    outputs = vstack([vpp.set_points, vpp.pcc[0]], format="csr")
    x, pcc = np.split(np.arange(outputs.shape[0]), [vpp.set_points.shape[0]])
    outputs = outputs[np.hstack([x.reshape(periods, -1), pcc.reshape(periods, 2)]).ravel()]
    # Each output is one column, which the phases of a balanced DER share.
    uses = np.bincount(outputs.indices, minlength=width)
    is_own = (uses == 0) & (np.arange(width) >= len(vpp.fleet.compiled.columns))
    z = vstack(
        [outputs @ diags_array(1 / np.maximum(uses, 1)), eye_array(width, format="csr")[is_own]]
    )
    is_inner = (uses == 0) & ~is_own

    rows, costs, offset = vpp.added.tolist(), csr_array((periods, width)), np.zeros(periods)
    narrowed = {id(power[t]) for power in (vpp.block.p, vpp.block.q) for t in range(periods)}
    if plant.formulation.changes_blocks:
        changed, variables, costs, offset = _changes_to_ders(vpp)
        rows, narrowed = rows + changed, narrowed | variables
    columns = [at for at, variable in enumerate(vpp.compiled.columns) if id(variable) in narrowed]
    columns = [
        at for at in columns if np.isfinite([program.col_lower[at], program.col_upper[at]]).any()
    ]
    matrix = vstack([program.matrix[rows], eye_array(width, format="csr")[columns]], format="csr")
    names = [vpp.name(row, period=True) for row in rows]
    names += [f"the bound on {vpp.compiled.columns[at]}" for at in columns]
    inner = abs(vstack([matrix, costs], format="csr")) @ is_inner > _ROUND_OFF
    if inner.any():
        raise FormulationError(
            f"formulation: {[*names, *['the added cost'] * periods][inner.argmax()]} uses a DER's "
            "inner variable, which an offer does not have; write it in total_p and total_q, or "
            "make it a part of the DER's own block"
        )
    return AddedConstraints(
        csr_array(matrix @ z.T),
        np.append(program.row_lower[rows], program.col_lower[columns]),
        np.append(program.row_upper[rows], program.col_upper[columns]),
        names,
        program.col_lower[is_own],
        program.col_upper[is_own],
        csr_array(costs @ z.T),
        offset,
    )


def _changes_to_ders(vpp: CompiledVpp) -> tuple[list[int], set[int], csr_array, Floats]:
    """Against DERs built anew: changed constraints, variables with other bounds, and more cost."""
    plain, fleet = compile_fleet(vpp.plant), vpp.fleet

    def name(part: Any, block: Any) -> str:
        return str(part.getname(fully_qualified=True, relative_to=block))

    def constraints(one: CompiledFleet) -> Iterator[tuple[Any, ...]]:
        program, names = (
            one.program,
            [name(variable, one.block) for variable in one.compiled.columns],
        )
        for row, (lower, upper) in enumerate(
            zip(program.row_lower, program.row_upper, strict=True)
        ):
            span = slice(*program.matrix.indptr[row : row + 2])
            terms = zip(program.matrix.indices[span], program.matrix.data[span], strict=True)
            yield lower, upper, frozenset((names[at], factor) for at, factor in terms)

    known = set(constraints(plain))
    rows = [row for row, one in enumerate(constraints(fleet)) if one not in known]
    before = {name(v, plain.block): (at, v) for at, v in enumerate(plain.compiled.columns)}
    moved, narrowed = dok_array((len(before), len(vpp.compiled.columns))), set()
    for at, variable in enumerate(fleet.compiled.columns):
        place, original = before.get(name(variable, fleet.block), (None, variable))
        if place is not None:
            moved[place, at] = 1.0
        if variable.bounds != original.bounds:
            narrowed.add(id(variable))
    costs = csr_array(vpp.costs[0] - plain.costs @ csr_array(moved))
    return rows, narrowed, costs, vpp.costs[1] - plain.cost_offset
