"""A max-min problem as one MILP, once its inner LP is dualized.

The dual objective is `base(y) + slope(y) @ u`, for multipliers `y` and the outer point `u`.
The two forms differ in how they make the product linear. docs/time-coupling.md derives the
constants.
"""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from vppmodels.solvers.alternating import Witness
from vppmodels.solvers.dual import Dual
from vppmodels.solvers.polytope import FLAT, Polytope
from vppmodels.solvers.program import Vector


def exact_milp(dual: Dual, outer: list[VarData], polytope: Polytope, slopes: Vector) -> Any:
    """The MILP whose optimum is the max-min value.

    At an optimum `u` maximises `slope @ u` over the polytope, so `slope` is a combination, with
    weights `weight`, of the normals of the faces that bind. By LP duality the product then equals
    `slope @ centre + slack @ weight`. The binary `binds` says which faces may carry weight.
    `slopes` holds the least and the greatest value of each slope.
    """
    model = _common_part("exact", dual, outer, polytope, slopes)
    faces = polytope.faces
    model.faces = pyo.Set(initialize=range(len(faces.slack)))
    limits = _weight_limits(polytope, slopes).tolist()
    model.big_m = pyo.Param(model.faces, initialize=dict(enumerate(limits)))
    model.weight = pyo.Var(model.faces, domain=pyo.NonNegativeReals)
    model.free_weight = pyo.Var(range(len(faces.equalities)))
    model.binds = pyo.Var(model.faces, domain=pyo.Binary)
    weights = [*model.weight.values(), *model.free_weight.values()]
    normals = np.vstack([faces.normals, faces.equalities])
    model.combination = _rows(
        model.slope[j] == _dot(normals[:, j], weights) for j in model.coordinates
    )
    model.weight_if_binding = _rows(
        model.weight[i] <= model.big_m[i] * model.binds[i] for i in model.faces
    )
    model.tight_if_binding = _rows(
        faces.slack[i] - _dot(faces.normals[i], model.offset.values())
        <= faces.width[i] * (1 - model.binds[i])
        for i in model.faces
    )
    model.duality = pyo.Constraint(
        expr=sum(model.product.values()) == _dot(faces.slack, model.weight.values())
    )
    _add_envelopes(model)
    _add_vertex_cuts(model, polytope)
    return model


def sign_milp(dual: Dual, outer: list[VarData], polytope: Polytope, slopes: Vector) -> Any:
    """The MILP in which each slope is its least value, zero, or its greatest value.

    That is a restriction: its optimum is a lower bound on the max-min value, and may be less.
    Each `offset` is split into three `part`s, of which only the chosen `level`'s is not zero.
    """
    model = _common_part("sign", dual, outer, polytope, slopes)
    model.levels = pyo.Set(initialize=range(3))
    model.level = pyo.Var(model.coordinates, model.levels, domain=pyo.Binary)
    _mix_levels(model, model.level)
    return model


def start_exact(model: Any, polytope: Polytope, witness: Witness) -> None:
    """Set the binaries of the exact MILP to the faces that carry the witness's slope."""
    faces = polytope.faces
    vertex = polytope.furthest(witness.slope).x
    binding = faces.slack - faces.normals @ (vertex - faces.centre) <= FLAT
    model.binds.set_values(dict(enumerate(binding.astype(int).tolist())))
    for j in model.coordinates:
        model.rises[j].value = int(witness.slope[j] > _levels(model.slope[j])[1])


def start_sign(model: Any, witness: Witness) -> None:
    """Set the binaries of the sign MILP to the levels nearest to the witness's slope."""
    for j in model.coordinates:
        nearest = np.abs(_levels(model.slope[j]) - witness.slope[j]).argmin()
        for k in model.levels:
            model.level[j, k].value = int(k == nearest)


def _common_part(
    name: str, dual: Dual, outer: list[VarData], polytope: Polytope, slopes: Vector
) -> Any:
    """The dual, the point `u = centre + offset`, and `product`, which stands for slope x offset."""
    faces = polytope.faces
    model = pyo.ConcreteModel(name=name)
    model.dual = dual.model
    model.dual.del_component("objective")
    model.coordinates = pyo.Set(initialize=range(len(outer)))
    model.offset = _bounded(model.coordinates, polytope.ranges[:, : len(outer)] - faces.centre)
    model.slope = _bounded(model.coordinates, slopes)
    model.product = pyo.Var(model.coordinates)
    centre, offset = faces.centre.tolist(), list(model.offset.values())
    model.point = pyo.Expression(
        model.coordinates, initialize=dict(enumerate(np.add(centre, offset)))
    )
    model.inside = _rows(
        _dot(normal, offset) <= slack
        for normal, slack in zip(faces.normals, faces.slack.tolist(), strict=True)
    )
    model.flat = _rows(_dot(normal, offset) == 0 for normal in faces.equalities if normal.any())
    base, slope = _split(dual, outer)
    model.slope_of_dual = _rows(model.slope[j] == slope[j] for j in model.coordinates)
    model.inner_value = pyo.Objective(
        expr=base + _dot(faces.centre, model.slope.values()) + sum(model.product.values()),
        sense=pyo.maximize,
    )
    return model


def _split(dual: Dual, outer: list[VarData]) -> tuple[Any, list[Any]]:
    """The dual objective as a part without outer variables, and the factor of each."""
    base, slope = [], ComponentMap((variable, []) for variable in outer)
    for side, multiplier in [*dual.terms, (dual.constant, 1)]:
        form = generate_standard_repn(side)
        base.append(form.constant * multiplier)
        for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
            slope[variable].append(coefficient * multiplier)
    return pyo.quicksum(base), [pyo.quicksum(slope[variable]) for variable in outer]


def _weight_limits(polytope: Polytope, slopes: Vector) -> Vector:
    """Bound each weight by `max slope @ (u - v) / slack(v)`, for the best of some points `v`."""
    faces = polytope.faces
    size = len(faces.centre)
    points = np.vstack([faces.centre, polytope.extremes.reshape(-1, size)])
    distances = polytope.ranges[:, None, :size] - points
    gains = (slopes[:, None, None, :] * distances).max(axis=(0, 1)).sum(axis=1)
    slack = faces.slack[:, None] - faces.normals @ (points - faces.centre).T
    usable = slack > faces.width[:, None] / 100
    limits: Vector = np.where(usable, gains / np.where(usable, slack, 1), np.inf).min(axis=1)
    return limits


def _add_envelopes(model: Any) -> None:
    """Bound each product by its convex hull, for the sign of the slope that `rises` chooses.

    The slope is a mean of its least value, the one nearest zero, and its greatest value, and each
    `share` of those has its `part` of the offset. That cuts off no solution of the max-min problem.
    """
    model.levels = pyo.Set(initialize=range(3))
    model.rises = pyo.Var(model.coordinates, domain=pyo.Binary)
    model.share = pyo.Var(model.coordinates, model.levels, bounds=(0, 1))
    _mix_levels(model, model.share)
    for j in model.coordinates:
        model.choice.add(model.share[j, 0] <= 1 - model.rises[j])
        model.choice.add(model.share[j, 2] <= model.rises[j])


def _mix_levels(model: Any, shares: Any) -> None:
    model.part = pyo.Var(model.coordinates, model.levels)
    model.choice = pyo.ConstraintList()
    for j in model.coordinates:
        values = _levels(model.slope[j])
        own, parts = ([var[j, k] for k in model.levels] for var in (shares, model.part))
        model.choice.add(sum(own) == 1)
        model.choice.add(model.slope[j] == _dot(values, own))
        model.choice.add(model.offset[j] == sum(parts))
        model.choice.add(model.product[j] == _dot(values, parts))
        for share, part in zip(own, parts, strict=True):
            model.choice.add(part >= model.offset[j].lb * share)
            model.choice.add(part <= model.offset[j].ub * share)


def _add_vertex_cuts(model: Any, polytope: Polytope) -> None:
    """A convex function is greatest at a vertex, and opposite faces never bind together."""
    faces = polytope.faces
    pinned = np.linalg.matrix_rank(faces.equalities) if faces.equalities.size else 0
    if model.faces:
        model.vertex = pyo.Constraint(expr=sum(model.binds.values()) >= len(faces.centre) - pinned)
    model.opposite = _rows(
        model.binds[i] + model.binds[k] <= 1
        for i, k in combinations(model.faces, 2)
        if faces.row[i] == faces.row[k]
    )


def _levels(slope: VarData) -> Vector:
    return np.array([slope.lb, np.clip(0.0, slope.lb, slope.ub), slope.ub])


def _bounded(index: Any, bounds: Vector) -> Any:
    return pyo.Var(index, bounds=dict(enumerate(map(tuple, bounds.T.tolist()))))


def _rows(expressions: Iterable[Any]) -> Any:
    rows = dict(enumerate(expressions))
    return pyo.Constraint(list(rows), rule=rows)


def _dot(coefficients: Vector, variables: Iterable[Any]) -> Any:
    pairs = zip(coefficients.tolist(), variables, strict=True)
    return pyo.quicksum(coefficient * variable for coefficient, variable in pairs if coefficient)
