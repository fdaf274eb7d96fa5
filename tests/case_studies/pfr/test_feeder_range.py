"""The linear range on feeders: rays, nesting, chance constraints and the surface."""

from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from support.single_bus import box, normal_errors, plant_of
from support.spur import spur
from vppmodels import (
    Chp,
    Gmm,
    InfeasibleError,
    InputError,
    Pv,
    Uncertainty,
    as_plant,
    build_cost_opf,
    build_range_opf,
    compute_pfr,
    compute_surface,
    solve_range_opf,
)
from vppmodels.data.case.linear import central_point, linearise
from vppmodels.solvers.backends import solve

SAMPLES = 100_000
SKEWED = Gmm(
    profiles=("load", "sun"),
    weights=(0.8, 0.2),
    means=((-0.01, 0.02), (0.04, -0.08)),
    covariances=(((4e-4, -1e-4), (-1e-4, 9e-4)), ((9e-4, 0), (0, 25e-4))),
)


@pytest.fixture(scope="module")
def cigre15():
    return as_plant("cigre15-paper")


def linear_range(plant, period=0, **options):
    return compute_pfr(plant, periods=[period], model="linear", **options)


def draw(gmm, count):
    rng = np.random.default_rng(1)
    parts = zip(gmm.means, gmm.covariances, rng.multinomial(count, gmm.weights), strict=True)
    return np.vstack([rng.multivariate_normal(*part) for part in parts])


def assert_rate(broken, risk, bias=0.0):
    assert broken.mean() == pytest.approx(risk, abs=4 * np.sqrt(risk * (1 - risk) / SAMPLES) + bias)


@pytest.mark.parametrize("period", [3, 12])
def test_rays_end_on_the_projected_boundary(cigre15, period):
    (projected,) = linear_range(cigre15, period, tolerance=1e-5).ranges
    traced = linear_range(cigre15, period, rays=72).polygon(period)
    beyond = projected.polygon.excess(traced.vertices)
    assert -1e-7 <= beyond.min() <= beyond.max() <= projected.error_mva < 2e-4
    assert traced.area == pytest.approx(projected.polygon.area, rel=0.01)


def test_a_coarse_projection_is_inside_and_states_its_error(cigre15):
    fine = linear_range(cigre15, 12, tolerance=1e-5).polygon(12)
    (coarse,) = linear_range(cigre15, 12, tolerance=0.02).ranges
    assert fine.excess(coarse.polygon.vertices).max() < 1e-4
    assert coarse.polygon.excess(fine.vertices).max() == pytest.approx(coarse.error_mva, abs=1e-4)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_every_solver_finds_the_same_range(cigre15, solver):
    ours, theirs = (linear_range(cigre15, 12, solver=s).polygon(12) for s in ("highs", solver))
    assert max(ours.excess(theirs.vertices).max(), theirs.excess(ours.vertices).max()) < 0.01
    assert theirs.area == pytest.approx(ours.area, rel=2e-3)


def test_ranges_are_nested_and_do_not_depend_on_the_other_confidences(cigre15):
    levels = [0.99, 0.9, 0.5, 0.1]
    result = linear_range(cigre15, 12, confidences=levels, tolerance=1e-4)
    for inner, outer in pairwise(result.polygon(12, level) for level in levels):
        assert outer.excess(inner.vertices).max() < 1e-3
        assert inner.area < outer.area
    alone = linear_range(cigre15, 12, confidences=[0.5], tolerance=1e-4).polygon(12)
    assert alone.area == pytest.approx(result.polygon(12, 0.5).area, rel=1e-3)


def test_binding_voltage_limits_of_cigre15_break_at_the_rate_asked_for(cigre15):
    (found,) = linear_range(cigre15, 12).ranges
    x = found.set_points[found.polygon.vertices[:, 0].argmin()]
    network = linearise(cigre15, 12, central_point(cigre15, 12))
    on_x, on_errors = np.hsplit(network.voltage_slope, [len(x)])
    errors = draw(cigre15.mixtures[12], SAMPLES)
    low = network.voltage + on_x @ (x - network.point) + errors @ on_errors.T < 0.95
    assert_rate(low[:, low.mean(axis=0).argmax()], 0.2)


@pytest.mark.parametrize("limit", ["voltage_high", "voltage_low", "current"])
def test_a_binding_limit_breaks_at_its_own_risk_in_the_exact_load_flow(tmp_path, limit):
    band = {"v_min_pu": 0.99, "v_max_pu": 1.01} if limit != "current" else {"amps": 30}
    risk = {"voltage_high": 0.05, "voltage_low": 0.15, "current": 0.1}
    plant = plant_of(
        Chp(name="engine", bus="end", chart=[(-3, 0), (4, 0)]),
        Pv(name="pv", bus="end", chart=[(0, 0), (1, 0)], p_min_mw=0.4, profile="sun"),
        network=spur(tmp_path, **band),
        profiles={"load": (1.0,), "sun": (0.5,)},
        uncertainty=Uncertainty(risk=risk, gmm=SKEWED),
    )
    (found,) = compute_pfr(plant, model="ac").ranges
    side = -1 if limit == "voltage_low" else 1
    x = found.set_points[(side * found.polygon.vertices[:, 0]).argmax()]
    load_error, sun_error = draw(SKEWED, SAMPLES).T
    export = x[:6].sum() + sun_error - (1 + load_error)
    # Two buses have a closed form: v**4 - (1 + 2 r p) v**2 + |z|**2 p**2 = 0, with z per MVA.
    half = 0.5 + 0.02 * export
    voltage = np.sqrt(half + np.sqrt(half**2 - 2 * (0.02 * export) ** 2))
    amps = np.abs(export) / voltage / (np.sqrt(3) * 10) * 1000
    broken = {"voltage_high": voltage > 1.01, "voltage_low": voltage < 0.99, "current": amps > 30}
    assert_rate(broken[limit], risk[limit], bias=0.01)


def test_available_power_falls_short_at_the_rate_asked_for():
    plant = plant_of(
        Pv(name="pv", p_max_mw=3, profile="sun"),
        profiles={"load": (1.0,), "sun": (0.5,)},
        uncertainty=Uncertainty(confidence=0.93, gmm=SKEWED),
    )
    promised = linear_range(plant).polygon(0).p_range[1]
    assert_rate(3 * (0.5 + draw(SKEWED, SAMPLES)[:, 1]) < promised, 0.07)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"v_min_pu": 0.99}, r"lower voltage limit at bus end phase \w by 0\.00\d+ p\.u\."),
        ({"amps": 26}, r"current limit of line spur phase \w by [\d.]+ % of its rating"),
    ],
)
def test_an_infeasible_feeder_names_the_limit_and_the_place(tmp_path, limits, words):
    engine = Chp(name="engine", bus="end", chart=[(0, 0), (0.3, 0)])
    plant = plant_of(engine, network=spur(tmp_path, **limits), profiles={"load": (0.2, 1.0)})
    assert not linear_range(plant, 0).faults
    with pytest.raises(InfeasibleError, match=f"period 1 .*{words}"):
        compute_surface(plant, period=1)


def test_a_feeder_without_ders_is_the_point_of_its_load_flow(tmp_path):
    plant = plant_of(network=spur(tmp_path), profiles={"load": (1.0,)})
    loss = 0.02 / (0.48 + np.sqrt(0.48**2 - 0.0008))
    for model in ("linear", "ac"):
        vertices = compute_pfr(plant, model=model).polygon(0).vertices
        np.testing.assert_allclose(vertices, [(-1 - loss, -loss)], atol=1e-5)


def test_a_users_cap_on_cost_ends_the_range_where_the_cost_opf_reaches_it(cigre15):
    model = build_range_opf(cigre15, 12)
    model.budget = pyo.Constraint(expr=model.vpp.cost[12] <= 40)
    polygon, _ = solve_range_opf(model, rays=4)
    most = solve_range_opf(model)[0].p_range[1]
    assert polygon.p_range[1] <= most + 1e-7
    assert solve(build_cost_opf(cigre15, 12, most), "gurobi").objective == pytest.approx(
        40, abs=0.01
    )


def test_a_users_contradiction_gives_an_empty_range():
    model = build_range_opf(plant_of(Chp(name="x", p_max_mw=1)), 0)
    model.too_much = pyo.Constraint(expr=model.vpp.p[0] >= 2)
    polygon, set_points = solve_range_opf(model, rays=8)
    assert polygon.is_empty and len(set_points) == 0


def test_the_surface_of_one_pv_plant_is_the_normal_distribution():
    pv = Pv(name="pv", chart=box(0, 4, -1, 1), profile="sun")
    plant = plant_of(pv, profiles={"sun": (0.5,)}, uncertainty=normal_errors(0.9, sun=0.1))
    result = compute_surface(plant)
    p = np.linspace(0.1, 1.99, 30)
    points = np.column_stack([p, np.zeros(30)])
    assert result.surface(points) == pytest.approx(norm.cdf((2 - p) / 0.4), abs=0.01)
    assert result.fit(points) == pytest.approx(norm.cdf((2 - p) / 0.4), abs=0.05)
    assert result.surface([(2.1, 0), (1, 1.1)]) == pytest.approx(0)


def test_the_fitted_polygons_of_cigre15_overstate_nowhere(cigre15):
    result = compute_surface(cigre15)
    assert result.period == 12 and len(result.planes) <= 16
    assert result.errors["r2"] > 0.99
    for level in (0.5, 0.83, 0.95):
        fitted = result.polygon(level)
        true = linear_range(cigre15, 12, confidences=[level], tolerance=1e-4).polygon(12)
        assert true.excess(fitted.vertices).max() < 1e-3
        assert fitted.area > 0.8 * true.area


@pytest.mark.parametrize("chart", [[(0, -1), (0, 1)], [(0, 0)], box(0, 1, 0, 1)])
@pytest.mark.parametrize("errors", [None, normal_errors(0.9, sun=0.1)], ids=["sure", "unsure"])
def test_flat_and_deterministic_ranges_have_a_surface(chart, errors):
    ders = [Chp(name="x", chart=chart), Pv(name="pv", chart=[(0, 0), (1, 0)], profile="sun")]
    result = compute_surface(plant_of(*ders, profiles={"sun": (0.0,)}, uncertainty=errors))
    fitted, true = result.polygon(0.9), ders[0].capability()
    assert true.excess(fitted.vertices).max() < 1e-7
    assert fitted.excess(true.vertices).max() < 0.03
    assert np.isfinite(list(result.errors.values())).all()


def test_too_few_planes_are_refused(cigre15):
    with pytest.raises(InputError, match="planes: 3"):
        compute_surface(cigre15, planes=3)
