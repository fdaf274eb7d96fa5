"""What all plots share: the palette, axis labels, and figures that need no pyplot."""

from io import BytesIO
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from vppmodels.plots.palette import GRID


class Picture(Figure):
    """A figure that shows itself in a notebook, though pyplot does not know of it."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """As for any figure, but without the rehearsal that a layout engine would cause."""
        if (engine := self.get_layout_engine()) is None:
            return super().savefig(*args, **kwargs)
        engine.execute(self)
        self.set_layout_engine(None)
        try:
            return super().savefig(*args, **kwargs)
        finally:
            self.set_layout_engine(engine)

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float, title: str | None = None) -> Figure:
    """An empty figure, sized in inches. The title is plain text."""
    figure = Picture(figsize=(width, height), dpi=110, layout="constrained")
    if title:
        figure.suptitle(plain(title))
    return figure


def plain(text: str) -> str:
    """A user's text as a label: never mathematics, and never hidden from a legend."""
    escaped = text.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def finish(axes: Axes, x_label: str, y_label: str, title: str | None = None) -> None:
    """Label the axes, and give them a light grid."""
    axes.set(xlabel=x_label, ylabel=y_label)
    if title:
        axes.set_title(plain(title), fontsize="medium")
    axes.grid(color=GRID, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def time_axis(axes: Axes, times: pd.Series | pd.DatetimeIndex) -> str:
    """Put clock times on the x axis, in the zone of `times`; returns the label for it."""
    zone = pd.DatetimeIndex(times).tz
    locator = AutoDateLocator(tz=zone, minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone, show_offset=False))  # type: ignore[no-untyped-call]
    return f"Time ({zone or 'UTC'})"


def say_empty(axes: Axes, text: str) -> None:
    """Say in the middle of the axes why they show nothing."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
