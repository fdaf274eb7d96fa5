import numpy as np
import pytest
from scipy.stats import norm

from support.single_bus import assert_corners, box, normal_errors, plant_of
from vppmodels import Chp, InputError, Polygon, Pv, compute_surface, sample_surface
from vppmodels.geometry.level_sets import LevelSetError, as_planes, as_slopes
from vppmodels.geometry.surface import Surface, SurfaceFit
from vppmodels.geometry.surface_fit import fit_surface

LEVELS = np.array([0.001, *np.linspace(0.05, 0.95, 19), 0.999])


def rmse(fit, surface):
    points = surface.grid(200)
    return np.sqrt(np.mean((fit(points) - surface(points)) ** 2))


def frustum(offset=(0.0, 0.0)):
    """A surface that is exactly of the form (50): three slopes and two vertical walls."""
    normals = np.array([[1, 0], [0.6, 0.8], [-0.6, 0.8], [-1, 0], [0, -1]])
    runs = np.array([0.1, 0.0, 0.05, 0.2, 0.0])
    frame = Polygon.box(-1, 1, -1, 1)
    contours = (frame.clip(normals, 0.4 - runs * level).vertices + offset for level in LEVELS)
    return Surface(LEVELS, tuple(map(Polygon, contours)))


@pytest.fixture(scope="module")
def solar():
    """P <= 1 + 0.2 z, where z is standard normal; the other three sides are certain."""
    pv = Pv(name="pv", chart=box(0, 2, -1, 1), profile="sun")
    errors = normal_errors(0.8, downward_margin=False, sun=0.1)
    return plant_of(pv, profiles={"sun": [0.5]}, uncertainty=errors)


@pytest.fixture(scope="module")
def computed(solar):
    return compute_surface(solar)


def test_the_surface_is_the_normal_distribution_function(computed):
    p = np.linspace(0.45, 0.99, 12)
    heights = computed.surface(np.column_stack([p, 0 * p]))
    np.testing.assert_allclose(heights, norm.sf((p - 1) / 0.2), atol=0.01)


def test_monte_carlo_finds_the_same_distribution(solar):
    sampled = sample_surface(solar, scenarios=400)
    p = np.array([0.6, 0.8, 0.95])
    expected = norm.sf((p - 1) / 0.2)
    misses = np.abs(sampled(np.column_stack([p, 0 * p])) - expected)
    assert np.all(misses <= 3.5 * np.sqrt(expected * (1 - expected) / 400))
    assert sampled([[0.5, 1.01], [-0.01, 0.0]]).tolist() == [0, 0]


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.83, 0.99])
def test_the_fitted_polygon_is_inside_the_range_and_fills_most_of_it(computed, confidence):
    exact = Polygon.box(0, 1 - 0.2 * norm.ppf(confidence), -1, 1)
    polygon = computed.polygon(confidence)
    assert exact.excess(polygon.vertices).max() <= 1e-7
    assert polygon.area > 0.9 * exact.area


@pytest.mark.parametrize("offset", [(0, 0), (-40, 15)])
def test_slopes_and_walls_are_recovered(offset):
    surface = frustum(offset)
    assert rmse(fit_surface(surface, 5), surface) < 0.01


def test_more_planes_follow_a_round_wall_more_closely():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    disc = Polygon.hull(np.column_stack([np.cos(angles), np.sin(angles)]))
    surface = Surface(LEVELS, tuple(disc.between(p_max=0.9 - 0.5 * level) for level in LEVELS))
    few, many = (rmse(fit_surface(surface, planes), surface) for planes in (8, 24))
    assert many < few / 2


def test_the_integrated_error_is_the_error_on_a_fine_grid():
    surface = frustum()
    slopes = np.array([[0.1, 1.4, 3.0, 4.6], [0.3, 0.42, 0.33, 0.35], [0.2, 0.05, 0.1, 0.02]])
    axis = np.linspace(-0.7, 0.7, 400)
    points = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
    on_grid = np.mean((SurfaceFit(as_planes(slopes))(points) - surface(points)) ** 2) * 1.4**2
    cell = 2 * (2 * np.pi / 240) / 20
    assert LevelSetError(surface)(slopes) * cell == pytest.approx(on_grid, rel=0.03)
    np.testing.assert_allclose(as_slopes(as_planes(slopes))[1:], slopes[1:])


@pytest.mark.parametrize("chart", [box(1, 2, -1, 1), [(1, 0), (2, 0)], [(1, 0.5)]])
def test_a_deterministic_range_of_any_shape_is_a_plateau(chart):
    result = compute_surface(plant_of(Chp(name="chp", chart=chart)))
    centre = np.mean(chart, axis=0)
    assert result.surface([centre, centre + 3]).tolist() == [1, 0]
    assert result.fit([centre, centre + 3]) == pytest.approx([1, 0], abs=1e-6)
    assert_corners(result.polygon(1.0), chart, tolerance=1e-3)


def test_sampling_needs_errors():
    with pytest.raises(InputError, match="no errors to sample"):
        sample_surface(plant_of(Chp(name="chp", chart=box(0, 1, 0, 1))))
