"""A VPP's own misses, and the price of its called energy, in the system's chance constraints."""

import numpy as np
import pytest
from scipy.stats import norm

import vppmodels as vm
from support.systems import START, solved, unit
from vppmodels.data.system.credit import credit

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


def test_against_an_error_that_lasts_all_day_a_short_reserve_counts_little():
    lasting = np.repeat(norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None], 12, axis=1)
    brief = np.random.default_rng(0).standard_normal(lasting.shape)
    # It would take 12 / 2 MW to replace 1 MW in every period; the first ones are covered anyway.
    assert 2 / 12 < credit(lasting, 0.05, 2) < 0.5 < credit(brief, 0.05, 2) < credit(brief, 0.05, 6)


def test_reserve_that_lasts_two_hours_keeps_the_confidence_over_a_day():
    time = vm.Time(start=START, periods=12)
    case = vm.Case(time=time, ders=[vm.Chp(name="chp", p_max_mw=2, cost_per_mwh=10)])
    keys = {"reserve_up_cost_per_mwh": 0.1, "reserve_down_cost_per_mwh": 0.1}
    day = system({"case": case} | keys, persistence=0.9).model_copy(
        update={
            "time": time,
            "profiles": vm.Profiles(values={"demand": [1] * 12}),
            "reserve": vm.Reserve(sustain_hours=2),
        }
    )
    held = solved(day, "detailed").planned.reserve_up_mw
    assert held["coal"].max() < 1e-6
    rng, error, used, short = np.random.default_rng(1), 0.0, 0.0, []
    for t, mw in enumerate(held["v"]):
        error = 0.9 * error + np.sqrt(1 - 0.81 * (t > 0)) * 10 * rng.standard_normal(50_000)
        used = used + (error / mw).clip(0, 1)
        short.append((error > mw) | ((error > 0) & (used > 2)))
    assert 0.035 < np.mean(short) < 0.06
