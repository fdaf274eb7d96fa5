"""The bounds on power, ramp and energy, in the manner of Fig. 5."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vppmodels.plots.palette import BLUE, P_LABEL, VERMILION
from vppmodels.plots.style import finish, new_figure, say_empty, time_axis


def plot_coupling(table: pd.DataFrame, hours: float, title: str | None = None) -> Figure:
    """The three pairs of bounds in a table like `tcf.csv`, whose periods last `hours`."""
    figure = new_figure(13.0, 4.2, title)
    power, ramp, energy = figure.subplots(1, 3, sharex=True)
    starts = pd.DatetimeIndex(table["time"])
    edges = starts.append(starts[-1:] + pd.Timedelta(hours=hours))
    held = pd.concat([table, table[-1:]])
    _band(power, edges, held["p_min_mw"], held["p_max_mw"], steps=True)
    _band(ramp, edges[1:], table["ramp_down_mw"], table["ramp_up_mw"])
    _band(energy, edges, [0.0, *table["e_min_mwh"]], [0.0, *table["e_max_mwh"]])
    if len(table) == 1:
        say_empty(ramp, "One period has no ramp")
    finish(power, time_axis(power, starts), P_LABEL, "Power")
    finish(ramp, time_axis(ramp, starts), "Change to the next period (MW)", "Ramp")
    finish(energy, time_axis(energy, starts), "Energy exported so far (MWh)", "Energy")
    energy.legend()
    return figure


def _band(
    axes: Axes, times: pd.DatetimeIndex, lower: pd.Series, upper: pd.Series, steps: bool = False
) -> None:
    drawn, marker = "steps-post" if steps else "default", "" if steps or len(times) > 49 else "."
    axes.fill_between(times, lower, upper, step="post" if steps else None, color=BLUE, alpha=0.1)
    axes.plot(times, upper, color=BLUE, label="Upper bound", drawstyle=drawn, marker=marker)
    axes.plot(times, lower, color=VERMILION, label="Lower bound", drawstyle=drawn, marker=marker)
