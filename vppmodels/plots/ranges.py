"""P-Q ranges, in the manner of Fig. 3."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vppmodels.arrays import Floats
from vppmodels.plots.palette import COLOURS, P_LABEL, Q_LABEL, SCALE
from vppmodels.plots.style import finish, new_figure, say_empty, time_axis

_LINE_STYLES = ("-", "--", ":", "-.")


def plot_ranges(table: pd.DataFrame) -> Figure:
    """The polygons of `pfr.csv`; with several periods, also their active power over time."""
    several = table["period"].nunique() > 1
    figure = new_figure(11.5 if several else 6.4, 4.8)
    plane = figure.add_subplot(1, 1 + several, 1)
    if table.empty:
        say_empty(plane, "No period has a feasible range")
        finish(plane, P_LABEL, Q_LABEL)
    elif several:
        _draw_periods(figure, plane, table)
        _draw_power_band(figure.add_subplot(1, 2, 2), table)
    else:
        _draw_confidences(plane, table)
    return figure


def draw_polygon(axes: Axes, vertices: Floats, *, fill: float = 0.0, **style: Any) -> None:
    """Outline a polygon; a segment or a point gets markers, so that it can be seen."""
    ring = np.vstack([vertices, vertices[:1]])
    (line,) = axes.plot(*ring.T, marker="o" if len(vertices) < 3 else None, **style)
    if fill:
        axes.fill(*ring.T, color=line.get_color(), alpha=fill, linewidth=0)


def _vertices(rows: pd.DataFrame) -> Floats:
    return np.asarray(rows[["p_mw", "q_mvar"]], dtype=float)


def _draw_confidences(axes: Axes, table: pd.DataFrame) -> None:
    levels = table.groupby("confidence")
    shades = colormaps[SCALE](np.linspace(0.1, 0.85, len(levels)))
    for (level, rows), shade in zip(levels, shades, strict=True):
        draw_polygon(axes, _vertices(rows), fill=0.12, color=shade, label=f"{level:g}")
    axes.legend(title="Confidence")
    finish(axes, P_LABEL, Q_LABEL, f"Range at {table['time'].iloc[0]:%Y-%m-%d %H:%M}")


def _draw_periods(figure: Figure, axes: Axes, table: pd.DataFrame) -> None:
    scale = ScalarMappable(Normalize(table["period"].min(), table["period"].max()), SCALE)
    for (_, level), style in zip(table.groupby("confidence"), cycle(_LINE_STYLES)):
        for period, rows in level.groupby("period"):
            colour = scale.to_rgba(period)
            draw_polygon(axes, _vertices(rows), color=colour, linestyle=style, linewidth=1.0)
    figure.colorbar(scale, ax=axes, label="Period", ticks=MaxNLocator(integer=True))
    finish(axes, P_LABEL, Q_LABEL, "Range of each period")


def _draw_power_band(axes: Axes, table: pd.DataFrame) -> None:
    """A bar for each period, so that one without a range leaves a gap."""
    times = table.groupby("period")["time"].first()
    step = (times.iloc[-1] - times.iloc[0]) / (times.index[-1] - times.index[0])
    for (level, rows), colour in zip(table.groupby("confidence"), cycle(COLOURS)):
        power = rows.groupby("time")["p_mw"]
        low, high = power.min(), power.max()
        style: dict[str, Any] = {"color": (colour, 0.35), "edgecolor": colour, "linewidth": 0.6}
        axes.bar(low.index, high - low, step, low, align="edge", label=f"{level:g}", **style)
    axes.use_sticky_edges = False
    axes.legend(title="Confidence")
    finish(axes, time_axis(axes, times), P_LABEL, "Active power")
