import math

import pandas as pd
import pytest

import vppmodels as vm
from support.digester import Digester
from support.single_bus import plant_of


def states(der, schedule):
    table = vm.disaggregate(plant_of(der, periods=len(schedule)), schedule).states
    return {
        name: dict(zip(rows.period, rows.value, strict=True))
        for name, rows in table.groupby("name")
    }


def test_stored_energy_has_exact_losses_and_is_saved(tmp_path):
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "e_final_mwh": 0}
    battery = vm.Storage(name="b", p_max_mw=1, e_max_mwh=4, e_initial_mwh=1, **losses)
    vm.disaggregate(plant_of(battery, periods=2), [-1.0, 0.4]).save(tmp_path)
    assert pd.read_csv(tmp_path / "states.csv").to_dict("list") == {
        "period": [0, 1],
        "der": ["b", "b"],
        "name": ["energy_mwh"] * 2,
        "value": pytest.approx([1.9, 1.4]),
    }


def test_a_building_reports_its_temperature():
    band = {"indoor_min_c": 15, "indoor_max_c": 30, "indoor_initial_c": 24, "outdoor_c": 30}
    cooler = vm.Hvac(name="c", demand_mw=1, time_constant_hours=4, kelvin_per_mwh=5, **band)
    assert states(cooler, [-0.5]) == {"indoor_c": {0: pytest.approx(20 + 4 * math.exp(-1 / 4))}}


def test_a_kinds_own_variables_are_listed():
    digester = Digester(name="d", p_max_mw=1, gas_mwh=2, wear_per_mw=3)
    assert states(digester, [0.2, 0.7, 0.6]) == {"moved": pytest.approx({1: 0.5, 2: 0.1})}
