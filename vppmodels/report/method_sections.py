"""The parts of a unit commitment's report on real days, a second stage and price rounds."""

from collections.abc import Iterator, Mapping
from itertools import cycle

import pandas as pd

from vppmodels.plots.palette import COLOURS
from vppmodels.report.charts import Chart, plane, trace
from vppmodels.report.page import Section, Table

_SYMBOLS = {"chance": "circle", "two-stage": "diamond", "deterministic": "square"}
_MEANS = {
    "scenario": "Scenario",
    "days": "Days",
    "cost": "Cost",
    "reserve_cost": "Of it, reserve",
    "shed_mwh": "Shed (MWh)",
    "shed_percent": "Periods with shedding (%)",
    "up_short_percent": "Up reserve short (%)",
    "down_short_percent": "Down reserve short (%)",
    "curtailed_mwh": "Curtailed (MWh)",
    "overload_mwh": "Overload (MWh)",
    "vpp_missed_mwh": "VPPs' misses (MWh)",
}


def replay_means(replay: pd.DataFrame, periods: int) -> pd.DataFrame:
    """Each scenario's mean day, with counts of periods as shares."""
    days = replay.drop(columns="day").groupby("scenario", sort=False)
    means = days.mean().astype(float).assign(days=days.size())
    for kind in ("shed", "up_short", "down_short"):
        means[f"{kind}_percent"] = 100 * means.pop(f"{kind}_periods") / periods
    return means.reset_index()


def method_sections(files: Mapping[str, pd.DataFrame], periods: int) -> Iterator[Section]:
    """Those for which there is a result file."""
    if "replay.csv" in files:
        yield _out_of_sample(files["replay.csv"], files["scenarios.csv"], periods)
    if "paths.csv" in files:
        paths = files["paths.csv"].set_axis(
            ["Scenario", "Path", "Probability", "Cost", "Shed (MWh)"], axis=1
        )
        yield Section(
            "Second stage",
            "One commitment serves all these paths. Elsewhere on this page, the dispatch and the "
            "prices of two stages are their means.",
            [Table("Paths", [paths.round(6)], wide=True)],
        )
    if "rounds.csv" in files:
        scenarios = files["scenarios.csv"].set_index("scenario")
        lines = []
        for (name, rounds), colour in zip(files["rounds.csv"].groupby("scenario"), cycle(COLOURS)):
            bound = (
                scenarios["true_cost"][name] - scenarios["aggregation_bound"].astype(float)[name]
            )
            style = {"mode": "lines+markers", "line": {"color": colour}}
            lines.append(trace(str(name), rounds["round"], rounds["cost"], **style))
            dashed = {"color": colour, "dash": "dash"}
            lines.append(
                trace(f"Bound, {name}", rounds["round"], [bound] * len(rounds), line=dashed)
            )
        yield Section(
            "Price rounds",
            "Round 0 is the true cost with the offers alone. No schedule of the VPPs in detail "
            "costs less than the bound.",
            [Chart("Cost by round", plane("Round", "Cost", xaxis={"dtick": 1}), [lines])],
        )


def _out_of_sample(replay: pd.DataFrame, scenarios: pd.DataFrame, periods: int) -> Section:
    means, methods = replay_means(replay, periods), scenarios.set_index("scenario")["method"]
    kinds = dict.fromkeys(name.partition("/")[0] for name in means["scenario"])
    colours, points, days = dict(zip(kinds, cycle(COLOURS))), [], []
    for name, mean in means.set_index("scenario").iterrows():
        own = replay[replay["scenario"] == name]
        marker = {"color": colours[str(name).partition("/")[0]], "symbol": _SYMBOLS[methods[name]]}
        style = {
            "mode": "markers",
            "marker": marker | {"size": 13, "opacity": 0.8},
            "cliponaxis": False,
        }
        points.append(trace(str(name), [mean["shed_mwh"]], [mean["cost"]], **style))
        ranked = own["cost"].astype(float).sort_values()
        style = {
            "mode": "lines+markers",
            "marker": marker,
            "line": {"color": marker["color"], "width": 1},
        }
        days.append(trace(str(name), range(1, len(own) + 1), ranked, **style))
    return Section(
        "Out of sample",
        "Each schedule was run through real days that the error model had not seen, period by "
        "period and without foresight. The cost includes shed load at its price, and the reserve "
        "that was bought; two stages buy none from thermal units.",
        [
            Chart(
                "Cost against reliability", plane("Load shed (MWh, mean)", "Mean cost"), [points]
            ),
            Chart("The days, cheapest first", plane("Day", "Cost"), [days]),
            Table("The mean day", [means[list(_MEANS)].round(3).rename(columns=_MEANS)], wide=True),
        ],
    )
