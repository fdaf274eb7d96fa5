"""The performance profile of Dolan and Moré."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from vppmodels.plots.palette import COLOURS
from vppmodels.plots.style import finish, new_figure, plain


def plot_profile(seconds: pd.DataFrame) -> Figure:
    """`seconds` has a row for each problem and a column for each solver; infinite is unsolved."""
    figure = new_figure(6.8, 4.4)
    axes = figure.add_subplot()
    times = seconds.where(np.isfinite(seconds))
    ratios = times.div(times.min(axis=1), axis=0)
    end = 2 * float(np.nanmax([2.0, *ratios.to_numpy().ravel()]))
    for solver, colour, dashes in zip(ratios, cycle(COLOURS), cycle(("-", "--", ":"))):
        reached = np.sort(ratios[solver].dropna())
        factors = np.array([1.0, *reached, end])
        shares = 100 * np.searchsorted(reached, factors, side="right") / len(ratios)
        label = f"{plain(solver)}: {len(reached)} of {len(ratios)} solved"
        axes.step(factors, shares, dashes, where="post", color=colour, linewidth=2, label=label)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set(xlim=(1, end), ylim=(-2, 102))
    axes.legend(loc="best")
    finish(axes, "Time, as a multiple of the fastest", "Problems solved (%)", "Performance profile")
    return figure
