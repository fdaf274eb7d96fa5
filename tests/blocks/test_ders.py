import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

from support.single_bus import box
from vppmodels import (
    Chp,
    CurtailableLoad,
    Ev,
    Horizon,
    Hvac,
    InputError,
    Pv,
    ShiftableLoad,
    Storage,
    Wind,
    der_block,
)
from vppmodels.data.ders.kinds import BUILT_IN
from vppmodels.solvers.backends import solve
from vppmodels.testing import check_der, check_step_length

SHAPE = {"shape": [0.0, 0.3, 0.9, 1.0, 0.6, 0.2]}
DAY = Horizon.of(6, 0.5, SHAPE)
BUILDING = {"name": "x", "demand_mw": 0.4, "time_constant_hours": 2.5, "kelvin_per_mwh": 40}
BUILDING |= {"indoor_min_c": 22, "indoor_max_c": 28, "indoor_initial_c": 25}
EXAMPLES = [
    Chp(name="x", p_min_mw=0.2, p_max_mw=1, ramp_mw_per_hour=0.4, cost_per_mw2h=9, cost_per_hour=2),
    Pv(name="x", p_max_mw=1, profile="shape", power_factor_min=0.9, phases=["a", "c"]),
    Wind(name="x", p_max_mw=2, profile="shape", phases=["ab", "bc", "ca"], balanced=False),
    Storage(
        name="x",
        p_max_mw=1,
        e_max_mwh=1.2,
        e_initial_mwh=0.5,
        e_final_mwh=0.4,
        self_discharge_per_hour=0.02,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        charge_cost_per_mwh=2,
        discharge_cost_per_mwh=5,
    ),
    CurtailableLoad(
        name="x", demand_mw=2, profile="shape", curtailable_share=0.4, curtailment_cost_per_mwh=90
    ),
    ShiftableLoad(name="x", demand_mw=2, profile="shape", shiftable_share=0.5, shift_max_mwh=0.4),
    Hvac(**BUILDING, outdoor_c=29, outdoor_swing_c=6, profile="shape", power_factor=0.95),
    Hvac(**BUILDING, outdoor_c=5, mode="heating"),
    Ev(
        name="x",
        p_min_mw=-1,
        p_max_mw=0.5,
        e_max_mwh=2,
        e_initial_mwh=0.5,
        e_final_mwh=1,
        arrival_hour=0.7,
        departure_hour=2.5,
    ),
]


def best_output(der, horizon, prices, *, solver="highs", **options):
    """The total output of greatest profit, and that profit."""
    model = pyo.ConcreteModel()
    block = model.der = der_block(der, horizon, **options)
    profit = sum(price * block.total_p[t] - block.cost[t] for t, price in enumerate(prices))
    model.profit = pyo.Objective(expr=horizon.hours * profit, sense=pyo.maximize)
    result = solve(model, solver, time_limit=10)
    assert result.status == "optimal"
    return np.array([pyo.value(p) for p in block.total_p.values()]), result.objective


def test_every_built_in_kind_has_an_example():
    assert {type(der) for der in EXAMPLES} == set(BUILT_IN)


@pytest.mark.parametrize("der", EXAMPLES, ids=lambda der: der.kind)
def test_every_built_in_block_passes_the_users_checks(der):
    check_der(der, DAY)
    # A temperature band is kept only at the ends of periods, so a long step has more room.
    check_step_length(der, Horizon.of(6, 0.1, SHAPE) if der.kind == "hvac" else DAY)


@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip"])
def test_a_chp_runs_where_its_marginal_cost_meets_the_price(solver):
    chp = Chp(name="x", p_min_mw=1, p_max_mw=4, cost_per_mw2h=5, cost_per_mwh=10, cost_per_hour=3)
    p, profit = best_output(chp, Horizon.of(3), [0, 30, 100], solver=solver)
    assert p == pytest.approx([1, 2, 4], abs=1e-3)
    assert profit == pytest.approx(-18 + 17 + 277, abs=1e-4)


def test_chords_overstate_a_cost_by_no_more_than_their_sag():
    chp = Chp(name="x", p_max_mw=4, cost_per_mw2h=5)
    assert best_output(chp, Horizon.of(1), [15])[1] == pytest.approx(11.25, abs=1e-5)
    assert best_output(chp, Horizon.of(1), [15], chords=4)[1] == pytest.approx(11.25 - 5 / 4)
    exact = best_output(chp, Horizon.of(1), [15], chords=4, around=np.array([1.5]))
    assert exact[1] == pytest.approx(11.25)


@pytest.mark.parametrize("hours", [1.0, 0.5, 0.25])
def test_a_ramp_is_per_hour_and_starts_from_the_initial_output(hours):
    count = round(2 / hours)
    keys = {"name": "x", "p_max_mw": 1, "ramp_mw_per_hour": 0.3}
    p, _ = best_output(Chp(**keys, p_initial_mw=0.1), Horizon.of(count, hours), [1] * count)
    assert p == pytest.approx(0.1 + 0.3 * hours * np.arange(1, count + 1))
    assert best_output(Chp(**keys), Horizon.of(count, hours), [1] * count)[0] == pytest.approx(1)


@pytest.mark.parametrize("hours", [1.0, 0.5, 0.25])
def test_self_discharge_does_not_depend_on_the_step(hours):
    battery = Storage(
        name="x", p_min_mw=0, p_max_mw=9, e_max_mwh=1, e_initial_mwh=1, self_discharge_per_hour=0.1
    )
    count = round(3 / hours)
    _, sold = best_output(battery, Horizon.of(count, hours), [0] * (count - 1) + [1])
    assert sold == pytest.approx(0.9**3)


def test_a_battery_pays_both_losses_and_its_wear():
    battery = EXAMPLES[3].model_copy(
        update={"e_initial_mwh": 0, "e_final_mwh": None, "self_discharge_per_hour": 0}
    )
    p, profit = best_output(battery, Horizon.of(2), [10, 100])
    assert p == pytest.approx([-1, 0.72])
    assert profit == pytest.approx(-12 + 0.72 * 95)


def test_a_full_battery_cannot_burn_energy_at_a_negative_price():
    battery = Storage(name="x", p_max_mw=1, e_max_mwh=1, e_initial_mwh=0.9, charge_efficiency=0.5)
    assert best_output(battery, Horizon.of(1), [-50])[0] == pytest.approx([-0.2])


@pytest.mark.parametrize(("balanced", "spread"), [(True, 0), (False, 1)])
def test_phases_move_alone_only_within_their_part_of_the_chart(balanced, spread):
    chp = Chp(name="x", chart=box(0, 3, -1, 1), phases=["a", "b", "c"], balanced=balanced)
    model = pyo.ConcreteModel()
    model.der = der_block(chp, Horizon.of(1))
    model.spread = pyo.Objective(expr=model.der.p["b", 0] - model.der.p["a", 0])
    assert solve(model).objective == pytest.approx(-spread)


def test_a_load_is_shed_only_above_its_price_and_only_by_its_share():
    p, profit = best_output(EXAMPLES[4], Horizon.of(2, 1, {"shape": [1, 0.5]}), [50, 200])
    assert p == pytest.approx([-2, -0.6])
    assert profit == pytest.approx(-100 - 120 - 0.4 * 90)


def test_a_load_shifts_to_cheap_hours_and_keeps_its_energy():
    load = ShiftableLoad(name="x", demand_mw=1, shiftable_share=0.5, shift_max_mwh=0.7)
    p, _ = best_output(load, Horizon.of(4), [1, 2, 9, 8])
    assert p == pytest.approx([-1.5, -1.2, -0.5, -0.8])


def test_a_profile_above_a_loads_rating_is_refused_until_the_rating_is_given():
    horizon, keys = Horizon.of(2, 1, {"shape": [1, 1.2]}), {"demand_mw": 1, "profile": "shape"}
    with pytest.raises(InputError, match=r"'x': demand_mw: .*1\.2 MW in period 1.*p_min_mw"):
        CurtailableLoad(name="x", **keys).power_limits(horizon)
    least, _ = CurtailableLoad(name="x", p_min_mw=-1.5, **keys).power_limits(horizon)
    assert least == pytest.approx([-1, -1.2])


@pytest.mark.parametrize(("mode", "outdoor", "sign"), [("cooling", 33, -1), ("heating", 10, 1)])
def test_an_integrated_building_stays_in_its_band_and_uses_all_of_it(mode, outdoor, sign):
    hvac = Hvac(**BUILDING, mode=mode, outdoor_c=outdoor)
    p, _ = best_output(hvac, DAY, [-1, -1, 50, 50, 50, 50])
    temperatures = [25.0]
    for output in p:

        def warming(_, indoor, output=output):
            return (outdoor - indoor) / 2.5 - sign * 40 * output

        temperatures.append(solve_ivp(warming, (0, 0.5), temperatures[-1:], rtol=1e-10).y[0, -1])
    assert (min(temperatures), max(temperatures)) == pytest.approx((22, 28), abs=1e-4)
    assert hvac.indoor_temperature(p, DAY) == pytest.approx(temperatures[1:], abs=1e-4)


def test_holding_a_temperature_takes_the_steady_state_power():
    hvac = Hvac(**BUILDING | {"indoor_initial_c": 28}, outdoor_c=38)
    assert best_output(hvac, DAY, [1] * 6)[0] == pytest.approx(-10 / (2.5 * 40))


@pytest.mark.parametrize(
    "keys",
    [
        {"indoor_initial_c": 20, "outdoor_c": 30},
        {"indoor_initial_c": 40, "outdoor_c": 30},
        {"outdoor_c": (35, 35, 10, 10, 10, 35)},
        {"outdoor_c": 75},
    ],
    ids=["cold start", "hot start", "cold night", "beyond the rating"],
)
def test_the_band_widens_only_to_what_a_thermostat_would_give(keys):
    hvac = Hvac(**BUILDING | keys)
    check_der(hvac, DAY)
    lowest, highest = hvac.comfort_band(DAY)
    indoor = hvac.indoor_temperature(best_output(hvac, DAY, [1] * 6)[0], DAY)
    assert (lowest < 22).any() or (highest > 28).any()
    assert lowest == pytest.approx(np.minimum(indoor, 22))
    assert highest == pytest.approx(np.maximum(indoor, 28))


def test_the_published_hvac_ratings_are_reproduced(test_data):
    table = np.genfromtxt(test_data / "paper15bus" / "hvac.csv", delimiter=",", names=True)
    quarter = Horizon.of(8, 0.25)
    for row in table:
        time_constant = -0.25 / math.log(1 - row["Alpha"])
        hvac = Hvac(
            name="x",
            demand_mw=row["Pgen_max"] / 1000,
            power_factor=row["Pf_const"],
            indoor_min_c=row["Tmin"],
            indoor_max_c=row["Tmax"],
            indoor_initial_c=row["Tinit"],
            outdoor_c=35,
            time_constant_hours=time_constant,
            kelvin_per_mwh=row["Beta"] / row["Alpha"] / time_constant,
        )
        check_der(hvac, quarter, samples=3)
        assert hvac.capability().q_range[0] == pytest.approx(-row["Qgen_max"] / 1000)
        after = 20 + row["Alpha"] * (35 - 20) - row["Beta"] * 0.1
        assert hvac.indoor_temperature(np.full(8, -0.1), quarter)[0] == pytest.approx(after)


def test_outdoor_temperatures_of_the_wrong_length_are_refused():
    with pytest.raises(InputError, match="'x': outdoor_c: has 2 values for 6 periods"):
        best_output(Hvac(**BUILDING, outdoor_c=(30, 31)), DAY, [1] * 6)
