import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, Delaunay

from support.single_bus import assert_corners
from vppmodels import Polygon

SEEDS = range(40)


def cloud(seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-3, 2)
    return size * (rng.normal(size=(rng.integers(3, 40), 2)) + rng.uniform(-50, 50, 2)), rng


@pytest.mark.parametrize("seed", SEEDS)
def test_hull_area_and_membership_agree_with_qhull(seed):
    points, rng = cloud(seed)
    polygon, reference = Polygon.hull(points), ConvexHull(points)
    assert_corners(polygon, points[reference.vertices], tolerance=0)
    assert polygon.area == pytest.approx(reference.volume)
    probes = rng.uniform(points.min(axis=0), points.max(axis=0), (300, 2))
    assert ((polygon.excess(probes) <= 0) == (Delaunay(points).find_simplex(probes) >= 0)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_repeated_and_collinear_points_leave_no_extra_vertex(seed):
    rng = np.random.default_rng(seed)
    lattice = np.vstack([rng.integers(0, 4, (30, 2)), [(0, 0), (3, 0), (0, 3)]]).astype(float)
    noisy = lattice + rng.normal(0, 1e-13, lattice.shape)
    assert_corners(Polygon.hull(noisy), lattice[ConvexHull(lattice).vertices])


@pytest.mark.parametrize("seed", SEEDS)
def test_clipping_agrees_with_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    points, normals = rng.normal(size=(12, 2)), rng.normal(size=(4, 2))
    offsets = rng.uniform(-0.8, 1.5, 4)
    clipped = Polygon.hull(points).clip(normals, offsets)
    sides = ConvexHull(points).equations
    rows, levels = np.vstack([sides[:, :2], normals]), np.append(-sides[:, 2], offsets)
    for direction in rng.normal(size=(4, 2)):
        reference = linprog(-direction, rows, levels, bounds=(None, None))
        assert clipped.is_empty == (reference.status == 2)
        if not clipped.is_empty:
            assert (clipped.vertices @ direction).max() == pytest.approx(-reference.fun, abs=1e-7)


def test_an_empty_polygon_holds_nothing():
    empty = Polygon.box(0, 1, 0, 1).between(p_min=2)
    assert empty.is_empty and empty.area == 0
    assert (empty.excess([(0, 0), (2, 0), (-5, 3)]) > 0).all()
    assert empty.between(p_max=0).is_empty


def test_a_point_holds_only_itself():
    point = Polygon.hull([(2, 3)] * 4)
    assert_corners(point, [(2, 3)])
    assert point.excess([(2, 3), (2.5, 3), (2, 1)]) == pytest.approx([0, 0.5, 2])


def test_a_segment_ends_at_its_ends():
    segment = Polygon.hull([(0, 0), (1.5, 2), (3, 4)])
    assert_corners(segment, [(0, 0), (3, 4)])
    assert segment.excess([(1.5, 2), (6, 8), (-3, -4), (4, -3)]) == pytest.approx([0, 5, 5, 5])
    assert_corners(segment.between(q_max=2), [(0, 0), (1.5, 2)])


def test_clipping_at_the_boundary_leaves_the_edge_or_corner():
    square = Polygon.box(0, 1, 0, 1)
    assert_corners(square.between(p_min=1), [(1, 0), (1, 1)])
    assert_corners(square.clip([(1, 1)], [0]), [(0, 0)])


def test_outline_is_evenly_spaced_along_the_boundary():
    expected = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]
    np.testing.assert_allclose(Polygon.box(0, 2, 0, 1).outline(6), expected)
