"""Plots of an offer's units, and of a dispatch."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vppmodels.arrays import Floats
from vppmodels.plots.palette import COLOURS, P_LABEL, SCALE
from vppmodels.plots.style import finish, new_figure, plain, say_empty, time_axis


def plot_offer(table: pd.DataFrame) -> Figure:
    """The stacked power ranges of the units, and the stacked energy bounds of the batteries."""
    figure = new_figure(11, 4.2, "The offer's virtual units, stacked")
    power, energy = figure.subplots(1, 2)
    units = [unit for _, unit in table.groupby("unit")]
    colours = colormaps[SCALE](np.linspace(0, 1, len(units)))
    for axes, columns in ((power, ["p_min_mw", "p_max_mw"]), (energy, ["e_min_mwh", "e_max_mwh"])):
        base = np.zeros((table["period"].nunique(), 2))
        for number, (unit, colour) in enumerate(zip(units, colours, strict=True)):
            ends = np.nan_to_num(unit[columns].to_numpy(), posinf=0, neginf=0).clip(
                [-np.inf, 0], [0, np.inf]
            )
            label = f"{'battery' if unit['e_max_mwh'].notna().any() else 'generator'} {number}"
            for side in (0, 1):
                name = label if axes is power and side else None
                _band(axes, unit["time"], base[:, side], ends[:, side], colour, name)
            base += ends
        if not base.any():
            say_empty(axes, "none")
    finish(power, time_axis(power, table["time"]), "Change of power (MW)", "Power range")
    finish(energy, time_axis(energy, table["time"]), "Change of energy (MWh)", "Stored energy")
    if units:
        figure.legend(loc="outside right center", frameon=False, ncols=1 + len(units) // 17)
    return figure


def plot_dispatch(schedule: pd.DataFrame, asked: Floats, outputs: pd.DataFrame) -> Figure:
    """PCC power asked for and delivered, beside the DERs' outputs, one column for each kind."""
    figure = new_figure(11, 4.2, "Dispatch")
    pcc, ders = figure.subplots(1, 2)
    times = schedule["time"]
    pcc.step(*_held(times, schedule["p_mw"]), where="post", color=COLOURS[0], label="delivered")
    pcc.step(*_held(times, asked), "--", where="post", color=COLOURS[1], label="asked for")
    base = np.zeros((2, len(times)))
    for number, (kind, output) in enumerate(outputs.items()):
        for side, part in enumerate((output.clip(upper=0), output.clip(lower=0))):
            name = plain(str(kind)) if side else None
            _band(ders, times, base[side], part.to_numpy(), COLOURS[number % len(COLOURS)], name)
            base[side] += part
    finish(pcc, time_axis(pcc, times), P_LABEL, "At the PCC")
    finish(ders, time_axis(ders, times), "Output (MW)", "DERs by kind")
    pcc.legend(frameon=False)
    if len(outputs.columns):
        ders.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _band(
    axes: Axes, times: pd.Series, base: Floats, height: Floats, colour: object, label: str | None
) -> None:
    edges, low = _held(times, base)
    style = {"facecolor": colour, "edgecolor": "white", "linewidth": 0.4, "label": label}
    axes.fill_between(edges, low, _held(times, base + height)[1], step="post", **style)  # type: ignore[arg-type]


def _held(times: pd.Series, values: Floats) -> tuple[pd.DatetimeIndex, Floats]:
    """Times and values with the last period drawn to its end."""
    starts = pd.DatetimeIndex(times)
    step = starts[1] - starts[0] if len(starts) > 1 else pd.Timedelta(hours=1)
    return starts.append(starts[-1:] + step), np.append(values, np.asarray(values)[-1])
