import numpy as np
import pytest
from sklearn.mixture import GaussianMixture

from vppmodels.uncertainty.clustering import REGULARISATION, cluster


@pytest.mark.parametrize("criterion", ["bic", "aic"])
@pytest.mark.parametrize("profiles", [1, 3])
def test_the_components_are_those_that_scikit_learn_finds(profiles, criterion):
    sample = np.random.default_rng(profiles).standard_t(3, (300, profiles)).clip(min=-1)
    scaled = (sample - sample.mean(axis=0)) / sample.std(axis=0)
    fits = [GaussianMixture(k, reg_covar=REGULARISATION, random_state=7) for k in (1, 2, 3, 4)]
    scores = [getattr(model.fit(scaled), criterion)(scaled) for model in fits]
    chosen = fits[np.flatnonzero(np.diff([*scores, np.inf]) >= 0)[0]]
    assert chosen.n_components > 1
    assert cluster(sample, 7, 4, criterion) == pytest.approx(chosen.predict_proba(scaled), abs=1e-8)
