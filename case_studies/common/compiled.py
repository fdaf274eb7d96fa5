"""The one way from the blocks to a solver: build `DetailedVpp`, and compile it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import block_diag, csr_array, diags_array

from vppmodels.arrays import Floats, Ints
from vppmodels.blocks.common.store import with_exact_losses
from vppmodels.blocks.der.linearity import linearity_faults
from vppmodels.blocks.network.chance import ChanceConstraints
from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.common.operating import CompiledFleet
from vppmodels.case_studies.common.period_fleet import period_fleet
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.errors import FormulationError
from vppmodels.solvers.constraint_matrix import ConstraintMatrix, Matrix
from vppmodels.solvers.lazy import LazyConstraints
from vppmodels.solvers.matrix import Compiled, MatrixRow, compile_block
from vppmodels.solvers.program import LinearProgram, widened

_ROUND_OFF = 1e-9  # between two ways to write the same equation


@dataclass(frozen=True, eq=False)
class CompiledVpp:
    """`DetailedVpp` as an LP in columns `y`, which start with those of its `fleet`.

    Attributes:
        models: What the network and chance blocks were built from.
        compiled: Every constraint but the `limits`, the fleet's first. Its outputs are P and Q at
            the PCC for each period, and then the costs per hour.
        limits: For each period, the chance constraints in the order of its model, as the chance
            block left them. One that it wrote in another form has no bound here.
        balance: The constraints that give P and Q of each period. Empty if nothing else uses the
            two, which then are no columns, or if the network block has no such constraints.
    """

    plant: Plant
    models: Sequence[NetworkConstraints]
    options: dict[str, Any]
    block: Any
    fleet: CompiledFleet
    compiled: Compiled
    limits: list[LazyConstraints]
    balance: Ints

    @property
    def program(self) -> LinearProgram:
        """The constraints that are not among the `limits`."""
        return self.compiled.program

    @cached_property
    def set_points(self) -> csr_array:
        """With `fleet.set_point_offset`, the set-points of one period after the other."""
        return widened(self.fleet.set_points, len(self.compiled.columns))

    @cached_property
    def pcc(self) -> tuple[csr_array, Floats]:
        """Matrix and offset of P and Q at the PCC, one period after the other."""
        count = 2 * len(self.models)
        return self.compiled.output_matrix[:count], self.compiled.output_offset[:count]

    @cached_property
    def costs(self) -> tuple[csr_array, Floats]:
        """Matrix and offset of the cost per hour in each period."""
        count, compiled = 2 * len(self.models), self.compiled
        if len(compiled.output_offset) == count:
            return widened(self.fleet.costs, len(compiled.columns)), self.fleet.cost_offset
        return compiled.output_matrix[count:], compiled.output_offset[count:]

    @cached_property
    def added(self) -> Ints:
        """The constraints of `program` that are neither a DER's nor the `balance`."""
        rows = np.arange(len(self.fleet.program.row_lower), len(self.program.row_lower))
        return np.setdiff1d(rows, self.balance)

    @property
    def own_rows(self) -> int | None:
        """How many constraints are the DERs' own, if they may be solved as separate polygons."""
        if self.options["coupled"] or self.options["chords"] > 1:
            return None
        if self.plant.formulation.changes_blocks or self.fleet.compiled.lazy.any():
            return None
        return len(self.fleet.program.row_lower)

    def name(self, row: int, *, period: bool = False) -> str:
        """A constraint of `program` in the user's terms, with its `period` or index if asked."""
        origin = self.compiled.origins[row]
        if not isinstance(origin, MatrixRow):
            owner = origin if period else origin.parent_component()
        elif origin.matrix.label is None:
            owner = origin.component
        else:
            key, label = origin.matrix.key, origin.matrix.label(origin.i)
            dated = period and isinstance(key, int) and key in self.block.periods
            return f"{label} in {self.plant.horizon.label(key)}" if dated else label
        return f"constraint {owner.getname(fully_qualified=True, relative_to=self.block)}"

    def worst_limit(self, at: int, set_points: Floats) -> tuple[float, str]:
        """The greatest weighted excess over the `limits` of a period, and that in words."""
        limits, model = self.limits[at], self.models[at]
        excess = limits.matrix @ set_points - limits.upper
        row = int((excess * limits.weights).argmax())
        amount = max(float(excess[row]), 0.0)
        return amount * limits.weights[row], model.describe_excess(self.plant, row, amount)

    def has_given_limits(self) -> bool:
        """Whether the chance block kept the coefficients of `models`."""
        limit = self.block.chance.component("limit")
        edited = isinstance(limit, ConstraintMatrix) and limit.contents()[1]
        return len(self.compiled.left_out) == len(self.models) and not edited

    def has_given_balance(self) -> bool:
        """Whether the network block kept the coefficients of `models`. It needs `keep_pcc`."""
        if len(self.balance) == 0:
            return False
        own = self.program.matrix[self.balance]
        scale = diags_array(-1 / own[:, self.pcc[0].indices].diagonal())
        slopes = block_diag([model.pcc_matrix for model in self.models], format="csr")
        offset = slopes @ self.fleet.set_point_offset
        offset += np.concatenate([model.pcc_offset for model in self.models])
        apart = scale @ own + self.pcc[0] - slopes @ self.set_points
        levels = scale @ self.program.row_upper[self.balance] + offset
        return bool(np.abs(np.append(apart.data, levels)).max() < _ROUND_OFF)

    def relinearised(self, models: Sequence[NetworkConstraints]) -> CompiledVpp:
        """The same plant with other coefficients of the network and chance blocks."""
        pairs = zip(models, self.models, strict=True)
        same = all(a.matrix is b.matrix and a.pcc_offset is b.pcc_offset for a, b in pairs)
        # New margins concern the chance block alone, which is ten times quicker to build.
        same = same and not self.plant.formulation.changes_blocks
        if same and (bounds := chance_bounds(models, _by_period(models, self.fleet))):
            limits = [one.with_upper(bounds[at]) for at, one in enumerate(self.limits)]
            return replace(self, models=models, limits=limits)
        return compile_vpp(self.plant, models, **self.options, fleet=self.fleet)


def compile_vpp(
    plant: Plant,
    models: Sequence[NetworkConstraints],
    *,
    coupled: bool = True,
    chords: int = 1,
    around: Floats | None = None,
    fleet: CompiledFleet | None = None,
    keep_pcc: bool = False,
    relaxed_losses: bool = False,
) -> CompiledVpp:
    """Build `DetailedVpp` with these options, and compile it.

    The DERs take most of the time, so a `fleet` that was compiled before is used again unless the
    formulation could have changed it. With `keep_pcc`, P and Q stay columns. With
    `relaxed_losses`, stores have exact losses but may charge and discharge at once.
    """
    options: dict[str, Any] = {"coupled": coupled, "chords": chords, "around": around}
    periods, model = [one.period for one in models], pyo.ConcreteModel()
    if fleet is None and not coupled and not plant.formulation.changes_blocks:
        fleet = period_fleet(plant, periods[0], chords)
    if fleet is None or plant.formulation.changes_blocks:
        vpp = model.vpp = DetailedVpp(plant=plant, models=models, **options)
        if plant.formulation.changes_blocks:
            _check(vpp)
        if relaxed_losses:
            with_exact_losses(vpp.fleet)
        fleet = CompiledFleet.of(vpp.fleet, relax_integers=relaxed_losses)
        vpp.fleet.deactivate()
        x, costs = _by_period(models, fleet), list(vpp.cost.values())
    else:
        x, costs = _by_period(models, fleet), []
        vpp = model.vpp = DetailedVpp(plant=plant, models=models, coupled=coupled, set_points=x)
    given = dict(zip(periods, models, strict=True))

    def is_chance_limit(owner: ConstraintMatrix, one: Matrix) -> bool:
        is_own = owner is vpp.chance.component("limit") and one.key in given
        return is_own and _is_given(one, given[one.key], x[one.key])

    outputs = [*(power[t] for t in periods for power in (vpp.p, vpp.q)), *costs]
    compiled = compile_block(vpp, outputs, after=fleet.compiled, leave_out=is_chance_limit)
    balance = _balance(vpp, compiled, len(fleet.program.row_lower))
    if not keep_pcc and (reduced := _without_pcc(compiled, balance)):
        compiled, balance = reduced, balance[:0]
    limits = list(_limits(models, fleet, {one.key: one.upper for one in compiled.left_out}))
    options["relaxed_losses"] = relaxed_losses
    return CompiledVpp(plant, models, options, vpp, fleet, compiled, limits, balance)


def _by_period(models: Sequence[NetworkConstraints], fleet: CompiledFleet) -> dict[int, list[Any]]:
    return {model.period: x for model, x in zip(models, fleet.variables, strict=True)}


def _is_given(one: Matrix, model: NetworkConstraints, x: Sequence[Any]) -> bool:
    """Whether these are the model's constraints on the set-points, whatever their upper bounds."""
    same = one.matrix is model.matrix or np.array_equal(one.matrix, model.matrix)
    return bool(same and all(map(is_, one.terms, x)) and np.isinf(one.lower).all())


def chance_bounds(
    models: Sequence[NetworkConstraints], x: dict[int, list[Any]]
) -> list[Floats] | None:
    """The bounds that the built-in chance block gives each period; None if it does more."""
    holder = pyo.ConcreteModel()
    holder.chance = ChanceConstraints(models=models, set_points=x)
    limit, *others = holder.chance.component_objects()
    if others or not isinstance(limit, ConstraintMatrix):
        return None
    matrices, changed = limit.contents()
    if changed or [one.key for one in matrices] != list(x):
        return None
    given = all(map(_is_given, matrices, models, x.values()))
    return [one.upper for one in matrices] if given else None


def _check(vpp: Any) -> None:
    """Refuse what is no LP, and bound the outputs that were fixed, so that they stay columns."""
    if faults := list(linearity_faults(vpp)):
        raise FormulationError(*(f"formulation: it must be linear, but {one}" for one in faults))
    for t in vpp.periods:
        for variable in (*vpp.fleet.set_points(t), vpp.p[t], vpp.q[t]):
            if not (variable.is_variable_type() and variable.fixed):
                continue
            low, high = variable.bounds
            variable.unfix()
            variable.setlb(variable.value if low is None else max(low, variable.value))
            variable.setub(variable.value if high is None else min(high, variable.value))


def _limits(
    models: Sequence[NetworkConstraints], fleet: CompiledFleet, bounds: dict[Any, Floats]
) -> Iterator[LazyConstraints]:
    for at, model in enumerate(models):
        own = slice(at * len(model.point), (at + 1) * len(model.point))
        upper = bounds.get(model.period, np.full(len(model.bounds), np.inf))
        terms = fleet.set_points[own], fleet.set_point_offset[own]
        yield LazyConstraints(model.matrix, upper, model.row_weights, *terms, model.keys)


def _balance(vpp: Any, compiled: Compiled, first: int) -> Ints:
    """The equalities `p_balance` and `q_balance`, if each has one of P and Q as a column."""
    row_of = {id(origin): at for at, origin in enumerate(compiled.origins[first:], first)}
    parts = [vpp.network.component(name) or {} for name in ("p_balance", "q_balance")]
    found = [row_of.get(id(part[t])) if t in part else None for t in vpp.periods for part in parts]
    if None not in found:
        rows, program, outputs = np.array(found), compiled.program, compiled.output_matrix
        if (np.diff(outputs.indptr[: len(rows) + 1]) == 1).all():
            own = program.matrix[rows][:, outputs.indices[: len(rows)]]
            is_equality = (program.row_lower == program.row_upper)[rows].all()
            if is_equality and own.nnz == len(rows) and own.diagonal().all():
                return rows
    return np.zeros(0, np.intp)


def _without_pcc(compiled: Compiled, balance: Ints) -> Compiled | None:
    """P and Q as expressions in place of columns, unless anything but their balance has them.

    Free columns with dense equalities would slow down thousands of small solves.
    """
    program, outputs = compiled.program, compiled.output_matrix
    columns, width = outputs.indices[: len(balance)], len(compiled.columns)
    uses = np.bincount(program.matrix.indices, minlength=width)[columns]
    bounds = np.append(program.col_lower[columns], program.col_upper[columns])
    if len(balance) == 0 or (uses > 1).any() or np.isfinite(bounds).any():
        return None
    equations = program.matrix[balance]
    factors = outputs[:, columns] @ diags_array(1 / equations[:, columns].diagonal())
    rows = np.delete(np.arange(len(program.row_lower)), balance)
    kept = np.delete(np.arange(width), columns)
    return replace(
        compiled,
        program=program.part(rows, kept),
        columns=[compiled.columns[at] for at in kept.tolist()],
        origins=[compiled.origins[at] for at in rows.tolist()],
        output_matrix=csr_array(outputs - factors @ equations)[:, kept],
        output_offset=compiled.output_offset + factors @ program.row_upper[balance],
    )
