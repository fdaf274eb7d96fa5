"""Ranges that can be drawn by hand."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from support.single_bus import assert_corners, box, normal_errors, plant_of
from vppmodels import Chp, InputError, Load, Polygon, Pv, Storage, Wind, compute_pfr

Z = norm.ppf(0.9)
ENGINE = Chp(name="engine", chart=box(1, 3, -1, 1))
SITE = Load(name="site", p_mw=2, profile="load")
PV = Pv(name="pv", chart=box(0, 4, -1, 1), profile="sun")

both_models = pytest.mark.parametrize("model", ["linear", "ac"])


@both_models
@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip"])
def test_the_range_is_the_sum_of_the_charts_less_the_load(solver, model):
    wedge = Chp(name="wedge", chart=[(0, 0), (2, 0), (0, 1)])
    plant = plant_of(ENGINE, wedge, loads=[Load(name="site", p_mw=2, q_mvar=0.5)])
    result = compute_pfr(plant, solver=solver, model=model)
    assert_corners(result.polygon(0), [(-1, -1.5), (3, -1.5), (3, 0.5), (1, 1.5), (-1, 1.5)])
    totals = result.dispatch.groupby("vertex")[["p_mw", "q_mvar"]].sum()
    np.testing.assert_allclose(totals - [2, 0.5], result.table[["p_mw", "q_mvar"]], atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_round_charts_add_up_to_their_minkowski_sum(seed):
    a, b, c = np.random.default_rng(seed).uniform(0.2, 2, 3)
    ders = [
        Chp(name="chp", p_min_mw=a / 3, p_max_mw=a, s_max_mva=1.2 * a),
        Wind(name="wind", p_max_mw=b),
        Storage(name="battery", p_max_mw=c, e_max_mwh=0.1, e_initial_mwh=0),
    ]
    x, y, z = (der.capability().vertices for der in ders)
    expected = Polygon.hull(x[:, None, None] + y[:, None] + z)
    assert_corners(compute_pfr(plant_of(*ders)).polygon(0), expected.vertices, 1e-6)


@both_models
def test_both_edges_keep_their_quantile(model):
    plant = plant_of(
        ENGINE,
        PV,
        loads=[SITE],
        profiles={"sun": (0.5,), "load": (1.0,)},
        uncertainty=normal_errors(0.9, sun=0.1, load=0.15),
    )
    # Errors in MW: 0.4 from the sun and 0.3 from the load, 0.5 together.
    expected = box(1 + 0.3 * Z - 2, 3 + 2 - 0.5 * Z - 2, -2, 2)
    assert_corners(compute_pfr(plant, model=model).polygon(0), expected)


def test_without_the_downward_margin_only_the_upper_edge_moves():
    errors = normal_errors(0.9, load=0.15, downward_margin=False)
    plant = plant_of(ENGINE, loads=[SITE], profiles={"load": (1.0,)}, uncertainty=errors)
    assert_corners(compute_pfr(plant).polygon(0), box(-1, 1 - 0.3 * Z, -1, 1))


def test_the_risk_of_one_kind_replaces_the_confidence():
    errors = normal_errors(0.6, sun=0.1)
    errors = type(errors)(**errors.model_dump() | {"risk": {"power": 0.1}})
    plant = plant_of(PV, profiles={"sun": (0.5,)}, uncertainty=errors)
    assert compute_pfr(plant).polygon(0).p_range == pytest.approx((0, 2 - 0.4 * Z))


@both_models
def test_pv_alone_through_night_dawn_and_noon(model):
    plant = plant_of(PV, profiles={"sun": (0, 0.02, 0.8)}, uncertainty=normal_errors(0.9, sun=0.1))
    result = compute_pfr(plant, model=model)
    assert not result.faults
    assert_corners(result.polygon(0), [(0, -1), (0, 1)])
    assert_corners(result.polygon(1), [(0, -1), (0, 1)])
    assert_corners(result.polygon(2), box(0, 3.2 - 0.4 * Z, -1, 1))


@both_models
def test_pv_with_an_uncertain_load_is_never_infeasible(model):
    sun = tuple(np.linspace(0, 0.4, 9))
    profiles, errors = {"sun": sun, "load": (1.0,) * 9}, normal_errors(0.9, sun=0.1, load=0.15)
    plant = plant_of(PV, loads=[SITE], profiles=profiles, uncertainty=errors)
    result = compute_pfr(plant, model=model)
    assert not result.faults
    assert_corners(result.polygon(0), [(-2, -1), (-2, 1)])
    for period, level in enumerate(sun):
        low, high = result.polygon(period).p_range
        assert -2 - 1e-7 <= low <= high <= 4 * level - 2 + 1e-7


def test_at_night_the_engine_holds_the_margin_that_the_sun_cannot():
    profiles, errors = {"sun": (0.0,), "load": (1.0,)}, normal_errors(0.9, sun=0.1, load=0.15)
    plant = plant_of(ENGINE, PV, loads=[SITE], profiles=profiles, uncertainty=errors)
    assert compute_pfr(plant).polygon(0).p_range == pytest.approx((0.3 * Z - 1, 1 - 0.3 * Z))


@pytest.mark.parametrize("ders", [(PV,), (ENGINE, PV)], ids=["pv", "pv and engine"])
def test_ranges_are_nested_as_confidence_rises(ders):
    profiles = {"sun": (0, 0.05, 0.2, 0.9), "load": (1.0,) * 4}
    errors = normal_errors(0.9, sun=0.1, load=0.1)
    plant = plant_of(*ders, loads=[SITE], profiles=profiles, uncertainty=errors)
    levels = [0.05, 0.5, 0.7, 0.9, 0.999]
    result = compute_pfr(plant, confidences=levels)
    for period in range(4):
        polygons = [result.polygon(period, level) for level in levels]
        for outer, inner in pairwise(polygons):
            assert outer.excess(inner.vertices).max() <= 1e-7
    assert polygons[-1].area < polygons[1].area


@pytest.mark.parametrize(
    "options", [{"model": "ac"}, {"model": "linear"}, {"model": "linear", "rays": 8}]
)
@pytest.mark.parametrize(
    ("chart", "corners"),
    [
        (box(0, 0.02, 0, 0.02), box(-90, -89.98, -30, -29.98)),
        ([(0, 0), (1, 0.3)], [(-90, -30), (-89, -29.7)]),
        ([(1, 0.5)], [(-89, -29.5)]),
        (None, [(-90, -30)]),
    ],
    ids=["small square", "segment", "point", "no DER"],
)
def test_small_and_flat_ranges_far_from_the_origin(chart, corners, options):
    ders = [Chp(name="x", chart=chart)] if chart else []
    plant = plant_of(*ders, loads=[Load(name="town", p_mw=90, q_mvar=30)])
    result = compute_pfr(plant, **options)
    assert_corners(result.polygon(0), corners)
    assert len(result.table) == len(corners)
    assert len(result.dispatch) == len(corners) * len(ders)


@both_models
def test_an_uncertain_load_alone_is_a_point(model):
    plant = plant_of(
        loads=[SITE], profiles={"load": (0.5,)}, uncertainty=normal_errors(0.9, load=0.1)
    )
    assert_corners(compute_pfr(plant, model=model).polygon(0), [(-1, 0)])


@both_models
def test_an_infeasible_period_is_explained_and_the_others_are_kept(model):
    small = Chp(name="small", chart=box(0, 0.5, -1, 1))
    profiles, errors = (
        {"sun": (0, 0.9), "load": (1.0, 1.0)},
        normal_errors(0.9, sun=0.01, load=0.15),
    )
    plant = plant_of(small, PV, loads=[SITE], profiles=profiles, uncertainty=errors)
    result = compute_pfr(plant, model=model)
    assert result.polygon(0).is_empty and result.polygon(1).area > 0
    assert set(result.table["period"]) == {1}
    (fault,) = result.faults
    assert "period 0 (2024-06-01 00:00)" in fault
    assert "margin" in fault and f"by {0.6 * Z - 0.5:.4g} MW" in fault
    assert f"highest feasible confidence is {np.floor(1000 * norm.cdf(0.25 / 0.3)) / 1000}" in fault


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"periods": [1]}, "period: 1"),
        ({"periods": [-1]}, "period: -1"),
        ({"confidences": [1.5]}, "confidence: 1.5"),
        ({"confidences": [float("nan")]}, "confidence: nan"),
        ({"model": "dc"}, "model: 'dc'"),
        ({"model": "linear", "rays": 2}, "rays: 2"),
    ],
)
def test_bad_options_are_named(options, fault):
    with pytest.raises(InputError, match=fault):
        compute_pfr(plant_of(ENGINE), **options)
