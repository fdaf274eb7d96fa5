"""What a system without a schedule is told."""

import pytest

from support.systems import START, one_bus, triangle, unit, windy_triangle
from vppmodels import Demand, InfeasibleError, Reserve, System, Time, build_uc, compute_uc, solve_uc


def message(system):
    with pytest.raises(InfeasibleError) as caught:
        compute_uc(system)
    return str(caught.value)


def test_too_little_capacity():
    text = message(one_bus([90, 135, 80], unit("g", 100, 10)))
    assert "period 1 (2024-01-01 01:00): a shortfall of 35 MW of generation" in text
    assert "period 0" not in text


def test_too_slow_a_ramp():
    g = unit("g", 100, 10, on_initial=True, p_initial_mw=40, ramp_up_mw_per_hour=10)
    assert "(2024-01-01 00:00): a shortfall of 20 MW" in message(one_bus([70], g))


def test_too_much_that_must_run():
    g = unit("g", 100, 10, p_min_mw=60, must_run=True)
    assert "01:00): a surplus of 15 MW" in message(one_bus([70, 45], g))


def test_too_little_reserve():
    text = message(one_bus([50, 90], unit("g", 100, 10), reserve=Reserve(up_mw=25)))
    assert "01:00): a shortfall of 15 MW of up reserve" in text
    assert "generation" not in text


def test_a_full_line_is_named():
    system = System(
        time=Time(start=START, periods=1),
        lines=triangle(60),
        units=[unit("g", 300, 10, bus="1")],
        loads=[Demand(name="d", bus="3", p_mw=100)],
    )
    assert "a shortfall of 10 MW of generation at bus 3; lines at their limit: 13" in message(
        system
    )


def test_nobody_to_balance_the_wind():
    rigid = unit("g", 500, 10, bus="3", reserve_down_max_mw=0)
    system = windy_triangle(units=[rigid])
    assert not compute_uc(system).wind["p_mw"].any()
    taken = tuple(farm.model_copy(update={"p_min_mw": (100,)}) for farm in system.wind)
    assert "MW of down reserve" in message(windy_triangle(units=[rigid], wind=taken))


def test_explaining_leaves_the_model_as_it_was():
    model = build_uc(one_bus([135], unit("g", 100, 10)))
    for _ in range(2):
        with pytest.raises(InfeasibleError, match="35 MW"):
            solve_uc(model)
    assert model.objective.active
