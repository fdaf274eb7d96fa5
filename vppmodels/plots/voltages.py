"""The voltage profile of a load flow."""

import pandas as pd
from matplotlib.figure import Figure

from vppmodels.plots.palette import COLOURS
from vppmodels.plots.style import finish, new_figure, plain, say_empty

_NAMED_BUSES = 45


def plot_voltages(table: pd.DataFrame, title: str) -> Figure:
    """`vm_pu` by `bus`, in the order of the table, with a colour for each `phase`."""
    figure = new_figure(9.0, 4.6)
    axes = figure.add_subplot()
    positions, buses = pd.factorize(table["bus"])
    named = len(buses) <= _NAMED_BUSES
    for number, (phase, rows) in enumerate(table.assign(at=positions).groupby("phase")):
        style = {"color": COLOURS[number % len(COLOURS)], "marker": "os^"[number % 3]}
        size = 28 if named else 14 if len(buses) < 500 else 3
        axes.scatter(rows["at"], rows["vm_pu"], size, label=phase, linewidths=0, **style)  # type: ignore[arg-type]
    if named:
        axes.set_xticks(range(len(buses)), [plain(bus) for bus in buses], rotation=90)
    if table.empty:
        say_empty(axes, "The feeder has no bus but the source's")
    else:
        figure.legend(title="Phase", loc="outside right upper", frameon=False)
    finish(axes, "Bus" if named else "Bus, in the order of the file", "Voltage (p.u.)", title)
    return figure
