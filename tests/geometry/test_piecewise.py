from itertools import combinations

import numpy as np
import pytest

from vppmodels.geometry.piecewise import MaxAffine, corners, fit_curve, goodness, refine_planes


def broken_line(knots, slopes):
    heights = np.append(0.0, np.cumsum(np.diff(knots) * slopes))
    return lambda x: np.interp(x, knots, heights)


@pytest.mark.parametrize("seed", range(40))
def test_a_broken_line_is_recovered_with_its_corners_between_the_samples(seed):
    rng = np.random.default_rng(seed)
    pieces = int(rng.integers(1, 6))
    knots = rng.uniform(-100, 100) + np.append(0, rng.uniform(0.4, 1, pieces).cumsum())
    true = broken_line(knots, rng.uniform(3, 40, pieces).cumsum() - 30)
    x = np.linspace(knots[0], knots[-1], 41)
    fit = fit_curve(x, true(x), 5)
    np.testing.assert_allclose(corners(fit, x[0], x[-1]), knots, atol=1e-6)
    np.testing.assert_allclose(fit(knots), true(knots), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_fit_is_as_good_as_the_best_partition_found_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    x = np.linspace(-1, 2, 14)
    y = broken_line(x, rng.exponential(1, 13).cumsum() ** 2)(x)

    def error(cuts):
        lines = [np.polyfit(*run.T, 1) for run in np.split(np.column_stack([x, y]), cuts)]
        return np.mean((MaxAffine(np.array(lines))(x) - y) ** 2)

    best = min(error(cuts) for cuts in combinations(range(2, 13), 2) if cuts[1] - cuts[0] > 1)
    assert np.mean((fit_curve(x, y, 3)(x) - y) ** 2) <= best * (1 + 1e-6)


@pytest.mark.parametrize("segments", [1, 2, 5, 8])
def test_a_parabola_has_the_error_of_equal_least_squares_pieces(segments):
    x = np.linspace(0, 1, 400)
    rmse, _ = goodness(fit_curve(x, x**2, segments)(x), x**2)
    assert rmse == pytest.approx(segments**-2 / np.sqrt(180), rel=0.01)


@pytest.mark.parametrize("y", [[3.0], [3.0, 5.0], [3.0, 1.0, 5.0], [2.0, 2.0, 2.0, 2.0]])
def test_few_samples_and_constants_are_met_exactly(y):
    x = np.arange(len(y), dtype=float)
    fit = fit_curve(x, np.array(y), 5)
    assert goodness(fit(x), np.array(y)) == pytest.approx((0, 1), abs=1e-7)


def test_planes_in_two_dimensions_are_recovered_from_a_rough_start():
    rng = np.random.default_rng(0)
    true = np.array([[1.0, 0, 0], [-1, 1, 0.2], [0, -2, -0.1]])
    points = rng.uniform(-1, 1, (500, 2))
    fit, error = refine_planes(true + rng.normal(0, 0.2, (3, 3)), points, MaxAffine(true)(points))
    np.testing.assert_allclose(fit.planes, true, atol=1e-6)
    assert error < 1e-12


def test_corners_leave_out_planes_that_are_never_greatest():
    curve = MaxAffine(np.array([[-1.0, 0], [0, -5], [2, -3], [2, -3], [9, -100]]))
    assert corners(curve, -1, 4) == pytest.approx([-1, 1, 4])


def test_goodness_by_hand():
    assert goodness(np.array([1.0, 3.0]), np.array([0.0, 4.0])) == pytest.approx((1, 0.75))


@pytest.mark.parametrize("seed", range(10))
def test_points_on_one_line_do_not_make_the_fit_singular(seed):
    rng = np.random.default_rng(seed)
    along = np.linspace(-1, 1, 300)
    points, start = np.column_stack([along, along]), rng.normal(size=(8, 3))
    first = np.mean((MaxAffine(start)(points) - np.exp(3 * along)) ** 2)
    assert refine_planes(start, points, np.exp(3 * along))[1] < first / 5
