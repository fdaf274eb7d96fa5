"""The validator must name each kind of breach, with its place, period and size."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from support.single_bus import box, normal_errors, plant_of
from support.spur import spur
from vppmodels import (
    Chp,
    DetailedVpp,
    Hvac,
    Load,
    Pv,
    ShiftableLoad,
    Storage,
    as_plant,
    linear_models,
)
from vppmodels.solvers.backends import solve
from vppmodels.validators.dispatch import DispatchValidator

Z = norm.ppf(0.9)
SQUARE = {"name": "x", "chart": box(-1, 1, -1, 1)}
BATTERY = Storage(**SQUARE, e_max_mwh=1, e_initial_mwh=0.5, discharge_efficiency=0.5)
COOLER = Hvac(
    name="x",
    demand_mw=1,
    indoor_min_c=20,
    indoor_max_c=24,
    indoor_initial_c=24,
    outdoor_c=28,
    time_constant_hours=1 / np.log(2),
    kelvin_per_mwh=20,
)


def breaches(plant, set_points, schedule=None):
    found = DispatchValidator(plant).violations(np.array(set_points, dtype=float), schedule)
    return {(v.limit, v.place, v.period): v.amount for v in found}


@pytest.mark.parametrize(
    ("der", "set_points", "limit", "period", "amount"),
    [
        (Chp(**SQUARE), [(0, 0), (0, 1.25)], "chart", 1, 0.25),
        (Chp(**SQUARE, phases=["a", "b"], balanced=False), [(0, 0, 0.6, -0.5)], "chart", 0, 0.2),
        (Chp(**SQUARE, phases=["a", "b"]), [(0.1, 0.3, 0, 0)], "balance", 0, 0.4),
        (Pv(name="x", p_max_mw=1, profile="half"), [(0.7, 0)], "power limit", 0, 0.2),
        (Chp(**SQUARE, ramp_mw_per_hour=0.5), [(1, 0), (0.2, 0)], "ramp", 1, 0.3),
        (Chp(**SQUARE, ramp_mw_per_hour=0.5, p_initial_mw=0), [(0.6, 0)], "ramp", 0, 0.1),
        (BATTERY, [(0.1, 0), (0.2, 0)], "energy floor", 1, 0.1),
        (BATTERY, [(-0.8, 0), (0.2, 0)], "energy ceiling", 0, 0.3),
        (BATTERY.model_copy(update={"e_final_mwh": 0.6}), [(0, 0)] * 2, "energy floor", 1, 0.1),
        (
            ShiftableLoad(name="x", demand_mw=1, shiftable_share=1, shift_max_mwh=0.5),
            [(-0.6, 0), (-1.3, 0)],
            "shifted energy",
            1,
            0.1,
        ),
        (COOLER, [(0, 0)], "indoor temperature", 0, 2),
    ],
)
def test_a_breach_of_a_device_is_found_alone(der, set_points, limit, period, amount):
    plant = plant_of(der, profiles={"half": (0.5,) * len(set_points)})
    assert breaches(plant, set_points) == pytest.approx({(limit, "x", period): amount})


def test_the_rating_is_checked_apart_from_the_polygon():
    found = breaches(plant_of(Chp(name="x", p_max_mw=1)), [(0.9, 1.2)])
    assert found["rating", "x", 0] == pytest.approx(0.5)


def test_a_missing_value_is_a_breach():
    assert breaches(plant_of(Chp(**SQUARE)), [(np.nan, 0)])


def test_a_missed_schedule_is_found_in_p_and_in_q():
    plant = plant_of(Chp(**SQUARE), periods=2, loads=[Load(name="site", p_mw=1)])
    set_points = [(0.5, 0), (1, 0.5)]
    assert breaches(plant, set_points, [-0.5, 0]) == {}
    assert breaches(plant, set_points, [-0.5, 0.1]) == pytest.approx({("schedule", "PCC", 1): 0.1})
    found = breaches(plant, set_points, [(-0.5, 0.3), (0, 0.5)])
    assert found == pytest.approx({("schedule", "PCC", 0): 0.3})


def test_each_power_margin_is_found():
    plant = plant_of(
        Chp(name="engine", p_max_mw=2),
        Pv(name="pv", p_max_mw=4, profile="sun"),
        loads=[Load(name="site", p_mw=3, profile="load")],
        profiles={"sun": (0.5, 0, 0), "load": (1, 1, 1)},
        uncertainty=normal_errors(0.9, sun=0.1, load=0.1),
    )
    assert breaches(plant, [(1, 2, 0, 0), (2, 0, 0, 0), (0, 0, 0, 0)]) == pytest.approx(
        {
            ("power margin", "renewables", 0): 0.5 * Z,
            ("power margin", "upward", 1): 0.3 * Z,
            ("power margin", "downward", 2): 0.3 * Z,
        }
    )


@pytest.mark.parametrize(
    ("network", "p_mw", "limit", "place", "amount"),
    [
        ({"v_max_pu": 1.01}, 1.0, "voltage high", "bus end", 0.01 + 0.002 * Z),
        ({"v_min_pu": 0.99}, -1.0, "voltage low", "bus end", 0.01 + 0.002 * Z),
        ({"amps": 57.735}, 1.1, "current", "line spur", 0.1 + 0.1 * Z),
    ],
)
def test_a_network_limit_is_found_with_its_margin(tmp_path, network, p_mw, limit, place, amount):
    plant = plant_of(
        Chp(name="x", bus="end", chart=box(-1, 3.2, 0, 0)),
        network=spur(tmp_path, **network),
        profiles={"load": (1.0,)},
        uncertainty=normal_errors(0.9, load=0.1, downward_margin=False),
    )
    assert breaches(plant, [[1 / 3] * 3 + [0] * 3]) == {}
    expected = {(limit, f"{place} phase {phase}", 0): amount for phase in "abc"}
    assert breaches(plant, [[(1 + p_mw) / 3] * 3 + [0] * 3]) == pytest.approx(expected, rel=0.05)


def test_the_validator_accepts_and_prices_an_optimum_of_the_blocks():
    plant, model = as_plant("cigre15-paper"), pyo.ConcreteModel()
    vpp = model.vpp = DetailedVpp(plant=plant, models=linear_models(plant), chords=24)
    prices = np.random.default_rng(0).uniform(-20, 120, (24, 2)) * [1, 0.1]
    model.loss = pyo.Objective(
        expr=sum(vpp.cost[t] - a * vpp.p[t] - b * vpp.q[t] for t, (a, b) in enumerate(prices))
    )
    assert solve(model).status == "optimal"
    set_points = np.array([list(map(pyo.value, vpp.fleet.set_points(t))) for t in range(24)])
    schedule = np.array([(vpp.p[t].value, vpp.q[t].value) for t in range(24)])
    validator = DispatchValidator(plant)
    assert validator.violations(set_points, schedule) == []
    assert 0 <= pyo.value(sum(vpp.cost.values())) - validator.cost(set_points) < 0.3
    assert DispatchValidator(plant, confidence=0.85).violations(set_points)
