"""Margins under each error model, and from DERs that are no renewables."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.single_bus import normal_errors, plant_of
from support.spur import spur
from vppmodels.uncertainty import Empirical
from vppmodels.validators.dispatch import DispatchValidator

ROOF = vm.Pv(name="roof", p_max_mw=1, profile="sun")
ENGINE = vm.Chp(name="engine", p_max_mw=2)


def most(plant, **options):
    return vm.compute_pfr(plant, **options).polygon(0).p_range[1]


def test_an_empirical_quantile_is_that_of_numpy():
    rng = np.random.default_rng(1)
    errors, directions = rng.standard_t(2, (100, 3)), rng.normal(size=(5, 3))
    levels = [0.001, 0.25, 0.5, 0.905, 0.999]
    pairs = zip(directions, levels, strict=True)
    expected = [np.quantile(errors @ a, level, method="inverted_cdf") for a, level in pairs]
    assert Empirical(("a", "b", "c"), errors).quantile(directions, levels) == pytest.approx(
        expected
    )


def test_moment_margins_are_cantellis():
    errors = normal_errors(0.9, sun=0.05).model_copy(update={"margins": "moment"})
    assert most(plant_of(ROOF, profiles={"sun": [0.6]}, uncertainty=errors)) == pytest.approx(0.45)


def test_empirical_margins_come_from_the_history_itself():
    times = pd.date_range("2024-04-01", periods=60, freq="D", tz="UTC")
    errors = np.random.default_rng(0).permutation(np.linspace(-0.3, 0.29, 60))
    history = pd.DataFrame({"sun_forecast": 0.6, "sun_actual": 0.6 + errors}, index=times)
    uncertainty = vm.Uncertainty(history=history, holdout=0, confidence=0.9, margins="empirical")
    plant = plant_of(ROOF, profiles={"sun": [0.6]}, uncertainty=uncertainty)
    assert most(plant) == pytest.approx(0.6 + np.sort(errors)[6])
    with pytest.raises(ValueError, match="'empirical' needs a history"):
        vm.Uncertainty(gmm=normal_errors(0.9, sun=0.1).gmm, margins="empirical")


def test_a_limit_that_binds_only_under_another_distribution_is_kept(tmp_path):
    engine = vm.Chp(name="engine", bus="end", chart=[(0, 0), (2, 0)])
    normal = normal_errors(0.99, downward_margin=False, load=0.2)
    tables = {"network": spur(tmp_path, v_max_pu=1.05), "profiles": {"load": [1.0]}}
    plant = plant_of(engine, uncertainty=normal.model_copy(update={"margins": "moment"}), **tables)
    assert len(vm.linear_models(plant_of(engine, uncertainty=normal, **tables))[0].bounds) == 3
    (model,) = vm.linear_models(plant)
    assert "upper voltage limit" in model.row_name(plant, 3)
    x = np.repeat([[2 / 3, 0]], 3, axis=1)
    assert "voltage high" in {one.limit for one in DispatchValidator(plant).violations(x)}


class Reservoir(vm.Der):
    kind: str = "reservoir"

    @property
    def profile_names(self):
        return ("own",)

    @property
    def error_profile(self):
        return "own"


@vm.register_der(Reservoir)
class ReservoirBlockData(vm.DerData):
    @classmethod
    def energy_store(cls, der, horizon):
        inflow, ones = 0.7 * horizon.hours * horizon.profile("own"), np.ones(len(horizon))
        return vm.Store(5.0, 0 * ones, 10 * ones, inflow=inflow)


COOLER = {"indoor_min_c": 20, "indoor_max_c": 26, "indoor_initial_c": 24, "outdoor_c": 25}
COOLER |= {"outdoor_swing_c": 8, "time_constant_hours": 4, "kelvin_per_mwh": 5}
UNCERTAIN = {
    "load": (vm.CurtailableLoad(name="x", demand_mw=0.8, profile="own"), 0.8),
    "cooler": (vm.Hvac(name="x", demand_mw=1, profile="own", **COOLER), 8 / (4 * 5)),
    "inflow": (Reservoir(name="x", p_max_mw=3), 0.7),
}


@pytest.mark.parametrize("name", UNCERTAIN)
def test_the_error_of_a_load_kind_or_an_inflow_reaches_the_margins(name):
    (der, mw_per_unit), tables = UNCERTAIN[name], {"profiles": {"own": [0.5]}, "step_minutes": 30}
    certain = vm.compute_pfr(plant_of(der, ENGINE, **tables)).polygon(0).p_range
    plant = plant_of(der, ENGINE, uncertainty=normal_errors(0.9, own=0.1), **tables)
    margin = norm.ppf(0.9) * 0.1 * mw_per_unit
    found = vm.compute_pfr(plant).polygon(0).p_range
    assert found == pytest.approx((certain[0] + margin, certain[1] - margin))
