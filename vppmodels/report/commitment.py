"""The report of a unit commitment, made from its result tables."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any

import pandas as pd

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.plots.palette import BLUE, COLOURS, GREY, ORANGE, VERMILION
from vppmodels.report.charts import (
    TIME_LABEL,
    Chart,
    Trace,
    period_edges,
    plane,
    steps,
    trace,
    values,
)
from vppmodels.report.grid_map import MOST_BUSES, grid_map
from vppmodels.report.method_sections import method_sections
from vppmodels.report.page import Control, Page, Section, Table

_MOST_UNITS_STACKED = 12
_MOST_LINES_DRAWN, _MOST_LINES_LISTED = 6, 20
_HEAVY_PERCENT = 90
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_HATCHES = ("", "/", ".", "x", "-", "|")
_NEGLIGIBLE_MW = 1e-6
_SCENARIO_COLUMNS = {
    "scenario": "Scenario",
    "status": "Status",
    "objective": "Claimed cost",
    "bound": "Bound",
    "gap": "Gap",
    "true_cost": "True cost",
    "saving_over_passive_percent": "Saving over passive (%)",
    "aggregation_bound": "Aggregation costs at most",
    "undelivered_mwh": "Undelivered (MWh)",
    "violations": "Violations",
}

Tables = Mapping[str, pd.DataFrame]
#: The name, the power by period, the colour and the hatching of a part of a stack.
Layer = tuple[str, pd.Series, str, str]


def commitment_page(system: PowerSystem, files: Tables, notes: Sequence[str] = ()) -> Page:
    """`files` are the result tables by file name; `notes` are shown as warnings."""
    scenarios, edges = files["scenarios.csv"], period_edges(system.horizon)
    names = list(scenarios["scenario"])
    stems = ("commitment", "wind", "vpps", "reserves", "flows", "prices", "storage")
    tables = {stem: files[f"{stem}.csv"] for stem in stems}
    frames = [{key: t[t["scenario"] == one] for key, t in tables.items()} for one in names]

    def chart(title: str, unit: str, draw: Callable[..., list[Trace]], **layout: Any) -> Chart:
        traces = [draw(frame, edges) for frame in frames]
        return Chart(title, plane(TIME_LABEL, unit, **layout), traces, tall="barmode" in layout)

    units = {"type": "category", "autorange": "reversed", "showgrid": False}
    states = [_states(frame, edges) for frame in frames]
    beside = {"orientation": "v", "x": 1.01, "y": 1, "traceorder": "reversed"}
    sections = [
        _scenario_section(scenarios, frames, edges),
        *method_sections(files, len(system.horizon)),
        Section(
            "Commitment",
            "A unit is online where its cell is coloured. The stack is the planned output; what "
            "the VPPs and stores take lies below zero.",
            [
                Chart("Units online", plane(TIME_LABEL, "Unit", yaxis=units), states, tall=True),
                chart("Dispatch", "Power (MW)", _stack, barmode="relative", legend=beside),
            ],
        ),
        Section(
            "Reserves",
            "The reserve that units and VPPs hold, against what is required.",
            [
                chart("Upward above zero, downward below", "Reserve (MW)", _reserves),
                chart("By provider", "Reserve (MW)", _providers, barmode="relative", legend=beside),
            ],
        ),
    ]
    if len(tables["storage"]):
        stored = chart("Energy at the end of each period", "Energy (MWh)", _energy)
        sections.append(Section("Storage", "The stores on the transmission grid.", [stored]))
    if len(tables["flows"]):
        loading = {"rangemode": "tozero"}
        maps = [grid_map(system, frames)] if len(system.buses) <= MOST_BUSES else []
        sections.append(
            Section(
                "Congested lines",
                "Flows at the forecast. A line keeps a margin for forecast errors, so its limit "
                "can bind below 100 %. Where prices differ between buses, some limit binds.",
                [
                    *maps,
                    chart("Most loaded lines", "Flow (% of limit)", _lines, yaxis=loading),
                    chart("Nodal prices", "Price (currency/MWh)", _prices),
                    Table("Lines by peak flow", [_line_table(frame) for frame in frames]),
                ],
            )
        )
    first = next((at for at, name in enumerate(names) if name.startswith("offer")), 0)
    control, facts = Control("Scenario", names, first, False), _facts(tables, edges)
    title = f"Unit commitment of {system.data.name}"
    return Page(title, facts, control, sections, [*_warnings(scenarios), *notes])


def _facts(tables: Tables, edges: pd.DatetimeIndex) -> dict[str, str]:
    counts = {
        "Thermal units": tables["commitment"]["unit"].nunique(),
        "Wind and other sources": tables["wind"]["wind"].nunique(),
        "VPPs": tables["vpps"]["vpp"].nunique(),
        "Lines": tables["flows"]["line"].nunique(),
        "Periods": len(edges) - 1,
        "Peak demand": f"{tables['reserves']['demand_mw'].max():,.5g} MW",
    }
    return {name: str(count) for name, count in counts.items()}


def _warnings(scenarios: pd.DataFrame) -> list[str]:
    return [
        f"{row.scenario}: the validators found {row.violations} violations; see uc_violations.csv."
        for row in scenarios.itertuples()
        if row.violations
    ]


def _scenario_section(
    scenarios: pd.DataFrame, frames: Sequence[Tables], edges: pd.DatetimeIndex
) -> Section:
    lines = []
    for name, frame, colour, dash in zip(
        scenarios["scenario"], frames, cycle(COLOURS), cycle(_DASHES)
    ):
        units = frame["commitment"]
        online = (units["on"] * units["p_max_mw"]).groupby(units["period"]).sum()
        lines.append(steps(name, edges, online, colour, line={"dash": dash}))
    shown = scenarios.filter(list(_SCENARIO_COLUMNS)).round(6).rename(columns=_SCENARIO_COLUMNS)
    return Section(
        "Scenarios",
        "The claimed cost is that of the model that was solved. The true cost is found after each "
        "VPP's schedule has been shared among its DERs. Costs are in the input's currency.",
        [
            Table("Cost of each scenario", [shown], wide=True),
            Chart("Thermal capacity online", plane(TIME_LABEL, "Capacity (MW)"), [lines]),
        ],
    )


def _by_period(table: pd.DataFrame, key: str, column: str) -> pd.DataFrame:
    return table.pivot(index="period", columns=key, values=column)[table[key].unique()]


def _states(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    on = _by_period(frame["commitment"], "unit", "on").astype(float)
    style = {"colorscale": [[0, "#F2F2F2"], [1, BLUE]], "zmin": 0, "zmax": 1, "showscale": False}
    gaps = {"xgap": 1, "ygap": int(len(on.columns) < 100)}
    hover = "%{y} at %{x}: %{z}<extra></extra>"
    cells = {"type": "heatmap", "z": values(on.T), "hovertemplate": hover}
    return [trace("", edges, on.columns, **cells, **style, **gaps)]


def _stack(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    layers = _unit_layers(_by_period(frame["commitment"], "unit", "p_mw"))
    for name, key, colour in (
        ("Wind, others", "wind", "#BBBBBB"),
        ("Storage", "storage", "#333333"),
        ("VPPs", "vpps", ORANGE),
    ):
        if len(frame[key]):
            layers.append((name, frame[key].groupby("period")["p_mw"].sum(), colour, ""))
    bars = [_bar(edges, *layer) for layer in layers]
    return [*bars, steps("Demand", edges, frame["reserves"]["demand_mw"], "#000000")]


def _providers(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    ways = ("reserve_up_mw", "reserve_down_mw")
    both = pd.concat([_by_period(frame["commitment"], "unit", way) for way in ways])
    layers = _unit_layers(both)
    for (name, vpp), hatch in zip(frame["vpps"].groupby("vpp", sort=False), cycle(_HATCHES)):
        layers.append((f"VPP {name}", pd.concat([vpp[way] for way in ways]), ORANGE, hatch))
    bars: list[Trace] = []
    for name, mw, *look in layers:
        up, down = mw.to_numpy().reshape(2, -1)
        twin = {"legendgroup": str(len(bars))}
        bars.append(_bar(edges, name, up, *look) | twin)
        bars.append(_bar(edges, name, -down, *look) | twin | {"showlegend": False})
    return bars


def _unit_layers(power: pd.DataFrame) -> list[Layer]:
    """The largest units, and the sum of the others."""
    order = power.sum().sort_values(ascending=False, kind="stable")
    running = list(order.index[order > _NEGLIGIBLE_MW])
    named, rest = running[:_MOST_UNITS_STACKED], running[_MOST_UNITS_STACKED:]
    # Units are told apart by colour and, once the colours run out, by hatching.
    colours = cycle(colour for colour in COLOURS if colour not in (ORANGE, GREY))
    layers = [
        (unit, power[unit], next(colours), "" if number < len(COLOURS) - 2 else "/")
        for number, unit in enumerate(named)
    ]
    if rest:
        layers.append((f"{len(rest)} other units", power[rest].sum(axis=1), GREY, ""))
    return layers


def _bar(edges: pd.DatetimeIndex, name: str, power: Any, colour: str, hatch: str) -> Trace:
    width = 950 * (edges[1] - edges[0]).total_seconds()  # plotly counts milliseconds
    marker = {"color": colour, "pattern": {"shape": hatch}}
    return trace(name, edges[:-1], power, type="bar", offset=0, width=width, marker=marker)


def _reserves(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    table, lines = frame["reserves"], []
    for side, sign, colour in (("up", 1, BLUE), ("down", -1, VERMILION)):
        held, required = sign * table[f"{side}_mw"], sign * table[f"{side}_required_mw"]
        lines.append(steps(f"Held, {side}", edges, held, colour, line={"width": 4}))
        dotted = {"dash": "dot" if sign > 0 else "dash", "width": 1.5}
        lines.append(steps(f"Required, {side}", edges, required, "#000000", line=dotted))
        if len(frame["vpps"]):
            by_vpps = frame["vpps"].groupby("period")[f"reserve_{side}_mw"].sum()
            shaded = {"fill": "tozeroy", "line": {"width": 0}}
            lines.append(steps(f"Held by VPPs, {side}", edges, sign * by_vpps, colour, **shaded))
    return lines


def _energy(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    energy = _by_period(frame["storage"], "storage", "energy_mwh")
    largest = energy.max().nlargest(_MOST_LINES_DRAWN).index
    return [steps(name, edges, energy[name], c) for name, c in zip(largest, COLOURS, strict=False)]


def _loading(frame: Tables) -> pd.DataFrame:
    """Per cent of its limit by period, for each line that has one; the most loaded first."""
    flows = frame["flows"]
    percent = flows.assign(percent=100 * flows["flow_mw"].abs() / flows["limit_mw"])
    loading = _by_period(percent, "line", "percent").dropna(axis=1, how="all")
    return loading[loading.max().sort_values(ascending=False, kind="stable").index]


def _lines(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    loading = _loading(frame).iloc[:, :_MOST_LINES_DRAWN]
    return [
        steps(line, edges, percent, colour)
        for (line, percent), colour in zip(loading.items(), COLOURS, strict=False)
    ]


def _prices(frame: Tables, edges: pd.DatetimeIndex) -> list[Trace]:
    prices = frame["prices"].groupby("period")["price_per_mwh"]
    return [
        steps("Lowest", edges, prices.min(), BLUE),
        steps("Highest", edges, prices.max(), VERMILION, line={"dash": "dash"}),
    ]


def _line_table(frame: Tables) -> pd.DataFrame:
    loading = _loading(frame).iloc[:, :_MOST_LINES_LISTED]
    columns = {
        "Limit (MW)": frame["flows"].groupby("line")["limit_mw"].first()[loading.columns],
        "Peak (%)": loading.max(),
        f"Periods over {_HEAVY_PERCENT} %": (loading > _HEAVY_PERCENT).sum(),
    }
    return pd.DataFrame(columns).reset_index(names="Line")
