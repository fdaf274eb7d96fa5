import pytest

import vppmodels as vm

CASE = """
[time]
start = "2024-01-01T00:00:00Z"
periods = 2

[[der]]
name = "engine"
kind = "chp"
p_max_mw = 2

[[limit]]
"""


def plant(tmp_path, limit):
    (tmp_path / "case.toml").write_text(CASE + limit.replace("; ", "\n"))
    return vm.as_plant(tmp_path / "case.toml")


def test_a_limit_may_change_by_period(tmp_path):
    result = vm.compute_pfr(plant(tmp_path, 'name = "a"; p = { pcc = 2 }; min = 1; max = [3, 2]'))
    assert result.polygon(0).p_range == pytest.approx((0.5, 1.5))
    assert result.polygon(1).p_range == pytest.approx((0.5, 1.0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("p = { engin = 1 }; max = 1", "p: there is no DER 'engin'.*'engine'"),
        ("q = { engine = 1 }; max = [1, 2, 3]", "max: 3 values for 2 periods"),
        ("p = { engine = 1 }; min = [0, 2]; max = 1", "min: is above max in period 1"),
        ("p = { engine = 1 }", "give max, min or both"),
        ("p = { engine = 0 }; max = 1", "give a weight that is not 0"),
        ("p = { engine = nan }; max = 1", "engine"),
        ("p = { engine = 1 }; maks = 1", "maks"),
        ('p = { engine = 1 }; max = "high"', "max"),
    ],
)
def test_a_faulty_limit_is_refused_by_name(tmp_path, keys, message):
    with pytest.raises(vm.InputError, match=f"limit 'site'.*{message}"):
        plant(tmp_path, f'name = "site"; {keys}')
