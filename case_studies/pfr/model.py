"""The range OPF (47)-(48) as a Pyomo model that can be changed before it is solved."""

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.blocks.common.cost import FINE_CHORDS
from vppmodels.blocks.vpp.detailed import DetailedVpp
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.data.case.bundled import CaseLike, as_plant
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.formulation import Formulation
from vppmodels.data.case.plant import Plant
from vppmodels.errors import InputError
from vppmodels.geometry.polygon import Polygon, hull_order
from vppmodels.solvers.matrix import compile_block
from vppmodels.solvers.projection import project
from vppmodels.solvers.warm import WarmSolver


def build_range_opf(
    case: CaseLike,
    period: int,
    *,
    confidence: float | None = None,
    formulation: Formulation | None = None,
) -> pyo.ConcreteModel:
    """The linear constraints of one period's range, as the block `model.vpp`.

    Add constraints of your own, and pass the model to `solve_range_opf`.
    """
    plant = as_plant(case, formulation)
    linear = linear_model(plant, plant.select([period])[0], confidence)
    return range_opf(plant, linear, chords=FINE_CHORDS)


def range_opf(plant: Plant, model: NetworkConstraints, chords: int = 1) -> pyo.ConcreteModel:
    """`build_range_opf` for a linear model that is already at hand."""
    opf = pyo.ConcreteModel()
    opf.vpp = DetailedVpp(plant=plant, models=[model], coupled=False, chords=chords)
    return opf


def solve_range_opf(
    model: pyo.ConcreteModel, *, rays: int | None = None, solver: str = "highs"
) -> tuple[Polygon, Floats]:
    """The range of a model from `build_range_opf`, and the set-points of its vertices.

    By default the range is projected. With `rays`, it is traced as in the paper, but along
    `centre + rho (cos phi, sin phi)`: rays from the origin miss a range that does not contain it.
    """
    if rays is not None and rays < 3:
        raise InputError(f"rays: {rays} cannot span a polygon; give at least 3")
    (t,) = model.vpp.periods
    set_points = model.vpp.fleet.set_points(t)
    compiled = compile_block(model, [model.vpp.p[t], model.vpp.q[t], *set_points])
    lp = WarmSolver(compiled.program, solver)
    to_pcc, pcc_offset = compiled.output_matrix[:2].toarray(), compiled.output_offset[:2]

    def support(direction: Floats) -> tuple[Floats, Floats] | None:
        result = lp.minimise(-direction @ to_pcc)
        if not result.has_solution:
            return None
        outputs = compiled.output_matrix @ result.x + compiled.output_offset
        return outputs[:2], outputs[2:]

    outline = project(support, 1e-6 if rays is None else 0.05)
    images, points = outline.images, outline.points.reshape(len(outline.images), len(set_points))
    rough = Polygon.hull(images)
    # No ray runs along a segment except by chance, so a flat range keeps its projected ends.
    if rays is not None and rough.area > 0:
        found, own_rows = [], lp.row_count
        for angle in np.linspace(0, 2 * np.pi, rays, endpoint=False):
            along = np.array([np.cos(angle), np.sin(angle)])
            across = np.array([-along[1], along[0]])
            level = across @ (rough.centre - pcc_offset)
            lp.replace_rows(own_rows, (across @ to_pcc)[None], level, level)
            found.append(support(along))
        images, points = (np.array(part) for part in zip(*filter(None, found), strict=True))
    order = hull_order(images)
    return Polygon(images[order]), points[order]
