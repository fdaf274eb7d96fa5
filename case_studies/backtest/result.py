"""What comes out of a backtest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from vppmodels.data.case.plant import Plant
from vppmodels.data.ders.limits import PlantState
from vppmodels.io.dialect import zone_named
from vppmodels.io.results import write_results
from vppmodels.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURED = ["scheduled_mw", "delivered_mw", "held", "limits_kept", "price_per_mwh", "cost"]


@dataclass(frozen=True)
class OperatedDay:
    """A row for each period, the energy that the stores gained, and the `state` at its end."""

    rows: list[dict[str, float]]
    stored_mwh: float
    state: PlantState | None
    note: str = ""


@dataclass(frozen=True, eq=False)
class BacktestResult(StudyResult):
    """A plant's past days, as it would have scheduled and operated them.

    A period is *missed* if the schedule was not held or a limit was broken in it.

    Attributes:
        plant: The case.
        operated: Each day by its start, in UTC.
        dates: The date that each of those days has.
        skipped: The dates that could not be run, each with the reason.
        options: Those of `backtest`.
        notes: What the user should know of the days.
    """

    plant: Plant
    operated: Mapping[pd.Timestamp, OperatedDay]
    dates: Mapping[pd.Timestamp, str]
    skipped: Mapping[str, str]
    options: Mapping[str, Any]
    notes: tuple[str, ...] = ()

    @cached_property
    def periods(self) -> pd.DataFrame:
        """`table`, with the confidence `promised`, whether it was `missed`, and the money."""
        horizon = self.plant.horizon
        table = pd.DataFrame(
            [
                {"day": self.dates[day], "period": t, "time": day + offset, **row}
                for day, one in self.operated.items()
                for t, (offset, row) in enumerate(
                    zip(horizon.times - horizon.times[0], one.rows, strict=True)
                )
            ],
            columns=["day", "period", "time", *MEASURED, "der_mw", "promised"],
        )
        table[["held", "limits_kept"]] = table[["held", "limits_kept"]].eq(True)
        worth = horizon.hours * table["price_per_mwh"]
        return table.assign(
            missed=~(table["held"] & table["limits_kept"]),
            missed_mwh=horizon.hours * (table["delivered_mw"] - table["scheduled_mw"]).abs(),
            profit=worth * table["delivered_mw"] - table["cost"],
            der_profit=worth * table["der_mw"] - table["cost"],
        )

    @property
    def table(self) -> pd.DataFrame:
        """`backtest.csv`. A day without any schedule has no power, and is missed throughout."""
        return self.periods[["day", "period", "time", *MEASURED]]

    @cached_property
    def days(self) -> pd.DataFrame:
        """`days.csv`. `stored_value` is what the stores gained, at the day's mean price."""
        days = self.periods.groupby("day").agg(
            promised=("promised", "min"),
            missed_periods=("missed", "sum"),
            missed_mwh=("missed_mwh", "sum"),
            profit=("profit", "sum"),
            der_profit=("der_profit", "sum"),
            stored_value=("price_per_mwh", "mean"),
        )
        days["stored_value"] *= [one.stored_mwh for one in self.operated.values()]
        return days.assign(note=[one.note for one in self.operated.values()]).reset_index()

    @property
    def scope(self) -> str:
        """That of the confidence."""
        return self.plant.uncertainty.scope if self.plant.uncertainty else "limit"

    @cached_property
    def by_hour(self) -> pd.DataFrame:
        """The confidence `promised` and `achieved` in periods, by the hour of the case's clock."""
        clock = self.periods["time"].dt.tz_convert(zone_named(self.plant.horizon.timezone or "UTC"))
        return self._achieved(clock.dt.hour.rename("hour"))

    @cached_property
    def by_month(self) -> pd.DataFrame:
        """The same by month, with the share of `whole_days` without a miss, and the profit."""
        months = self.days.assign(whole=self.days["missed_periods"] == 0).groupby(
            self.days["day"].str[:7].rename("month")
        )
        totals = months.agg(
            days=("day", "size"),
            whole_days=("whole", "mean"),
            promised_days=("promised", "mean"),
            profit=("profit", "sum"),
            der_profit=("der_profit", "sum"),
        )
        return self._achieved(self.periods["day"].str[:7].rename("month")).join(totals, on="month")

    def summary(self) -> dict[str, Any]:
        """Its key of `summary.json`."""
        periods, days = self.periods, self.days
        worst = self.by_hour.loc[self.by_hour["achieved"].idxmin()]
        totals = days[["missed_mwh", "profit", "der_profit", "stored_value"]].sum()
        return {
            "backtest": {
                **self.options,
                "scope": self.scope,
                "confidence": self.plant.confidence,
                "days": len(days),
                "periods_missed": float(periods["missed"].mean()),
                "worst_hour": int(worst["hour"]),
                "worst_hour_missed": float(1 - worst["achieved"]),
                "days_missed": float((days["missed_periods"] > 0).mean()),
                "limits_broken": float(1 - periods["limits_kept"].mean()),
                "days_short_of_confidence": int((days["promised"] < self.plant.confidence).sum()),
                **{name: float(total) for name, total in totals.items()},
                "skipped": dict(self.skipped),
                "notes": list(self.notes),
            }
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        from vppmodels.report.backtest import backtest_page

        page = backtest_page(self).html()
        return {"backtest.csv": self.table, "days.csv": self.days, "report.html": page}

    def save(self, out: Any) -> None:
        """Write its files and `summary.json`. The feeder's own day is no part of them."""
        write_results(out, self.files(), {"case": self.plant.name, **self.summary()})

    def plot(self) -> Figure:
        """The confidence promised and achieved, by hour of the day."""
        from vppmodels.plots.violations import plot_achieved

        return plot_achieved(self.by_hour)

    def _achieved(self, by: pd.Series) -> pd.DataFrame:
        rows = self.periods.assign(achieved=~self.periods["missed"])
        return rows.groupby(by)[["promised", "achieved"]].mean().reset_index()
