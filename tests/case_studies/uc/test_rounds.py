"""Price rounds close the gap between the offer and the detailed model, and bound what is left."""

import pytest

import vppmodels as vm
from support.systems import battery, small_case, windy_triangle


@pytest.fixture(scope="module")
def system():
    """Unlike DERs in a single virtual unit."""
    ders = [
        vm.Chp(name="cheap", p_max_mw=1, cost_per_mwh=15, ramp_mw_per_hour=0.4),
        vm.Chp(name="dear", p_max_mw=2, cost_per_mwh=45),
        battery("short", 1.5, 1),
        battery("long", 0.4, 3, charge_efficiency=0.9),
    ]
    prices = {"reserve_up_cost_per_mwh": 1, "called_up_cost_per_mwh": 4}
    vpp = vm.Vpp(name="v", bus="3", count=15, case=small_case(*ders), offer_units=1, **prices)
    return vm.as_system(windy_triangle(vpps=[vpp], reserve={"sustain_hours": 1}))


@pytest.mark.parametrize("keys", [{}, {"method": "two-stage", "paths": 3}])
def test_rounds_approach_the_detailed_optimum_from_both_sides(system, keys, tmp_path):
    result = vm.compute_uc(system, scenarios=["offer", "detailed"], gap=1e-6, rounds=3, **keys)
    offer, best = result.scenarios["offer"], result.scenarios["detailed"].true_cost
    lost = offer.rounds["cost"][0] - best
    assert lost > 1e-3 * best and offer.violations.empty and not offer.undelivered_mwh
    assert -0.01 * lost < offer.true_cost - best < 0.03 * lost
    assert best - 0.2 * lost < offer.detailed_bound <= best + 0.01 * lost
    result.save(tmp_path)
    assert "Price rounds" in (tmp_path / "report.html").read_text(encoding="utf-8")
