"""Plot of how often limits are broken."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from vppmodels.plots.palette import BLUE, GREEN, GREY, ORANGE, VERMILION
from vppmodels.plots.style import finish, new_figure, time_axis

_SOURCES = {
    "gmm": "Errors drawn from the mixture",
    "history": "Held-out days of the history",
    "forecast": "No errors",
}
_LINES = {
    "any_limit": ("any limit", ORANGE, "s"),
    "single_limit": ("the most broken limit", BLUE, "o"),
    "not_held": ("schedule not held", VERMILION, "x"),
    "operated": ("missed with the controller", GREEN, "^"),
}


def plot_violations(rates: Mapping[str, pd.DataFrame], allowed: float) -> Figure:
    """A panel for each source of errors, with its rates by time."""
    figure = new_figure(2 + 4.5 * len(rates), 4.2, "Violations in AC")
    panels = figure.subplots(1, len(rates), sharey=True, squeeze=False)[0]
    for axes, (source, table) in zip(panels, rates.items(), strict=True):
        for name, (label, colour, marker) in _LINES.items():
            if name not in table:
                continue
            percent = 100 * table[name]
            axes.plot(table.index, percent, color=colour, marker=marker, markersize=4, label=label)
        axes.axhline(100 * allowed, color=GREY, linestyle="--", label="allowed")
        finish(axes, time_axis(axes, table.index), "Share of errors (%)", _SOURCES[source])
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def plot_achieved(by_hour: pd.DataFrame) -> Figure:
    """The confidence that a backtest promised and achieved in each hour of the day."""
    figure = new_figure(6.5, 4.2, "Backtest")
    axes, hours = figure.subplots(), by_hour["hour"]
    axes.plot(hours, 100 * by_hour["achieved"], color=BLUE, marker="o", label="achieved")
    axes.plot(hours, 100 * by_hour["promised"], color=GREY, linestyle="--", label="promised")
    finish(axes, "Hour of the day", "Periods held (%)", "")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
