"""What a step of a limit is worth, against the case solved again with that limit changed."""

import numpy as np
import pytest

import vppmodels as vm
from support.spur import spur
from vppmodels.case_studies.evaluate.periods import reported_ranges
from vppmodels.case_studies.pfr.bottlenecks import ALL_RATINGS
from vppmodels.network.layout import Layout


def plant(folder, limits=(), prices=None, **network):
    return vm.as_plant(
        vm.Case(
            time=vm.Time(start="2024-06-01", periods=2, step_minutes=30),
            network=spur(folder, load_kw=1, **network),
            profiles=vm.Profiles(values={"load": (1, 1)}),
            ders=[vm.Chp(name="engine", bus="end", p_max_mw=4, q_min_mvar=0, q_max_mvar=0)],
            limits=limits,
            market=vm.Market(prices=prices) if prices else None,
        )
    )


def export(plant):
    return vm.compute_pfr(plant, model="linear").polygon(0).p_range[1]


@pytest.mark.parametrize(
    ("before", "after", "name"),
    [
        ({"v_max_pu": 1.02}, {"v_max_pu": 1.03}, "upper voltage limit of 1.02 p.u."),
        ({"amps": 50}, {"amps": 55}, "rating of Line.spur"),
        # The rating takes over before the voltage has had its whole step.
        ({"amps": 70, "v_max_pu": 1.02}, {"amps": 70}, "upper voltage limit of 1.02 p.u."),
    ],
)
def test_the_gain_is_that_of_the_relaxed_case(tmp_path, before, after, name):
    tight = plant(tmp_path, prices=[80.0, -5.0], **before)
    gain = export(plant(tmp_path, **after)) - export(tight)
    gains, profits = reported_ranges(tight, "highs", None)[2]
    exporting = gains[(gains.export_mw > 0) & (gains.limit != ALL_RATINGS)]
    assert exporting.limit.tolist() == [name] * 2
    assert exporting.export_mw.tolist() == pytest.approx([gain] * 2, rel=0.05)
    assert profits[name][1] == pytest.approx(0.5 * 80 * gain, rel=0.05)
    assert profits.get(ALL_RATINGS) == (pytest.approx(profits[name]) if "rating" in name else None)


def test_a_users_limit_is_among_them(tmp_path):
    permit = vm.Limit(name="permit", p={"engine": 1.0}, max=1.0)
    gains, profits = reported_ranges(plant(tmp_path, [permit]), "highs", None)[2]
    assert profits is None and all("permit" in name for name in gains.limit)
    assert gains.export_mw.tolist() == pytest.approx([0.1, 0.1], rel=0.1)


def test_a_feeder_is_drawn_at_its_coordinates_or_as_a_tree(tmp_path):
    lines = "\n".join(f"new line.{b} bus1={a} bus2={b}" for a, b in ("sa", "ab", "ac", "cd"))
    (tmp_path / "f.dss").write_text(f"new circuit.f bus1=s\n{lines}\n")
    feeder = vm.read_feeder(tmp_path / "f.dss")
    tree = Layout.of(feeder)
    spots = [tree.of_bus(feeder, bus).tolist() for bus in "sabcd"]
    assert (spots, tree.from_file) == ([[0, 0], [1, 0], [2, -1], [2, 0], [3, 0]], False)
    assert len(tree.branches) == 4

    (tmp_path / "xy.csv").write_text("a,100,200\nb,130,200\nc,100,260\n")
    with (tmp_path / "f.dss").open("a") as script:
        script.write("calcv\nbuscoords xy.csv\n")
    feeder = vm.read_feeder(tmp_path / "f.dss")
    drawn = Layout.of(feeder)
    spots = [drawn.of_bus(feeder, bus).tolist() for bus in "sabcd"]
    assert spots == [[0, 0], [0, 0], [30, 0], [0, 60], [0, 60]]
    row = feeder.currents.names.index("line b phase a")
    assert np.array_equal(drawn.of_meter(feeder.currents, row), [15, 0])


def test_every_edge_of_a_rating_circle_is_put_down_to_the_rating(tmp_path):
    battery = vm.Storage(name="b", bus="end", p_max_mw=9, e_max_mwh=9, e_initial_mwh=4)
    case = vm.Case(
        time=vm.Time(start="2024-06-01", periods=1),
        network=spur(tmp_path, load_kw=1, amps=20),
        profiles=vm.Profiles(values={"load": (1,)}),
        ders=[battery],
        check_units=False,
    )
    edges = vm.compute_pfr(case).edges
    assert len(edges) > 20 and edges.limit.str.contains("line spur").all()
