import numpy as np
import pytest

import vppmodels as vm
from vppmodels.data.ders import kinds
from vppmodels.testing import check_der

TIME = vm.Time(start="2024-06-21T00:00:00Z", periods=4, timezone="Europe/Brussels")
CAR = {"name": "car", "p_min_mw": -1, "e_max_mwh": 4, "e_initial_mwh": 1, "e_final_mwh": 2.5}


def outputs(prices, **keys):
    result = vm.self_schedule(vm.Case(time=TIME, ders=[vm.Ev(**CAR | keys)]), prices)
    assert result.dispatch.met
    return result.planned[:, 0].tolist()


@pytest.mark.parametrize(
    ("stay", "expected"),
    [
        ((0.5, 3.25), [-0.5, 0, -0.75, -0.25]),
        ((-5, 2), [-1, -0.5, 0, 0]),
        ((-5, 1), [-1, 0, 0, 0]),  # half an hour's charge came before the horizon
        ((2, 5), [0, 0, 0, -0.5]),  # and here an hour's can come after it
        ((6, 9), [0, 0, 0, 0]),
    ],
)
def test_it_charges_in_the_cheapest_part_of_its_stay(stay, expected):
    found = outputs([10, 40, 30, 20], arrival_hour=stay[0], departure_hour=stay[1])
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_stay_within_one_period():
    found = outputs([1, 1, 1, 1], arrival_hour=1.2, departure_hour=1.7, e_final_mwh=1.3)
    assert found == pytest.approx([0, -0.3, 0, 0], abs=1e-6)


def test_vehicle_to_grid_has_exact_losses():
    keys = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5, "e_final_mwh": 0.8}
    found = outputs([99, 90, 10, 1], arrival_hour=1, departure_hour=3, p_max_mw=1, **keys)
    assert found == pytest.approx([0, 0.5, -1, 0], abs=1e-6)


@pytest.mark.parametrize("stay", [(0.7, 3.2), (-2, 9), (1.1, 2.9)])
def test_block_and_validator_agree(stay):
    keys = {"p_max_mw": 0.5, "self_discharge_per_hour": 0.02, "charge_efficiency": 0.95}
    car = vm.Ev(**CAR, **keys, e_min_mwh=0.9, arrival_hour=stay[0], departure_hour=stay[1])
    check_der(car, vm.Horizon.of(5))


def test_a_vehicle_that_is_away_gives_no_reactive_power():
    case = vm.Case(time=TIME, ders=[vm.Ev(**CAR, arrival_hour=1.5, departure_hour=4)])
    ranges = [vm.compute_pfr(case).polygon(t).q_range for t in range(3)]
    np.testing.assert_allclose(ranges, [(0, 0), (-0.5, 0.5), (-1, 1)], atol=1e-9)


def test_a_table_has_a_row_for_each_stay(tmp_path):
    (tmp_path / "cars.csv").write_text(
        "name,kind,p_min_mw,e_max_mwh,e_initial_mwh,e_final_mwh,arrival,departure,departure_hour\n"
        "a,ev,-0.01,0.06,0.01,0.02,2024-06-21 02:30,2024-06-21T02:00Z,\n"
        "b,ev,-0.01,0.06,0.01,0.02,2024-06-20T22:00Z,,7\n"
    )
    (tmp_path / "case.toml").write_text(
        'der_file = "cars.csv"\n[time]\nstart = "2024-06-21T00:00Z"\nperiods = 4\n'
        'timezone = "Europe/Brussels"\n'
    )
    plant = vm.as_plant(tmp_path / "case.toml")
    assert [der.stay(plant.horizon) for der in plant.ders] == [(0.5, 2), (-2, 7)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arrival_hour": 1, "departure_hour": 2}, "e_final_mwh: at full power .* 0.5 MWh short"),
        ({"arrival_hour": 1}, "departure_hour: give either"),
        ({"arrival": 18, "departure_hour": 2}, "belong in arrival_hour"),
        ({"arrival": "2024-06-21T03:00Z", "departure_hour": 2}, "1 h before the arrival"),
        ({"arrival": "2024-10-27 02:30", "departure_hour": 9999}, "skip or repeat"),
    ],
)
def test_an_impossible_stay_is_named(keys, message):
    with pytest.raises((vm.InputError, ValueError), match=message):
        vm.as_plant(vm.Case(time=TIME, ders=[vm.Ev(**CAR | keys)]))


def test_a_kind_registered_under_the_same_name_replaces_it(monkeypatch):
    monkeypatch.setattr(kinds, "_KINDS", dict(kinds._KINDS))

    class Mine(vm.Der):
        kind: str = "ev"

    kinds.add_kind(Mine)
    assert (
        type(vm.Case(time=TIME, ders=[{"kind": "ev", "name": "a", "p_max_mw": 1}]).ders[0]) is Mine
    )
