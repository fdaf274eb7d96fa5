"""The surface at noon, against the paper's procedure: a new Pyomo model for each ray and level.

    python benchmarks/surface_speed.py [CASE [STRIDE]]

The procedure gets the most rays, in steps of 8, with which its contours still miss no less of the
exact area than ours do. It is handed the linearisation and a centre for its rays, and is not asked
for a fit; our time includes all three. With a stride, only every so-manyth level is solved, and
the time is scaled to all the levels, as each model is built and solved from nothing.
"""

import sys

import numpy as np
from measuring import print_load, timed

from vppmodels import as_plant, compute_pfr, compute_surface
from vppmodels.case_studies.common.operating import linear_model
from vppmodels.case_studies.pfr.model import range_opf
from vppmodels.case_studies.pfr.model import ray as ray_block
from vppmodels.data.case.constraints import NetworkConstraints
from vppmodels.data.case.plant import Plant
from vppmodels.geometry.polygon import Polygon
from vppmodels.solvers.backends import solve


def directions(count: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def solve_ray(
    plant: Plant, linear: NetworkConstraints, centre: np.ndarray, ray: np.ndarray
) -> np.ndarray:
    model = range_opf(plant, linear)
    model.ray = ray_block(model.vpp, centre, ray)
    if not solve(model).has_solution:
        raise RuntimeError("a ray from inside the range has no solution")
    return centre + ray * model.ray.rho.value


def traced(exact: Polygon, rays: np.ndarray) -> Polygon:
    """What the rays would find, by geometry alone."""
    normals, limits = exact.halfplanes
    reach = 1 / (rays @ normals.T / (limits - normals @ exact.centre)).max(axis=1)
    return Polygon.hull(exact.centre + rays * reach[:, None])


def main(case: str = "cigre15-paper", stride: str = "1") -> None:
    plant = as_plant(case)
    ours = timed(lambda: compute_surface(plant))
    period, surface = ours.result.period, ours.result.surface
    levels = surface.levels.tolist()
    fine = compute_pfr(plant, periods=[period], confidences=levels, model="linear", tolerance=1e-6)
    exact = [fine.polygon(period, level) for level in levels]

    def missed(contours: list[Polygon], of: list[Polygon] = exact) -> float:
        return 1 - sum(c.area for c in contours) / sum(c.area for c in of)

    count = 8
    while missed([traced(c, directions(count + 8)) for c in exact]) >= missed(surface.contours):
        count += 8
    some = slice(int(stride) // 2, None, int(stride))
    models = [linear_model(plant, period, level) for level in levels[some]]
    literal = timed(
        lambda: [
            Polygon.hull([solve_ray(plant, model, c.centre, ray) for ray in directions(count)])
            for model, c in zip(models, exact[some], strict=True)
        ]
    )
    for name, run, lost in (
        ("projection and fit", ours, missed(surface.contours)),
        (f"{len(models)} levels of {count} rays", literal, missed(literal.result, exact[some])),
    ):
        area = f"{100 * lost:.3f} % of the area missed"
        print(f"{name}: {run.wall_s:.2f} s wall, {run.cpu_s:.2f} s CPU, {area}")
    whole = literal.cpu_s * len(levels) / len(models)
    print(f"all {len(levels)} levels: {whole:.0f} s CPU, ratio {whole / ours.cpu_s:.0f}")
    print_load()


if __name__ == "__main__":
    main(*sys.argv[1:])
