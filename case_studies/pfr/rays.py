"""Solves a range OPF that a user may have changed: by projection, or along the paper's rays."""

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.case_studies.pfr.model import ray
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon, hull_order
from vppmodels.solvers.lazy import LazySolver, hold_back
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.projection import project

# Parts of the range's width: for the range itself, and for no more than a point inside it.
_EXACT, _ROUGH = 1e-6, 0.05


def solve_range_opf(
    model: pyo.ConcreteModel, *, rays: int | None = None, solver: str = "highs"
) -> tuple[Polygon, Floats]:
    """The range of a model from `build_range_opf`, and the set-points of its vertices.

    By default the range is projected. With `rays`, it is traced as in the paper, from its centre.
    """
    if rays is not None and rays < 3:
        raise InputError(f"rays: {rays} cannot span a polygon; give at least 3")
    vpp, (t,) = model.vpp, model.vpp.periods
    compiled = compile_block(model, [vpp.p[t], vpp.q[t], *vpp.fleet.set_points(t)])
    outputs, offset = compiled.output_matrix.toarray(), compiled.output_offset
    program, limits = hold_back(compiled.program, compiled.lazy)
    lp = LazySolver(program, [limits], solver)

    def farthest(cost: Floats) -> tuple[Floats, Floats] | None:
        if not (result := lp.minimise(cost)).has_solution:
            return None
        values = outputs @ result.x[: outputs.shape[1]] + offset
        return values[:2], values[2:]

    outline = project(lambda along: farthest(-along @ outputs[:2]), _ROUGH if rays else _EXACT)
    images, points = outline.images, outline.points.reshape(len(outline.images), len(offset) - 2)
    # No ray runs along a segment except by chance, so a flat range keeps its projected ends.
    if rays is not None and (rough := Polygon.hull(images)).area > 0:
        found = []
        for angle in np.linspace(0, 2 * np.pi, rays, endpoint=False):
            block = ray(vpp, rough.centre, np.array([np.cos(angle), np.sin(angle)]))
            both = compile_block(block, [block.farthest.expr], after=compiled)
            lp.replace(hold_back(both.program, both.lazy)[0], [limits])
            found.append(farthest(-both.output_matrix.toarray()[0]))
        images, points = (np.array(part) for part in zip(*filter(None, found), strict=True))
    order = hull_order(images)
    return Polygon(images[order]), points[order]
