import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.site import made_history, site
from vppmodels.uncertainty import fit_errors

PV = tuple(made_history(1)["pv_forecast"])


def paths_of(uncertainty, count=4000, **keys):
    plant = vm.as_plant(site(uncertainty, start="2022-06-09", **keys))
    return plant, vm.error_paths(plant, count, np.random.default_rng(1))


@pytest.mark.parametrize("persistence", [0.3, 0.9])
def test_paths_have_the_dependence_of_the_history(persistence):
    history = made_history(100, persistence=persistence)
    history["load_actual"] -= 0.3 * (history["pv_actual"] - history["pv_forecast"])
    _, paths = paths_of(vm.Uncertainty(history=history, holdout=0, max_components=1), pv=PV)
    night = np.mean([np.corrcoef(paths[:, t, 1], paths[:, t + 1, 1])[0, 1] for t in range(4)])
    assert night == pytest.approx(persistence, abs=0.1)
    assert np.corrcoef(paths[:, 12].T)[0, 1] == pytest.approx(-np.sqrt(0.5), abs=0.12)


def test_paths_of_a_gmm_keep_its_modes_and_have_the_stated_persistence(caplog):
    modes = {"weights": [0.8, 0.2], "means": [[0.05], [-0.2]], "covariances": [[[1e-4]]] * 2}
    gmm = vm.Gmm(profiles=["load"], **modes)
    _, paths = paths_of(vm.Uncertainty(gmm=gmm, persistence=1.0))
    assert (paths[:, 20] < -0.1).mean() == pytest.approx(0.2, abs=0.02)
    assert np.ptp(paths, axis=1).max() < 1e-12
    _, paths = paths_of(vm.Uncertainty(gmm=gmm, persistence=0.0))
    assert abs(np.corrcoef(paths[:, 3, 0], paths[:, 4, 0])[0, 1]) < 0.05
    assert not caplog.text
    paths_of(vm.Uncertainty(gmm=gmm))
    assert "state their persistence" in caplog.text


def test_the_fit_follows_a_bias_and_a_spread_that_came_lately():
    history = made_history(120, persistence=0.0)
    errors = history["load_actual"].iloc[-20 * 24 :] - 0.6
    history.loc[errors.index, "load_actual"] = 0.6 + 0.06 + 2 * errors
    forecast = pd.DataFrame({"load": 0.6}, history.index[-24:] + pd.Timedelta(days=1))
    true = 0.06 + 0.06 * norm.ppf(0.9)
    fits = (fit_errors(history, forecast, max_components=1, drift_days=days) for days in (0, 60))
    old, new = (np.mean([one.quantile([[1]], 0.9) for one in fit]) for fit in fits)
    assert abs(new - true) < abs(old - true) / 2


def test_a_history_of_nights_is_doubted_for_noon(caplog):
    history = made_history(40).between_time("21:00", "03:00")
    vm.as_plant(
        site(vm.Uncertainty(history=history), start="2022-04-10T12:00", pv=[0.5], load=[0.6])
    )
    assert "not to be trusted" in caplog.text
