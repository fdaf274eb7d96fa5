import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from support.single_bus import box, plant_of
from vppmodels import Chp, compute_cost, compute_pfr
from vppmodels.io.notebook import result_html
from vppmodels.plots.costs import plot_costs
from vppmodels.plots.ranges import plot_ranges
from vppmodels.plots.style import new_figure, plain

SHAPES = {"area": box(0, 2, -1, 1), "segment": [(0, 0), (2, 0)], "point": [(1, 0.5)]}


@pytest.mark.parametrize("chart", SHAPES.values(), ids=SHAPES)
def test_a_range_of_any_shape_is_visible(chart):
    result = compute_pfr(plant_of(Chp(name="chp", chart=chart)))
    figure = result.plot()
    (line,) = figure.axes[0].lines
    np.testing.assert_allclose(line.get_xydata()[:-1], result.polygon(0).vertices)
    assert (line.get_marker() == "o") == (len(chart) < 3)
    assert figure.axes[0].get_xlabel().endswith("(MW)")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_period_without_a_range_leaves_a_gap():
    table = compute_pfr(plant_of(Chp(name="chp", chart=SHAPES["area"]), periods=4)).table
    band = plot_ranges(table[table["period"] != 1]).axes[-1]
    hours = [24 * (bar.get_x() % 1) for bar in band.patches]
    assert hours == pytest.approx([0, 2, 3], abs=1e-6)
    assert [24 * bar.get_width() for bar in band.patches] == pytest.approx([1] * 3)
    assert "No period" in plot_ranges(table.iloc[:0]).axes[0].texts[0].get_text()


def test_the_cost_plot_takes_the_nearest_period_that_has_a_curve():
    plant = plant_of(Chp(name="chp", p_max_mw=1, cost_per_mwh=5), periods=4)
    cost = compute_cost(plant, periods=[0, 3])
    assert plot_costs(cost.table, cost.samples, 2).axes[0].get_title().endswith("03:00")


def test_names_are_not_read_as_mathematics():
    name = r"_site $\frac{$ 2"
    figure = new_figure(3, 2, name)
    axes = figure.add_subplot()
    axes.plot([0, 1], label=plain(name))
    assert len(axes.legend().texts) == 1
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_result_is_short_at_a_prompt_and_escaped_in_a_notebook():
    result = compute_pfr(plant_of(Chp(name="chp", p_max_mw=1), periods=30, name="<i>mine</i>"))
    assert repr(result).startswith("PfrResult of <i>mine</i>\n  pfr.model: ac")
    assert len(repr(result)) < 600
    html = result._repr_html_()
    assert "&lt;i&gt;mine" in html
    assert html.count("<tr") < 30
    table = pd.DataFrame({"der": ["<i>"]})
    assert "<i>" not in html + result_html("", {"<i>": [{"name": "<i>"}]}, table)


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "vppmodels", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "evaluate" in run.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "pyomo", "pydantic", "matplotlib"}
