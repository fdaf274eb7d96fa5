"""A VPP's own misses, and the price of its called energy, in the system's chance constraints."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.systems import START, solved, unit

Z95, Z80 = norm.ppf([0.95, 0.8])
TIME = vm.Time(start=START, periods=1)


def errors(profile, deviation):
    return vm.Gmm(profiles=[profile], weights=[1], means=[[0]], covariances=[[[deviation**2]]])


#: Its load's error has a deviation of 0.1 MW, and it holds 80 % of those.
FEEDER = vm.Case(
    time=TIME,
    profiles=vm.Profiles(values={"load": [1]}),
    uncertainty=vm.Uncertainty(gmm=errors("load", 0.1), confidence=0.8),
    loads=[vm.Load(name="site", p_mw=1, profile="load")],
    ders=[vm.Chp(name="chp", p_max_mw=2, cost_per_mwh=10)],
)


def system(vpp, **keys):
    """The error of its own load has a deviation of 10 MW."""
    return vm.System(
        time=TIME,
        profiles=vm.Profiles(values={"demand": [1]}),
        uncertainty=vm.SystemUncertainty(gmm=errors("demand", 0.05), **keys),
        loads=[vm.Demand(name="d", p_mw=200, profile="demand")],
        units=[unit("coal", 600, 10, reserve_up_cost_per_mwh=9, reserve_down_cost_per_mwh=9)],
        vpps=[vm.Vpp(name="v", count=100, **vpp)],
    )


def reserves(result):
    return [result.planned.column(f"reserve_{way}_mw", "coal")[0] for way in ("up", "down")]


@pytest.mark.parametrize("known_by", ["case", "offer"])
def test_misses_that_move_with_the_systems_error_add_to_it(known_by):
    vpp = {known_by: FEEDER if known_by == "case" else vm.compute_offer(FEEDER).offer}
    found = solved(system(vpp | {"error_correlation": 1}), "passive")
    assert reserves(found) == pytest.approx([10 * Z95 + 10 * (Z95 - Z80)] * 2, rel=0.03)
    left_out = solved(system(vpp, vpp_misses=False), "passive")
    assert reserves(left_out) == pytest.approx([10 * Z95] * 2)


def test_independent_misses_against_sampling():
    own, other = 10 * np.random.default_rng(0).standard_normal((2, 400_000))
    total = other + np.sign(own) * (np.abs(own) - 10 * Z80).clip(min=0)
    found = solved(system({"case": FEEDER, "error_correlation": 0}), "passive")
    assert [np.mean(total > mw) for mw in reserves(found)] == pytest.approx([0.05] * 2, abs=0.004)


def test_an_offer_that_does_not_state_its_misses_is_warned_of(caplog):
    offer = vm.compute_offer(FEEDER).offer.model_copy(update={"misses_mw": None})
    vm.as_system(system({"offer": offer}))
    assert "does not state its misses" in caplog.text


def test_called_energy_is_paid_for_the_mean_call():
    # The mean of a normal error, cut to lie between 0 and its 95 % quantile.
    mean_call = 10 * (norm.pdf(0) - norm.pdf(Z95) + 0.05 * Z95)
    vpp = {"case": FEEDER, "reserve_down_cost_per_mwh": 9, "called_up_cost_per_mwh": 30}
    found = solved(system(vpp, vpp_misses=False), "detailed")
    assert found.delivered.costs["called_energy"] == pytest.approx(30 * mean_call, rel=2e-3)
    dear = solved(system(vpp | {"called_up_cost_per_mwh": 45}, vpp_misses=False), "detailed")
    assert reserves(dear)[0] == pytest.approx(10 * Z95)  # 45 * 0.23 is above coal's 9


def test_a_reserve_that_errors_outlast_is_warned_of_with_the_time_that_would_do():
    time = vm.Time(start=START, periods=12)
    case = vm.Case(time=time, ders=[vm.Chp(name="chp", p_max_mw=2, cost_per_mwh=10)])

    def notes(hours):
        keys = {"profiles": vm.Profiles(values={"demand": [1] * 12}), "time": time}
        keys["reserve"] = vm.Reserve(sustain_hours=hours)
        day = system(
            {"case": case, "reserve_up_cost_per_mwh": 1, "reserve_down_cost_per_mwh": 1},
            persistence=0.9,
        )
        return vm.compute_uc(day.model_copy(update=keys), scenarios=["detailed"], gap=0).notes()

    rng, error, used, short = np.random.default_rng(1), 0.0, 0.0, []
    for t in range(12):
        error = 0.9 * error + np.sqrt(1 - 0.81 * (t > 0)) * rng.standard_normal(50_000)
        used = used + (error / Z95).clip(0, 1)
        short.append((error > 0) & (error < Z95) & (used > 2))
    [note] = notes(2)
    points, hours = re.search(r"short in ([\d.]+) points.*sustain_hours = (\d+)", note).groups()
    assert float(points) == pytest.approx(100 * np.mean(short), abs=2)
    assert not notes(int(hours)) and notes(int(hours) - 1)
