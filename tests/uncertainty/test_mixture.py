import pickle

import numpy as np
import pytest
from scipy.stats import norm

from vppmodels.errors import InputError
from vppmodels.uncertainty import Mixture


def scalar(weights, means, deviations):
    return Mixture(("x",), weights, np.c_[means], np.square(deviations).reshape(-1, 1, 1))


def random_mixture(rng, *, separation, point_masses=False):
    count, size = rng.integers(1, 6), rng.integers(1, 5)
    roots = rng.normal(size=(count, size, size)) * 10 ** rng.uniform(-2, 0, (count, 1, 1))
    if point_masses:
        roots[rng.random(count) < 0.5] = 0
    return Mixture(
        tuple("abcd"[:size]),
        rng.dirichlet(np.ones(count)),
        separation * rng.normal(size=(count, size)),
        roots @ roots.transpose(0, 2, 1),
    )


def reference_cdf(mixture, directions, values):
    total = np.zeros(len(directions))
    for weight, mean, cov in zip(mixture.weights, mixture.means, mixture.covariances, strict=True):
        if cov.any():
            deviation = np.sqrt(np.einsum("ni,ij,nj->n", directions, cov, directions))
            total += weight * norm.cdf(values, directions @ mean, deviation)
        else:
            total += weight * (directions @ mean <= values)
    return total


@pytest.mark.parametrize("separation", [0.1, 3, 100])
def test_quantiles_meet_their_probability(separation):
    rng = np.random.default_rng(1)
    for _ in range(100):
        mixture = random_mixture(rng, separation=separation)
        directions = rng.normal(size=(40, len(mixture.profiles)))
        wanted = np.r_[rng.uniform(0.001, 0.999, 38), 1e-7, 1 - 1e-7]
        values = mixture.quantile(directions, wanted)
        assert reference_cdf(mixture, directions, values) == pytest.approx(wanted, abs=1e-9)
        assert mixture.cdf(directions, values) == pytest.approx(wanted, abs=1e-9)


def test_with_point_masses_the_quantile_is_the_least_value_that_suffices():
    rng = np.random.default_rng(2)
    for _ in range(200):
        mixture = random_mixture(rng, separation=2, point_masses=True)
        directions = rng.normal(size=(20, len(mixture.profiles)))
        wanted = rng.uniform(0.001, 0.999, 20)
        values = mixture.quantile(directions, wanted)
        assert np.all(mixture.cdf(directions, values) >= wanted - 1e-9)
        assert np.all(reference_cdf(mixture, directions, values + 1e-13) >= wanted - 1e-9)
        assert np.all(reference_cdf(mixture, directions, values - 1e-13) <= wanted + 1e-9)


def test_hand_values():
    assert scalar([1], [2], [3]).quantile([[1], [-1], [0]], 0.975) == pytest.approx(
        [2 + 3 * 1.959963985, -2 + 3 * 1.959963985, 0]
    )
    coin = scalar([0.25, 0.75], [-1, 4], [0, 0])
    assert coin.quantile([[1]] * 3, [0.1, 0.25, 0.26]).tolist() == [-1, -1, 4]
    far_apart = scalar([0.5, 0.5], [-1000, 1000], [0.01, 0.01])
    assert far_apart.quantile([[1]] * 2, [0.25, 0.75]) == pytest.approx([-1000, 1000], abs=1e-9)


def test_errors_that_cancel_have_no_spread():
    together = Mixture(("a", "b"), [1], [[0.0, 0.0]], [[[0.09, 0.21], [0.21, 0.49]]])
    assert together.quantile([[0.7, -0.3]], 0.99).tolist() == [0]


def test_no_rows_and_no_profiles():
    assert scalar([0.5, 0.5], [0, 1], [1, 1]).quantile(np.zeros((0, 1)), 0.9).shape == (0,)
    certain = Mixture((), [1], np.zeros((1, 0)), np.zeros((1, 0, 0)))
    assert certain.quantile(np.zeros((2, 0)), 0.9).tolist() == [0, 0]
    assert certain.sample(3, np.random.default_rng(0)).shape == (3, 0)


@pytest.mark.parametrize("confidence", [0.6, 0.9, 0.99])
def test_samples_exceed_a_quantile_at_the_rate_asked(confidence):
    rng = np.random.default_rng(3)
    mixture = pickle.loads(pickle.dumps(random_mixture(rng, separation=1)))
    directions = rng.normal(size=(5, len(mixture.profiles)))
    samples = mixture.sample(100_000, rng)
    rate = (samples @ directions.T > mixture.quantile(directions, confidence)).mean(axis=0)
    sampling_error = np.sqrt(confidence * (1 - confidence) / len(samples))
    assert rate == pytest.approx(1 - confidence, abs=4 * sampling_error)
    assert samples.mean(axis=0) == pytest.approx(mixture.mean, abs=0.02)
    assert np.atleast_2d(np.cov(samples.T)) == pytest.approx(mixture.covariance, abs=0.05)


def test_every_fault_is_reported():
    with pytest.raises(InputError) as caught:
        Mixture(("a", "b"), [0.5, 0.4], [[0, 0]], [[[1, 2], [2, 1]], [[1, 0], [0.5, 1]]])
    weights, means, indefinite, asymmetric = caught.value.faults
    assert "sum to 0.9" in weights
    assert means.startswith("means")
    assert "covariances[0]: not positive semidefinite" in indefinite
    assert "covariances[1]: the matrix is not symmetric" in asymmetric


@pytest.mark.parametrize("probability", [0, 1, 80, np.nan])
def test_probability_out_of_range(probability):
    with pytest.raises(InputError, match="between 0 and 1"):
        scalar([1], [0], [1]).quantile([[1]], probability)
