"""Charts for plotly.js, as plain data: building them with `plotly.graph_objects` takes seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vppmodels.data.horizon import Horizon
from vppmodels.plots.palette import GRID

Trace = dict[str, Any]

TIME_LABEL = "Time (UTC)"


@dataclass(frozen=True)
class Chart:
    """A chart with one list of traces, or one for each position of the page's control.

    The `background` lies under each of them.
    """

    title: str
    layout: dict[str, Any]
    frames: Sequence[Sequence[Trace]]
    tall: bool = False
    background: Sequence[Trace] = ()
    wide: bool = False


def plane(x_label: str, y_label: str, **layout: Any) -> dict[str, Any]:
    """The layout of a flat chart; `layout` adds to it, and to its `xaxis` and `yaxis`."""
    axes = {
        name: {"title": {"text": text, "standoff": 10}, "gridcolor": GRID, "zerolinecolor": GRID}
        | {"automargin": True, **layout.pop(name, {})}
        for name, text in (("xaxis", x_label), ("yaxis", y_label))
    }
    legend = {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    margin = {"l": 60, "r": 34, "t": 10, "b": 45}
    # The toolbar stands in the right margin, clear of the legend.
    layout = {"modebar": {"orientation": "v"}, **layout}
    return {**axes, "legend": legend, "margin": margin, "showlegend": True, **layout}


def padded(values: ArrayLike) -> dict[str, Any]:
    """An axis that holds all the values, so that it stands still while the control moves."""
    array = np.asarray(values, dtype=float)
    if not np.isfinite(array).any():
        return {}
    low, high = float(np.nanmin(array)), float(np.nanmax(array))
    room = 0.05 * (high - low) or 0.5
    return {"range": [low - room, high + room]}


def trace(name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Trace:
    """A trace, by default a line. The name is plain text."""
    mode = {} if "type" in style else {"mode": "lines"}
    return {"name": label(name), "x": values(x), "y": values(y), **mode, **style}


def steps(name: str, edges: pd.DatetimeIndex, y: ArrayLike, colour: str, **style: Any) -> Trace:
    """A value for each period, held from its start to the next of `edges`."""
    held = np.asarray(y, dtype=float)
    line = {"color": colour, "shape": "hv", **style.pop("line", {})}
    return trace(name, edges, np.append(held, held[-1:]), line=line, **style)


def period_edges(horizon: Horizon) -> pd.DatetimeIndex:
    """The start of each period, and the end of the last."""
    return horizon.times.append(horizon.times[-1:] + pd.Timedelta(hours=horizon.hours))


def label(text: str) -> str:
    """A user's text for plotly.js, which reads tags in labels."""
    return escape(text, quote=False)


def values(data: ArrayLike) -> list[Any]:
    """Numbers to five digits, with None for a gap; or times; or text."""
    if pd.api.types.is_datetime64_any_dtype(data):
        return list(pd.DatetimeIndex(data).strftime("%Y-%m-%d %H:%M:%S"))
    array = np.asarray(data)
    if array.ndim > 1:
        return [values(row) for row in array]
    if array.dtype.kind in "OU":
        return [label(str(text)) for text in array]
    return [float(f"{x:.5g}") if abs(x) < np.inf else None for x in array.tolist()]


def tint(colour: str, opacity: float) -> str:
    """A colour of the palette, see-through."""
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"
