"""Lays out the report of a backtest. It reads the study's result, and does not import it."""

from typing import Any

import pandas as pd

from vppmodels.plots.palette import BLUE, GREEN, GREY, P_LABEL, VERMILION
from vppmodels.report.charts import TIME_LABEL, Chart, plane, steps, trace
from vppmodels.report.page import Control, Page, Section, Table

_WORST_DAYS = 10
_PROMISES = {
    "limit": "The confidence is for each limit alone, so it promises nothing of these shares.",
    "period": "The promise is for each period, whatever the schedule; one that stays clear of its "
    "margins achieves more.",
    "day": "The promise is for whole days without a miss.",
}


def backtest_page(result: Any) -> Page:
    """The confidence promised and achieved, the worst days, and the profit."""
    found = result.summary()["backtest"]
    worst = result.days.sort_values(["missed_periods", "missed_mwh"], ascending=False)
    worst = worst.head(min(max((worst["missed_periods"] > 0).sum(), 1), _WORST_DAYS))
    warnings = [*result.notes, *(f"{d.day}: {d.note}" for d in worst.itertuples() if d.note)]
    if short := found["days_short_of_confidence"]:
        warnings.append(
            f"On {short} day(s) the confidence of {found['confidence']:g} could not be had in "
            "every period, and a lower one was promised."
        )
    facts = {
        "Days": f"{found['days']}, {result.days['day'].iloc[0]} to {result.days['day'].iloc[-1]}",
        "Confidence": f"{found['confidence']:g}, scope {found['scope']}",
        "Periods missed": f"{found['periods_missed']:.1%}",
        "In the worst hour": f"{found['worst_hour_missed']:.1%} at {found['worst_hour']}:00",
        "Days with a miss": f"{found['days_missed']:.1%}",
        "Profit": f"{found['profit']:,.0f}",
    }
    return Page(
        title=f"Backtest of {result.plant.name}",
        facts=facts,
        control=Control("Day in detail", worst["day"].tolist(), slider=False),
        sections=[_confidence(result), _worst_days(result, worst), _profit(result)],
        warnings=warnings,
    )


def _confidence(result: Any) -> Section:
    hours, months = result.by_hour, result.by_month
    held = "Held (%)"
    by_hour = [_line("achieved", hours["hour"], hours["achieved"], BLUE)]
    by_month = [_line("periods, achieved", months["month"], months["achieved"], BLUE)]
    if result.scope == "day":
        by_month.append(_line("whole days, achieved", months["month"], months["whole_days"], GREEN))
        by_month.append(_line("whole days, promised", months["month"], months["promised_days"]))
    else:
        by_month.append(_line("promised", months["month"], months["promised"]))
    by_hour.append(_line("promised", hours["hour"], hours["promised"]))
    zone = result.plant.horizon.timezone or "UTC"
    return Section(
        "Confidence promised and achieved",
        "A period is held if the plant delivered its schedule with every limit kept, by the AC "
        f"load flow. {_PROMISES[result.scope]}",
        [
            Chart("By hour of the day", plane(f"Hour ({zone})", held), [by_hour]),
            Chart("By month", plane("Month", held, xaxis={"type": "category"}), [by_month]),
        ],
    )


def _line(name: str, x: Any, share: pd.Series, colour: str = GREY) -> dict[str, Any]:
    line = {"color": colour, "dash": "dash" if colour == GREY else "solid"}
    return trace(name, x, 100 * share, mode="lines+markers", line=line, marker={"size": 5})


def _worst_days(result: Any, worst: pd.DataFrame) -> Section:
    step, frames = pd.Timedelta(hours=result.plant.horizon.hours), []
    for day in worst["day"]:
        rows = result.periods[result.periods["day"] == day]
        times, missed = pd.DatetimeIndex(rows["time"]), rows[rows["missed"]]
        edges, marker = times.append(times[-1:] + step), {"color": VERMILION, "symbol": "x"}
        middles, power = missed["time"] + step / 2, missed["delivered_mw"]
        frames.append(
            [
                steps("delivered", edges, rows["delivered_mw"], BLUE),
                steps("scheduled", edges, rows["scheduled_mw"], GREY, line={"dash": "dash"}),
                trace("missed", middles, power, mode="markers", marker=marker),
            ]
        )
    columns = {
        "day": "Day",
        "promised": "Promised",
        "missed_periods": "Periods missed",
        "missed_mwh": "Missed (MWh)",
        "profit": "Profit",
    }
    return Section(
        "The worst days",
        "Those with the most periods missed. The menu above chooses the day that is drawn.",
        [
            Chart("Schedule and delivery", plane(TIME_LABEL, P_LABEL), frames),
            Table("Days", [worst[list(columns)].round(4).rename(columns=columns)]),
        ],
    )


def _profit(result: Any) -> Section:
    months = result.by_month
    bars = [
        trace(name, months["month"], months[column], type="bar", marker={"color": colour})
        for name, column, colour in (("at the PCC", "profit", BLUE), ("DERs", "der_profit", GREEN))
    ]
    columns = {"month": "Month", "days": "Days", "profit": "At the PCC", "der_profit": "DERs"}
    return Section(
        "Profit",
        "Power at its price, less the DERs' cost. At the PCC that includes paying for the loads "
        "and losses; the DERs' figure counts their own output alone. A miss is charged no penalty.",
        [
            Chart("By month", plane("Month", "Profit", xaxis={"type": "category"}), [bars]),
            Table("Totals", [months[list(columns)].rename(columns=columns)]),
        ],
    )
