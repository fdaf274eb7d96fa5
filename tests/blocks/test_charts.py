import math

import numpy as np
import pytest

from support.single_bus import assert_corners, box
from vppmodels import Chp, CurtailableLoad, Horizon, InputError, Pv, Storage, Wind

STORE = {"e_max_mwh": 1, "e_initial_mwh": 0}


@pytest.mark.parametrize("kind", [Chp, Pv, Wind, Storage])
@pytest.mark.parametrize("seed", range(15))
def test_a_chart_is_inscribed_reaches_rated_power_and_loses_little(kind, seed):
    rng = np.random.default_rng(seed)
    rating = 10 ** rng.uniform(-3, 2)
    power = rating * (rng.uniform(0.5, 1) if seed else 1)
    q_min, q_max = rating * rng.uniform(0.1, 1.2, 2) * [-1, 1]
    keys = {"p_max_mw": power, "s_max_mva": rating, "q_min_mvar": q_min, "q_max_mvar": q_max}
    keys |= STORE if kind is Storage else {}
    factor = rng.uniform(0.5, 1) if kind in (Pv, Wind) and seed % 2 else None
    keys |= {"power_factor_min": factor} if factor else {}
    chart = kind(name="x", **keys).capability()
    least = -power if kind is Storage else 0.0

    def allowed(points, slack=0.0):
        p, q = np.transpose(points)
        beyond = [np.hypot(p, q) - rating, p - power, least - p, q - q_max, q_min - q]
        if kind is Wind:
            beyond.append(np.hypot(p, q + rating * 2 / 15) - rating * math.hypot(1, 2 / 15))
        if factor:
            beyond.append(factor * np.hypot(p, q) - p)
        return np.max(beyond, axis=0) <= slack

    assert allowed(chart.vertices, 1e-9 * rating).all()
    assert chart.excess([(power, 0), (least, 0)]).max() <= 1e-9 * rating
    samples = rng.uniform(-rating, rating, (20_000, 2))
    assert np.mean(chart.excess(samples[allowed(samples)]) <= 0) > 0.96


def test_a_chp_keeps_the_exact_corners_of_its_armature_circle():
    chart = Chp(name="x", p_min_mw=3, p_max_mw=4, s_max_mva=5).capability()
    corners = [(3, 4), (3, -4), (4, 3), (4, -3)]
    assert chart.excess(corners) == pytest.approx(0, abs=1e-12)


def test_a_dfig_absorbs_more_than_it_supplies():
    chart = Wind(name="x", p_max_mw=1.5).capability()
    assert chart.q_range == pytest.approx((-1.5, math.hypot(1.5, 0.2) - 0.2))


def test_unity_power_factor_leaves_a_segment():
    assert_corners(Pv(name="x", p_max_mw=2, power_factor_min=1).capability(), [(0, 0), (2, 0)])


def test_a_load_keeps_its_power_factor():
    load = CurtailableLoad(name="x", demand_mw=0.8, power_factor=0.8)
    assert_corners(load.capability(), [(-0.8, -0.6), (0, 0)])
    assert load.rating_mva == pytest.approx(1)


def test_a_given_chart_replaces_the_circle_in_either_direction():
    for corners in (box(1, 2, -3, 3), box(1, 2, -3, 3)[::-1]):
        chart = Chp(name="x", chart=corners, q_max_mvar=1).capability()
        assert_corners(chart, box(1, 2, -3, 1))


def test_a_unit_of_no_size_is_a_point():
    assert_corners(Wind(name="x", p_max_mw=0).capability(), [(0, 0)])


def test_available_power_stays_between_zero_and_the_rating():
    pv = Pv(name="x", p_min_mw=0.5, p_max_mw=2, profile="sun")
    least, most = pv.power_limits(Horizon.of(4, profiles={"sun": [-0.01, 0.1, 0.5, 1.1]}))
    assert most == pytest.approx([0, 0.2, 1, 2])
    assert least == pytest.approx([0, 0.2, 0.5, 0.5])


def test_a_chart_cannot_make_a_renewable_produce_what_is_not_there():
    wind = Wind(name="hill", chart=box(0.2, 2, -1, 1), profile="wind")
    with pytest.raises(InputError, match=r"'hill': chart: .*0\.2 MW.*period 1 .*0\.1 MW"):
        wind.power_limits(Horizon.of(2, profiles={"wind": [0.5, 0.05]}))


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"p_min_mw": 2, "p_max_mw": 1}, "p_min_mw: 2 is above p_max_mw"),
        ({"p_min_mw": 2, "p_max_mw": 3, "s_max_mva": 1}, "no output meets"),
        ({"chart": [(0, 0), (2, 0), (1, 0.5), (2, 2), (0, 2)]}, "chart: not convex"),
        ({"chart": [(0, 0), (1, 1), (1, 0), (0, 1)]}, "chart: not convex"),
        ({"p_max_mw": 1, "cost_per_mw2h": -1}, "cost_per_mw2h: .*not convex"),
        ({"p_max_mw": 1, "phases": ["a", "a"]}, "phases: .*twice"),
        ({"p_max_mw": math.nan}, "finite"),
    ],
)
def test_contradictory_data_is_refused_by_field(keys, fault):
    with pytest.raises(ValueError, match=fault):
        Chp(name="x", **keys)
