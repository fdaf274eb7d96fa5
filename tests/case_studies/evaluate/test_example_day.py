import numpy as np
import pytest

import vppmodels as vm


def test_the_reports_schedule_fills_a_store_when_power_is_cheap():
    battery = vm.Storage(name="b", p_max_mw=1, e_max_mwh=2, e_initial_mwh=0)
    case = vm.Case(
        time=vm.Time(start="2024-06-01", periods=4),
        ders=[battery, vm.Chp(name="engine", p_max_mw=0.5, cost_per_mwh=50)],
        loads=[vm.Load(name="site", p_mw=0.2)],
        market=vm.Market(prices=[10.0, 20.0, 90.0, 80.0]),
    )
    result = vm.evaluate(case)
    day = result.example_day
    assert pytest.approx(np.array([[-1, -1, 1, 1], [0, 0, 0.5, 0.5]])) == day.outputs.to_numpy().T
    assert day.p_mw == pytest.approx([-1.2, -1.2, 1.3, 1.3])
    assert day.stores["storage", "b"].tolist() == pytest.approx([0, 0.5, 1, 0.5, 0])
    assert "at the study&#39;s prices" in result.report()
