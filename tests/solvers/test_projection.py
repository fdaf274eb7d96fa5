import numpy as np
import pytest

from vppmodels.geometry.polygon import Polygon
from vppmodels.solvers.projection import project


@pytest.mark.parametrize("seed", range(12))
def test_unchecked_edges_save_solves_and_keep_the_stated_error(seed):
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, (3, 20, 400)[seed % 3])
    points = np.column_stack([np.cos(angles), np.sin(angles)]) @ rng.normal(size=(2, 2)) + 50
    width, asked = np.ptp(points, axis=0).max(), []

    def support(direction):
        asked.append(direction)
        best = points[(points @ direction).argmax()]
        return best, best

    solves = []
    for unchecked in (0.0, 0.002):
        asked.clear()
        found = project(support, 0.001, unchecked)
        truly = Polygon.hull(found.images).excess(points).max()
        assert truly - 1e-9 <= found.error <= max(0.001, unchecked) * width
        solves.append(len(asked))
    assert solves[1] <= solves[0] * (0.75 if len(points) == 400 else 1)
