"""The AC range, against OpenDSS, pandapower's OPF, and the closed form of two buses."""

import re

import numpy as np
import pytest

from support.cigre_mv import cigre_mv_case, cigre_mv_net, opf_polygon
from support.feeders import feeder_case
from support.opendss import Replay, assert_range_holds
from vppmodels import (
    Case,
    Chp,
    Gmm,
    InputError,
    Limit,
    Load,
    Network,
    Profiles,
    Time,
    Uncertainty,
    as_plant,
    compute_pfr,
)
from vppmodels.geometry.polygon import Polygon
from vppmodels.solvers.separable import solver as separable

IMPEDANCE = 0.04 + 0.06j  # p.u. on 1 MVA and 10 kV
BOX = [(-1, -1), (1, -1), (1, 1), (-1, 1)]


@pytest.fixture
def two_buses(tmp_path):
    """A case with one DER and one load behind `IMPEDANCE`."""

    def build(*, chart=BOX, band=(0.5, 1.5), rating=9.0, load=(0.0,), sigma=None, confidence=0.9):
        (tmp_path / "two.dss").write_text(
            "new circuit.two basekv=10 r1=0 x1=1e-7 r0=0 x0=1e-7\n"
            "new line.l bus1=sourcebus bus2=end r1=4 r0=4 x1=6 x0=6 c1=0 c0=0 length=1 "
            f"normamps={rating * 100 / 3**0.5}"
        )
        errors = Gmm(
            profiles=["load"], weights=[1], means=[[0]], covariances=[[[(sigma or 0) ** 2]]]
        )
        return Case(
            time=Time(start="2022-06-21T00:00:00Z", periods=len(load)),
            network=Network(file=tmp_path / "two.dss", v_min_pu=band[0], v_max_pu=band[1]),
            profiles=Profiles(values={"load": load}),
            uncertainty=sigma
            and Uncertainty(confidence=confidence, gmm=errors, downward_margin=False),
            ders=[Chp(name="unit", bus="end", chart=chart)] if chart else [],
            loads=[Load(name="site", bus="end", p_mw=1, profile="load")],
        )

    return build


def behind_the_line(points):
    """Injection, voltage and current at the far bus that export these (P, Q), in closed form."""
    current = np.asarray(points) @ [1, -1j]
    voltage = 1 + IMPEDANCE * current
    return voltage * current.conj(), np.abs(voltage), np.abs(current)


def excess_of(points, band, rating):
    """How far each point is outside the true region, roughly in MVA."""
    power, voltage, current = behind_the_line(points)
    outside = np.maximum(voltage - band[1], band[0] - voltage) / abs(IMPEDANCE)
    return np.max([abs(power.real) - 1, abs(power.imag) - 1, outside, current - rating], axis=0)


@pytest.mark.parametrize(
    ("band", "rating", "solver"),
    [
        ((0.5, 1.5), 9.0, "highs"),
        ((0.95, 1.04), 9.0, "highs"),
        ((0.5, 1.5), 0.8, "highs"),
        ((0.95, 1.04), 1.1, "gurobi"),
        ((0.95, 1.04), 1.1, "scip"),
    ],
)
def test_every_point_of_every_edge_is_deliverable(two_buses, band, rating, solver):
    result = compute_pfr(two_buses(band=band, rating=rating), solver=solver)
    polygon = result.polygon(0)
    assert excess_of(polygon.vertices, band, rating).max() < 0.002
    assert excess_of(polygon.outline(2000), band, rating).max() < 0.003 * np.ptp(polygon.p_range)
    lattice = np.mgrid[-2:2:0.005, -2:2:0.005].reshape(2, -1).T
    inside = lattice[excess_of(lattice, band, rating) <= 0]
    assert polygon.area > 0.93 * len(inside) * 0.005**2
    if rating == 9:  # losses bend the region, and its hull would promise too much
        assert excess_of(Polygon.hull(inside).outline(2000), band, rating).max() > 0.02


def test_the_binding_limit_of_each_edge(two_buses):
    result = compute_pfr(two_buses(band=(0.95, 1.04), rating=1.2))
    vertices = result.polygon(0).vertices
    _, voltage, current = behind_the_line([vertices, np.roll(vertices, -1, axis=0)])
    limits = result.edges["limit"]
    for words, on_limit in (
        ("upper voltage limit at bus end", (voltage > 1.0397).all(axis=0)),
        ("current limit of line l", (current > 1.198).all(axis=0)),
    ):
        assert on_limit.any()
        assert limits[on_limit].str.contains(words).all()
    free = (abs(voltage.mean(axis=0) - 0.995) < 0.04) & (current.mean(axis=0) < 1.15)
    assert set(limits[free]) == {"capability of the DERs"}


def test_margins_give_the_risk_asked_for_in_ac(two_buses):
    case = two_buses(band=(0.5, 1.03), rating=1.1, load=(0.3,), sigma=0.04, confidence=0.9)
    found = compute_pfr(case).ranges[0]
    power = found.set_points[:, :3].sum(axis=1) + 1j * found.set_points[:, 3:].sum(axis=1)
    injected = power[:, None] - np.random.default_rng(0).normal(0.3, 0.04, 20_000)
    voltage = np.ones_like(injected)
    for _ in range(20):
        voltage = 1 + IMPEDANCE * (injected / voltage).conj()
    for broken in (abs(voltage) > 1.03, abs(injected / voltage) > 1.1):
        assert broken.mean(axis=1).max() == pytest.approx(0.1, abs=0.012)


def test_ranges_are_nested_and_keep_the_order_asked_for():
    result = compute_pfr("cigre15-paper", periods=[12], confidences=[0.8, 0.95, 0.6])
    assert [found.confidence for found in result.ranges] == [0.8, 0.95, 0.6]
    for safe, bold in ((0.95, 0.8), (0.8, 0.6)):
        inner, outer = result.polygon(12, safe), result.polygon(12, bold)
        assert outer.excess(inner.vertices).max() < 1e-6
        assert inner.area < 0.999 * outer.area
    assert max(found.edge_shortfall_mva / found.error_mva for found in result.ranges) < 2
    assert_range_holds(result)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ieee13", {"share": 1.5, "balanced": False}),
        ("ieee37", {"confidence": 0.9}),
        ("ieee123", {"ders": 12, "share": 1.2}),
    ],
)
def test_opendss_confirms_the_set_points(test_data, name, options):
    result = compute_pfr(feeder_case(test_data, name, **options))
    assert_range_holds(result)
    limits = "; ".join(result.edges["limit"])
    assert "voltage limit" in limits
    assert "current limit" in limits


def test_a_large_fleet_gets_the_range_that_highs_gives(test_data, monkeypatch):
    case = feeder_case(test_data, "ieee13", ders=60, share=1.2, confidence=0.9)
    permit = Limit(name="permit", p={"pcc": 1.0}, max=-0.5)
    plant = as_plant(case.model_copy(update={"limits": (permit,)}))
    own = [compute_pfr(plant, model=model) for model in ("ac", "linear")]
    assert_range_holds(own[0])
    assert all("permit" in "".join(one.edges["limit"]) for one in own)
    monkeypatch.setattr(separable, "_MANY_POLYGONS", 10**6)
    for one, within in zip(own, (5e-3, 1e-4), strict=True):
        expected = compute_pfr(plant, model=one.model).polygon(0).area
        assert one.polygon(0).area == pytest.approx(expected, rel=within)


def test_the_linear_model_reports_the_error_that_opendss_finds():
    result = compute_pfr("cigre15-paper", periods=[12], model="linear")
    replay, vertices = Replay(result.plant), result.polygon(12).vertices @ [1, 1j]
    states = [replay(12, rows) for _, rows in result.dispatch.groupby("vertex")]
    reported = result.summary()["pfr"]["ac_error"]
    pcc_error = np.abs([state.pcc for state in states] - vertices).max()
    assert reported["pcc_error_mva"] == pytest.approx(pcc_error, abs=1e-4)
    excess = max(max(0.95 - state.v_min, state.v_max - 1.05) for state in states)
    assert reported["voltage_excess_pu"] == pytest.approx(excess, abs=1e-5)
    assert excess > 0.001
    assert f"{excess:.4f} p.u." in result.notes[0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_the_area_matches_pandapowers_opf():
    ours, theirs = compute_pfr(cigre_mv_case(cigre_mv_net())).polygon(0), opf_polygon(8)
    assert ours.area >= 0.98 * theirs.area
    assert theirs.area == pytest.approx(6.1, abs=0.2)


def test_infeasible_periods_are_explained_and_the_others_kept(two_buses):
    small = 0.1 * np.array(BOX)
    result = compute_pfr(two_buses(chart=small.tolist(), band=(0.95, 1.05), load=(0.5, 2.0, 9.0)))
    assert [found.polygon.is_empty for found in result.ranges] == [False, True, True]
    voltage = 1
    for _ in range(50):
        voltage = 1 + IMPEDANCE * ((0.1 + 0.1j - 2) / voltage).conjugate()
    amount = re.search(
        r"period 1 .*lower voltage limit at bus end .* by ([\d.]+) p", result.faults[0]
    )
    assert float(amount[1]) == pytest.approx(0.95 - abs(voltage), abs=2e-4)
    assert re.search("period 2 .*load flow does not converge", result.faults[1])


def test_the_highest_feasible_confidence_is_feasible(two_buses):
    def result_at(confidence):
        chart = (0.3 * np.array(BOX)).tolist()
        options = {"band": (0.95, 1.05), "load": (1.75,), "sigma": 0.1, "confidence": confidence}
        return compute_pfr(two_buses(chart=chart, **options))

    highest = float(re.search(r"confidence is (0\.\d+)", result_at(0.999).faults[0])[1])
    assert not result_at(highest - 0.001).faults
    assert result_at(highest + 0.005).faults


def test_a_margin_that_the_ders_cannot_hold_is_named(two_buses):
    result = compute_pfr(two_buses(chart=(0.01 * np.array(BOX)).tolist(), load=(0.5,), sigma=0.2))
    assert "upward margin" in result.faults[0]


def test_without_ders_the_range_is_the_load_flow(two_buses):
    polygon = compute_pfr(two_buses(chart=None, load=(0.5,))).polygon(0)
    assert behind_the_line(polygon.vertices)[0] == pytest.approx([-0.5], abs=1e-6)


def test_a_curve_has_exact_ends_and_a_warning(two_buses):
    result = compute_pfr(two_buses(chart=[(-1, 0), (1, 0)]))
    power = behind_the_line(result.polygon(0).vertices)[0]
    assert power.imag == pytest.approx(0, abs=1e-5)
    assert (power.real.min(), power.real.max()) == pytest.approx((-1, 1), abs=1e-5)
    assert result.ranges[0].edge_shortfall_mva == pytest.approx(0.06, abs=0.015)
    assert "too thin and bent" in result.notes[0]


def test_a_thin_band_is_cut_to_a_convex_part_and_says_so(two_buses):
    result = compute_pfr(two_buses(chart=[(-1, -0.02), (1, -0.02), (1, 0.02), (-1, 0.02)]))
    power = behind_the_line(result.polygon(0).outline(500))[0]
    assert np.abs(power.imag).max() < 0.02 + 0.004
    assert np.ptp(power.real) > 1.3
    assert "convex part" in result.notes[0]


def test_a_low_confidence_does_not_break_limits_at_the_forecast(two_buses):
    case = two_buses(band=(0.95, 1.03), load=(0.3,), sigma=0.1, confidence=0.2)
    assert behind_the_line(compute_pfr(case).polygon(0).vertices)[1].max() < 1.0301


def test_ders_far_too_large_for_the_feeder(two_buses):
    case = two_buses(chart=(30 * np.array(BOX)).tolist(), band=(0.95, 1.05), rating=2.0)
    polygon = compute_pfr(as_plant(case.model_copy(update={"check_units": False}))).polygon(0)
    _, voltage, current = behind_the_line(polygon.outline(2000))
    assert (voltage.min(), voltage.max()) == pytest.approx((0.95, 1.05), abs=5e-4)
    assert current.max() == pytest.approx(2, abs=0.003)


@pytest.mark.parametrize("options", [{"model": "dc"}, {"rays": 8}, {"tolerance": 0}])
def test_wrong_options_are_named(two_buses, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}:"):
        compute_pfr(two_buses(), **options)


def test_a_limit_that_the_ders_cannot_reach_is_blamed_alone(tmp_path):
    (tmp_path / "fork.dss").write_text(
        "new circuit.fork basekv=10 pu=1 bus1=grid r1=0 x1=0.1 r0=0 x0=0.1\n"
        "new line.far bus1=grid bus2=far r1=6 x1=2 r0=6 x0=2 c1=0 c0=0\n"
        "new line.near bus1=grid bus2=near r1=6 x1=1 r0=6 x0=1 c1=0 c0=0 normamps=60\n"
        "new load.town bus1=far kv=10 kw=1000 kvar=0 model=1 vminpu=0.5\n"
        "set voltagebases=[10]\ncalcv\n"
    )
    case = Case(
        time=Time(start="2024-06-01", periods=1),
        network=Network(file=tmp_path / "fork.dss", v_min_pu=0.95),
        ders=[Chp(name="engine", bus="near", p_max_mw=1, q_max_mvar=2.5, s_max_mva=3)],
    )
    [fault] = compute_pfr(case).summary()["pfr"]["infeasible"]
    assert "lower voltage limit at bus far" in fault
    assert "current" not in fault
