import pandas as pd
import pytest

from support.single_bus import box, normal_errors, plant_of
from support.systems import triangle_with_vpp
from vppmodels import Chp, Pv, reproduce_paper


def test_it_writes_every_figure_and_table_beside_the_papers(tmp_path):
    plant = plant_of(
        Pv(name="pv", chart=box(0, 2, -1, 1), profile="sun"),
        Chp(name="chp", chart=box(0, 1, 0, 0.5), cost_per_mw2h=40),
        profiles={"sun": [0.5, 0.4]},
        uncertainty=normal_errors(0.8, downward_margin=False, sun=0.05),
    )
    reproduce_paper(plant, triangle_with_vpp(), scenarios=200).save(tmp_path)
    assert {path.name for path in tmp_path.glob("*.png")} == {f"fig{n}.png" for n in range(4, 9)}
    one, two, three, four = (pd.read_csv(tmp_path / f"table{n}.csv") for n in (1, 2, 3, 4))

    # One limit is uncertain, so Monte Carlo differs from the surface by sampling noise alone.
    assert 0 < one["rmse"][1] < 0.02
    assert two["paper_seconds"].tolist() == [83.19, 12372]
    assert three["r2"][0] >= three["r2"][2] >= three["r2"][1] > 0.99
    costs = four.set_index("scenario")
    assert costs["paper_cost"]["passive"] == 70315
    assert costs["true_cost"]["offer"] < costs["true_cost"]["passive"]
    segments = pd.read_csv(tmp_path / "segments.csv")
    assert (segments["least_r2"] >= 0.9997).tolist() == [False] * (len(segments) - 1) + [True]
    assert segments["least_r2"][0] == pytest.approx(three["r2"][1])
    assert "| Monte Carlo |" in (tmp_path / "README.md").read_text(encoding="utf-8")
