"""Plots of unit commitment."""

from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from vppmodels.plots.palette import COLOURS
from vppmodels.plots.style import finish, new_figure, plain, say_empty, time_axis

# Scenarios often agree, so each line is thinner than the one that it may cover.
_WIDTHS = (5.5, 4.2, 3.0, 2.0, 1.1)


def plot_online_capacity(commitment: pd.DataFrame, hours: float) -> Figure:
    """Fig. 8: the capacity of the units that are online, from the table of `commitment.csv`."""
    figure = new_figure(8, 4.2)
    axes = figure.add_subplot()
    online = commitment.assign(mw=commitment["on"] * commitment["p_max_mw"])
    scenarios = online.groupby("scenario", sort=False)
    widths = cycle(_WIDTHS[-max(len(scenarios), 2) :])
    for (name, rows), colour, width in zip(scenarios, cycle(COLOURS), widths):
        capacity = rows.groupby("time")["mw"].sum()
        edges = [*capacity.index, capacity.index[-1] + pd.Timedelta(hours=hours)]
        heights = [*capacity, capacity.iloc[-1]]
        axes.step(edges, heights, where="post", color=colour, linewidth=width, label=plain(name))
    if online.empty:
        say_empty(axes, "The system has no thermal units")
    else:
        axes.legend(title="Scenario", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    title = "Capacity of the thermal units that are online"
    finish(axes, time_axis(axes, commitment["time"]), "Capacity (MW)", title)
    return figure
