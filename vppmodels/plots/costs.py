"""Cost curves, in the manner of Figs. 6 and 7."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vppmodels.plots.palette import BLUE, COST_LABEL, ORANGE, P_LABEL, SCALE
from vppmodels.plots.style import finish, new_figure, say_empty


def plot_costs(table: pd.DataFrame, samples: pd.DataFrame, period: int) -> Figure:
    """The curve nearest to `period` with its samples and, if there are more, all the curves."""
    several = table["period"].nunique() > 1
    figure = new_figure(11.5 if several else 6.4, 4.8)
    _draw_curve(figure.add_subplot(1, 1 + several, 1), table, samples, period)
    if several:
        _draw_curves(figure.add_subplot(1, 2, 2, projection="3d"), table)
    return figure


def plot_all_costs(table: pd.DataFrame) -> Figure:
    """Only the curves of all periods."""
    figure = new_figure(7.2, 5.6)
    _draw_curves(figure.add_subplot(projection="3d"), table)
    return figure


def _draw_curve(axes: Axes, table: pd.DataFrame, samples: pd.DataFrame, period: int) -> None:
    """Fig. 6: the samples and the fit of the period nearest to `period`."""
    if table.empty:
        say_empty(axes, "No period has a cost curve")
        finish(axes, P_LABEL, COST_LABEL)
        return
    shown = min(table["period"], key=lambda other: abs(other - period))
    fit, points = (rows[rows["period"] == shown] for rows in (table, samples))
    axes.plot(fit["p_mw"], fit["cost_per_hour"], "s-", color=BLUE, markersize=6, label="Fit")
    axes.plot(points["p_mw"], points["cost_per_hour"], ".", color=ORANGE, label="Least cost")
    axes.legend()
    finish(axes, P_LABEL, COST_LABEL, f"Cost at {fit['time'].iloc[0]:%Y-%m-%d %H:%M}")


def _draw_curves(axes: Any, table: pd.DataFrame) -> None:
    """Fig. 7: the curve of every period, on three-dimensional axes."""
    scale = ScalarMappable(Normalize(table["period"].min(), table["period"].max()), SCALE)
    for period, rows in table.groupby("period"):
        marker = "o" if len(rows) == 1 else None
        style = {"color": scale.to_rgba(period), "linewidth": 1.2, "marker": marker}
        axes.plot(rows["p_mw"], rows["period"], rows["cost_per_hour"], **style)
    axes.set(xlabel=P_LABEL, ylabel="Period", zlabel=COST_LABEL)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_title("Cost of each period", fontsize="medium")
    axes.set_box_aspect((4, 4, 3), zoom=0.9)
