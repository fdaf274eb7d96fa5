"""Names the limits that hold a solution back, or that leave none."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from vppmodels.arrays import Bools
from vppmodels.case_studies.common.compiled import CompiledVpp
from vppmodels.solvers.assembly import Assembly
from vppmodels.solvers.lazy import LazySolver
from vppmodels.solvers.program import LpResult, widened
from vppmodels.solvers.warm import WarmSolver

#: A constraint with a lower price than this is taken not to bind: ten times the dual tolerance.
BINDING_PRICE = 1e-6
ADDED_WEIGHT = 10.0  # an excess of 0.1 in a user's constraint counts like 0.1 MW of margin
_VIOLATED = 1e-8  # below the solvers' tolerance, so that no infeasibility goes unexplained


def binding(vpp: CompiledVpp, lp: LazySolver, result: LpResult, waits: Bools) -> list[list[str]]:
    """For each period, the limits and added constraints that bind, dearest first.

    The LP starts with `vpp.program` less those that `waits` marks, which are its last lazy group.
    """
    periods, prices = len(vpp.models), np.zeros(len(waits))
    found: list[list[tuple[float, str]]] = [[] for _ in range(periods)]
    prices[~waits], waiting = np.abs(result.row_duals[: (~waits).sum()]), np.flatnonzero(waits)
    for t, row, price in lp.prices(result):
        if t == periods:
            prices[waiting[row]] = price
        elif (worth := price / vpp.limits[t].weights[row]) > BINDING_PRICE:
            found[t].append((-worth, vpp.models[t].row_name(vpp.plant, row)))
    if len(rows := vpp.added[prices[vpp.added] > BINDING_PRICE * ADDED_WEIGHT]):
        outputs = (abs(vpp.set_points), abs(vpp.pcc[0]))
        own = sum(kron(eye_array(periods), [[1] * (m.shape[0] // periods)]) @ m for m in outputs)
        touched = (abs(vpp.program.matrix[rows]) @ csr_array(own).T).toarray() > 0
        for row, marks in zip(rows.tolist(), touched, strict=True):
            for t in np.flatnonzero(marks | ~marks.any()).tolist():
                found[t].append((-prices[row] / ADDED_WEIGHT, vpp.name(row)))
    return [list({name: None for _, name in sorted(period)}) for period in found]


def least_violations(vpp: CompiledVpp, solver: str) -> list[str]:
    """The limits that the best set-points break, with the amounts, worst first.

    Over a horizon, only added constraints are looked at. Empty if none is to blame.
    """
    program, added, coupled = vpp.program, vpp.added, vpp.options["coupled"]
    (model, *_), (limits, *_), lp = vpp.models, vpp.limits, Assembly()
    rows = np.flatnonzero(np.isfinite(limits.upper) & (not coupled))
    # An equality tends to define a variable, so the limit on that variable gives way first.
    dear = np.where(program.row_lower == program.row_upper, 10, 1)[added] * ADDED_WEIGHT
    y = lp.columns(len(program.col_lower), program.col_lower, program.col_upper)
    over, under = lp.columns((2, len(added)), 0.0, cost=dear)
    beyond = lp.columns(len(rows), 0.0, cost=limits.weights[rows])
    spread = csr_array(eye_array(len(program.row_lower), format="csc")[:, added])
    terms = [(program.matrix, y), (-spread, over), (spread, under)]
    lp.rows(terms, program.row_lower, program.row_upper)
    matrix, upper = limits.rows(rows)
    lp.rows([(widened(csr_array(matrix), len(y)), y), (-1, beyond)], upper=upper)
    if not (result := WarmSolver(lp.program(), solver).minimise(lp.cost)).has_solution:
        return []
    excess, worst = np.append(result.x[over] + result.x[under], result.x[beyond]), dict[str, str]()
    order = np.argsort(-excess * np.append(dear, limits.weights[rows]))
    for at in order[excess[order] > _VIOLATED].tolist():
        if at < len(added):
            name = vpp.name(added[at], period=coupled)
            text = f"{name} by {excess[at]:.4g}"
        else:
            name = model.row_name(vpp.plant, row := rows[at - len(added)])
            text = model.describe_excess(vpp.plant, row, excess[at])
        worst.setdefault(name, text)
    return list(worst.values())


def describe_broken(limits: Sequence[str]) -> str:
    """The first few of the limits that cannot be met, each with its excess."""
    if not limits:
        return "the DERs' own limits contradict each other"
    more = f", and {len(limits) - 3} more limits" if len(limits) > 3 else ""
    return "the best set-points break the " + "; the ".join(limits[:3]) + more
