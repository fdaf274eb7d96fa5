"""Draws the DERs' earnings against the confidence, from the `--out` tables of backtest.py.

    python benchmarks/profit_curve.py docs/images/profit.png belgium.csv estonia.csv

Each table's name labels its curve. Earnings are in per cent of those at `limit` and 0.9.
"""

import sys
from pathlib import Path

import pandas as pd
from backtest import PAPERS, figures

from vppmodels.plots.palette import BLUE, GREY, VERMILION
from vppmodels.plots.style import finish, new_figure

if __name__ == "__main__":
    figure = new_figure(9, 3.4)
    earnings, held = figure.subplots(1, 2, sharex=True)
    for file, colour in zip(map(Path, sys.argv[2:]), (BLUE, VERMILION), strict=True):
        lines = {
            name: figures(rows, "missed") for name, rows in pd.read_csv(file).groupby("setting")
        }
        curve = pd.DataFrame(
            {float(name[7:]): one for name, one in lines.items() if name.startswith("period:")}
        ).T.sort_index()
        label, style = file.stem.capitalize(), {"color": colour, "marker": "o"}
        earnings.plot(100 * curve["DERs earn"] / lines[PAPERS]["DERs earn"], label=label, **style)
        held.plot(100 - curve["periods"], label=f"{label}, all periods", **style)
        held.plot(100 - curve["worst hour"], ":", label=f"{label}, worst hour", **style)
    held.plot(curve.index, 100 * curve.index, "--", color=GREY, label="promised")
    for axes, quantity in ((earnings, 'DERs earn (% of scope "limit")'), (held, "Held (%)")):
        finish(axes, 'Confidence, scope "period"', quantity)
        axes.set_xticks(curve.index)
        axes.legend(fontsize=8)
    figure.savefig(sys.argv[1])
