"""The max-min problem (53)-(55) against enumerated vertices."""

from dataclasses import replace

import numpy as np
import pytest

from support.coupling import Nearest, congested_fleet, vertices_of
from support.single_bus import plant_of
from vppmodels import InputError, Storage, build_tcf_problem, compute_tcf, linear_models
from vppmodels.case_studies.tcf.bounds import as_bounds
from vppmodels.case_studies.tcf.decomposition import Decomposition
from vppmodels.case_studies.tcf.shrinking import extreme_sides
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.backends import Status, solve
from vppmodels.solvers.catalogue import SOLVERS
from vppmodels.validators.dispatch import DispatchValidator

FLEETS = [(0, 2), (1, 3), (2, 3), (3, 4), (4, 4)]


def leaking_battery():
    keys = {"e_max_mwh": 1, "e_initial_mwh": 1, "self_discharge_per_hour": 0.5}
    return plant_of(Storage(name="battery", p_max_mw=1, **keys), periods=2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_sign_milp_misses_the_violation_of_a_leaking_battery(solver):
    problem = build_tcf_problem(leaking_battery(), solver=solver)
    assert solve(problem.milp("sign"), solver).objective == pytest.approx(0, abs=1e-6)
    assert solve(problem.milp("exact"), solver).objective == pytest.approx(0.25, abs=1e-6)
    result = problem.solve()
    assert (result.lower, result.upper) == pytest.approx((0.25, 0.25), abs=1e-5)
    for point in (result.witness, np.array([0, 0.5])):
        assert problem.evaluate(point).value == pytest.approx(0.25)


@pytest.mark.parametrize(("seed", "periods"), FLEETS)
def test_exact_milp_equals_the_worst_vertex(tmp_path, seed, periods):
    plant = congested_fleet(tmp_path, seed, periods)
    bounds = as_bounds(extreme_sides(Decomposition(plant))[0], 1.0)
    nearest = Nearest(plant)
    found = [nearest(vertex) for vertex in vertices_of(bounds)]
    worst = max(mismatch for mismatch, _ in found)
    assert worst > 1e-3
    models = linear_models(plant)
    slack = [
        (model.bounds - model.matrix @ x)[3:].min()
        for _, set_points in found
        for model, x in zip(models, set_points, strict=True)
    ]
    assert min(slack) < 1e-7, "a network limit should bind"
    problem = build_tcf_problem(plant, bounds)
    result = solve(problem.milp("exact"), gap=0)
    assert result.status is Status.OPTIMAL
    assert result.objective == pytest.approx(worst, abs=1e-5)
    assert solve(problem.milp("sign")).objective <= worst + 1e-5


@pytest.mark.parametrize("method", ["certified", "targeted", "paper"])
@pytest.mark.parametrize(("seed", "periods"), FLEETS[:4])
def test_every_vertex_of_a_proved_set_disaggregates(tmp_path, seed, periods, method):
    plant = congested_fleet(tmp_path, seed, periods)
    result = compute_tcf(plant, method=method, theta=0.95)
    assert result.status == "proved"
    nearest, validator = Nearest(plant), DispatchValidator(plant)
    vertices = vertices_of(result.bounds)
    assert np.ptp(vertices, axis=0).min() > 0.05
    for vertex in vertices:
        mismatch, set_points = nearest(vertex)
        assert mismatch <= result.violation_upper_mw + 1e-6
        assert validator.violations(set_points, vertex, 1e-4) == []
        if result.rule is not None:
            assert validator.violations(result.rule(vertex), vertex, 1e-4) == []


def test_staged_model_agrees_with_the_detailed_one(tmp_path):
    plant = congested_fleet(tmp_path, 1, 6)
    decomposed, nearest = Decomposition(plant), Nearest(plant)
    for trajectory in np.random.default_rng(0).uniform(-1, 1.5, (8, 6)):
        exact = nearest(trajectory)[0]
        assert decomposed.mismatch(trajectory).value <= exact + 1e-7
        assert decomposed.mismatch(trajectory, rounds=30).value == pytest.approx(exact, abs=1e-5)


def test_without_time_for_a_proof_the_set_is_unrefuted(tmp_path):
    nearly_over = Clock(600, used=600)  # of which the grace is left
    result = compute_tcf(congested_fleet(tmp_path, 1, 6), method="targeted", time_limit=nearly_over)
    summary = result.summary()["tcf"]
    assert summary["status"] == "unrefuted"
    assert summary["violation_lower_mw"] <= 1e-4 < summary["violation_upper_mw"] < np.inf


def test_bounds_of_another_horizon_are_refused():
    bounds = compute_tcf(leaking_battery()).bounds
    with pytest.raises(InputError, match="bounds: their periods"):
        build_tcf_problem(leaking_battery(), replace(bounds, hours=0.25))
