"""The validator must notice each kind of fault in a schedule."""

from dataclasses import replace

import pytest

from support.systems import solved, windy_triangle
from vppmodels import as_system, validate_commitment


@pytest.fixture(scope="module")
def plan():
    return solved(windy_triangle()).planned


def limits(system, schedule):
    found = validate_commitment(as_system(system), schedule)
    return set(zip(found["element"], found["limit"], strict=True))


@pytest.mark.parametrize(
    ("table", "name", "change", "element", "limit"),
    [
        ("p_mw", "coal", 1, "system", "power balance"),
        ("p_mw", "coal", 30, "13", "line limit"),
        ("p_mw", "coal", 1, "13", "line risk"),
        ("p_mw", "coal", 1, "fuel", "cost"),
        ("p_mw", "gas", 300, "gas", "greatest output"),
        ("p_mw", "gas", -300, "gas", "least output"),
        ("p_mw", "gas", float("nan"), "system", "power balance"),
        ("p_mw", "north", 90, "north", "available power"),
        ("p_mw", "north", -5, "curtailment", "cost"),
        ("on", "gas", -1, "gas", "greatest output"),
        ("flow_mw", "12", 0.01, "12", "reported flow"),
        ("reserve_up_mw", "gas", -0.5, "gas", "up reserve risk"),
        ("reserve_up_mw", "coal", 20, "coal", "up reserve limit"),
        ("reserve_up_mw", "gas", 1, "reserve", "cost"),
        ("reserve_down_mw", "gas", -0.5, "system", "down reserve risk"),
        ("reserve_down_mw", "gas", -0.5, "expected_curtailment", "cost"),
        ("participation", "gas", -0.01, "system", "participation sum"),
    ],
)
def test_a_changed_schedule_is_caught(plan, table, name, change, element, limit):
    changed = getattr(plan, table).copy()
    changed.loc[2, name] += change
    assert (element, limit) in limits(windy_triangle(), replace(plan, **{table: changed}))


@pytest.mark.parametrize(
    ("keys", "states", "limit"),
    [
        ({"ramp_up_mw_per_hour": 1, "startup_limit_mw": 200}, [1, 1, 1, 1], "ramp up"),
        ({"ramp_down_mw_per_hour": 1}, [1, 1, 1, 1], "ramp down"),
        ({"startup_limit_mw": 10}, [0, 0, 1, 1], "start-up limit"),
        ({"shutdown_limit_mw": 10}, [1, 1, 1, 0], "shut-down limit"),
        ({"min_up_hours": 4}, [1, 1, 1, 0], "least up time"),
        ({"min_down_hours": 2}, [1, 0, 1, 1], "least down time"),
        ({"min_down_hours": 2, "hours_initial": 1}, [1, 1, 1, 1], "least down time"),
        ({"must_run": True}, [0, 1, 1, 1], "must run"),
    ],
)
def test_a_stricter_unit_is_caught(plan, keys, states, limit):
    system, schedule = windy_triangle(), replace(plan, on=plan.on.assign(gas=states))
    units = [u.model_copy(update=keys) if u.name == "gas" else u for u in system.units]
    assert ("gas", limit) not in limits(system, schedule)
    assert ("gas", limit) in limits(windy_triangle(units=units), schedule)
