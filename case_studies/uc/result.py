"""The results of unit commitment."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.case_studies.uc.notes import after_rounds, short_lived_reserve
from vppmodels.case_studies.uc.scenario_result import (
    DISPATCH_COLUMNS,
    REPLAY_COLUMNS,
    ScenarioResult,
)
from vppmodels.data.system.methods import seen_by
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.result import StudyResult
from vppmodels.validators.commitment_errors import passed_parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["DISPATCH_COLUMNS", "ScenarioResult", "UcResult", "required_reserve"]

#: The tables of a schedule that hold limits which give way at a price, and what each is called.
_RELAXED = {
    "shed_mw": "shed load",
    "surplus_mw": "surplus",
    "shortfall_mw": "reserve shortfall",
    "overload_mw": "overload",
    "outage_overload_mw": "overload after outages",
    "interface_overload_mw": "interface overload",
}
_NEGLIGIBLE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class UcResult(StudyResult):
    """The scenarios of a system, by name. Its tables show the planned schedules.

    `windows` has a row for each solve of a rolling horizon: `windows.csv`.
    """

    system: PowerSystem
    scenarios: Mapping[str, ScenarioResult]
    windows: pd.DataFrame | None = None

    @property
    def table(self) -> pd.DataFrame:
        """Claimed and true cost of each scenario, the paper's Table IV: `scenarios.csv`."""
        table = pd.DataFrame([scenario.summary() for scenario in self.scenarios.values()])
        table = table.drop(columns=["costs", "tariff_per_mwh", "seconds"], errors="ignore")
        passive = [self._of("passive", one.method) for one in self.scenarios.values()]
        if all(passive) and 0 not in (costs := np.array([one.true_cost for one in passive if one])):
            saving = costs - table["true_cost"]
            table["saving_over_passive_percent"] = 100 * saving / np.abs(costs)
        table["method"] = table.pop("method")
        return table.rename(columns={"name": "scenario"})

    @property
    def offer_share(self) -> float | None:
        """The part of `detailed`'s saving over `flat_tariff` that `offer` wins, at true cost.

        Among several methods it is that of the first.
        """
        method = next(iter(self.scenarios.values())).method
        found = [self._of(name, method) for name in ("flat_tariff", "offer", "detailed")]
        if not all(found):
            return None
        flat, offer, best = (one.true_cost for one in found if one)
        return (flat - offer) / (flat - best) if flat - best > 1e-6 * abs(flat) else None

    @property
    def commitment(self) -> pd.DataFrame:
        """State, output and reserves of each thermal unit: `commitment.csv`."""
        units = {unit.name: self.system.series(unit.p_max_mw) for unit in self.system.data.units}
        sizes = pd.DataFrame(units, index=range(len(self.system.horizon)))
        return self._stacked(
            lambda s: _long("unit", list(units), on=s.planned.on, **_held(s), p_max_mw=sizes)
        )

    @property
    def wind(self) -> pd.DataFrame:
        """Scheduled and forecast output of each wind farm: `wind.csv`."""
        forecasts = {farm.name: self.system.available(farm) for farm in self.system.data.wind}
        available = pd.DataFrame(forecasts, index=range(len(self.system.horizon)))
        return self._stacked(
            lambda s: _long("wind", list(forecasts), p_mw=s.planned.p_mw, available_mw=available)
        )

    @property
    def vpps(self) -> pd.DataFrame:
        """Output, reserves and cost of each VPP, summed over its `count`: `vpps.csv`."""
        return self._stacked(
            lambda s: _long(
                "vpp",
                [vpp.name for vpp in self.system.data.vpps],
                **_held(s),
                claimed_cost_per_hour=s.planned.vpp_cost_per_hour,
                delivered_mw=s.delivered.p_mw,
                true_cost_per_hour=s.delivered.vpp_cost_per_hour,
            )
        )

    @property
    def reserves(self) -> pd.DataFrame:
        """Demand, and the reserve required and held, in each period: `reserves.csv`."""

        def totals(scenario: ScenarioResult) -> pd.DataFrame:
            seen = seen_by(self.system, scenario.method)
            required = {
                way: required_reserve(seen, scenario.planned, way) for way in ("up", "down")
            }
            columns = {
                "demand_mw": self.system.demand.sum(axis=0)
                + scenario.planned.served_mw.sum(axis=1),
                "up_required_mw": required["up"],
                "up_mw": scenario.planned.reserve_up_mw.sum(axis=1),
                "down_required_mw": required["down"],
                "down_mw": scenario.planned.reserve_down_mw.sum(axis=1),
            }
            return pd.DataFrame(columns).reset_index()

        return self._stacked(totals)

    @property
    def flows(self) -> pd.DataFrame:
        """Flow at the forecast, and limit, of each line: `flows.csv`."""
        names, ratings = [line.name for line in self.system.data.lines], self.system.ratings
        limits = pd.DataFrame(np.where(np.isfinite(ratings), ratings, np.nan).T, columns=names)
        return self._stacked(
            lambda s: _long("line", names, flow_mw=s.planned.flow_mw, limit_mw=limits)
        )

    @property
    def storage(self) -> pd.DataFrame:
        """Net output, charge, spill and final energy of each store: `storage.csv`."""
        names, keys = (
            [s.name for s in self.system.data.storage],
            ("p_mw", "charge_mw", "spill_mw", "energy_mwh"),
        )
        return self._stacked(
            lambda s: _long("storage", names, **{k: getattr(s.planned, k) for k in keys})
        )

    @property
    def links(self) -> pd.DataFrame:
        """The flow into each HVDC link: `links.csv`."""
        names = [link.name for link in self.system.data.links]
        return self._stacked(lambda s: _long("link", names, flow_mw=s.planned.link_mw))

    @property
    def priced_loads(self) -> pd.DataFrame:
        """What each load with a value takes: `priced_loads.csv`."""
        names = [load.name for load in self.system.data.loads if load.value_per_mwh is not None]
        return self._stacked(lambda s: _long("load", names, served_mw=s.planned.served_mw))

    @property
    def reserve_products(self) -> pd.DataFrame:
        """What each plant holds for each reserve product, where not 0: `reserve_products.csv`."""
        return self._stacked(lambda s: _above_zero("product", "plant", s.planned.product_mw))

    @property
    def relaxed(self) -> pd.DataFrame:
        """Every limit that gives way at its price: `relaxed.csv`."""
        return self._stacked(
            lambda s: _above_zero(
                "kind", "element", {k: getattr(s.planned, t) for t, k in _RELAXED.items()}
            )
        )

    @property
    def paths(self) -> pd.DataFrame:
        """Probability, cost and shed load of each path of a second stage: `paths.csv`."""
        hours = self.system.horizon.hours
        rows = [
            (
                name,
                course.name,
                course.probability,
                sum(s.costs.values()),
                hours * s.shed_mw.to_numpy().sum(),
            )
            for name, scenario in self.scenarios.items()
            for course, s in scenario.paths
        ]
        return pd.DataFrame(rows, columns=["scenario", "path", "probability", "cost", "shed_mwh"])

    @property
    def path_dispatch(self) -> pd.DataFrame:
        """The output of every plant on each path: `path_dispatch.csv`."""

        def outputs(scenario: ScenarioResult) -> pd.DataFrame:
            tables = [
                _long("plant", list(s.p_mw), p_mw=s.p_mw).assign(path=course.name)
                for course, s in scenario.paths
            ]
            joined = pd.concat(tables) if tables else pd.DataFrame({"period": np.zeros(0, int)})
            return joined.reindex(columns=["period", "path", "plant", "p_mw"])

        return self._stacked(outputs)

    @property
    def replay(self) -> pd.DataFrame:
        """Each scenario on each real day: `replay.csv`."""
        none = pd.DataFrame(columns=REPLAY_COLUMNS)
        return self._by_scenario(lambda s: none if s.replay is None else s.replay)

    @property
    def rounds(self) -> pd.DataFrame:
        """The cost after each price round: `rounds.csv`."""
        none = pd.DataFrame(columns=["round", "cost"])
        return self._by_scenario(lambda s: none if s.rounds is None else s.rounds)

    def notes(self) -> list[str]:
        """What rounds have left, where reserve is used up, and by how much limits give way."""
        hours = self.system.horizon.hours
        totals = self.relaxed.groupby(["scenario", "kind"], sort=False)["mw"].sum()
        relaxed = [
            f"{scenario}: {mw * hours:,.6g} MWh of {kind}, at its price; see relaxed.csv."
            for (scenario, kind), mw in totals.to_dict().items()
        ]
        return [*self._cautions, *relaxed]

    @property
    def prices(self) -> pd.DataFrame:
        """Nodal prices of the LP with the commitment fixed: `prices.csv`."""
        buses = self.system.buses
        return self._stacked(lambda s: _long("bus", buses, price_per_mwh=s.solution.prices_per_mwh))

    @property
    def costs(self) -> pd.DataFrame:
        """Claimed and true cost by part: `costs.csv`."""
        rows = [
            (name, part, claimed, scenario.delivered.costs[part])
            for name, scenario in self.scenarios.items()
            for part, claimed in scenario.planned.costs.items()
        ]
        return pd.DataFrame(rows, columns=["scenario", "part", "claimed_cost", "true_cost"])

    def summary(self) -> dict[str, Any]:
        """Its keys of `summary.json`."""
        uncertainty = self.system.data.uncertainty
        share = {} if self.offer_share is None else {"uc_offer_share": self.offer_share}
        return {
            "case": self.system.data.name,
            "seeds": {"uncertainty": uncertainty.seed if uncertainty else 0},
            "uc": [scenario.summary() for scenario in self.scenarios.values()],
            **share,
        }

    def files(self) -> dict[str, Any]:
        """Its result files, by name."""
        from vppmodels.report.commitment import commitment_page

        tables = {
            "scenarios.csv": self.table,
            "commitment.csv": self.commitment,
            "wind.csv": self.wind,
            "vpps.csv": self.vpps,
            "vpp_dispatch.csv": self._by_scenario(lambda s: s.der_dispatch),
            "reserves.csv": self.reserves,
            "flows.csv": self.flows,
            "prices.csv": self.prices,
            "costs.csv": self.costs,
            "storage.csv": self.storage,
            "links.csv": self.links,
            "priced_loads.csv": self.priced_loads,
            "reserve_products.csv": self.reserve_products,
            "relaxed.csv": self.relaxed,
            "uc_violations.csv": self._by_scenario(lambda s: s.violations),
        }
        tables |= {} if self.windows is None else {"windows.csv": self.windows}
        asked = {
            f"{n}.csv": getattr(self, n) for n in ("paths", "path_dispatch", "replay", "rounds")
        }
        tables |= {name: table for name, table in asked.items() if len(table)}
        page = commitment_page(self.system, tables, self.notes())
        return tables | {"commitment.png": self.plot(), "report.html": page.html()}

    def plot(self) -> Figure:
        """The capacity of the thermal units that are online: Fig. 8."""
        from vppmodels.plots.commitment import plot_online_capacity

        return plot_online_capacity(self.commitment, self.system.horizon.hours)

    @cached_property
    def _cautions(self) -> list[str]:
        return [*after_rounds(self.scenarios), *short_lived_reserve(self.system, self.scenarios)]

    def _of(self, scenario: str, method: str) -> ScenarioResult | None:
        return self.scenarios.get(scenario) or self.scenarios.get(f"{scenario}/{method}")

    def _by_scenario(self, table: Callable[[ScenarioResult], pd.DataFrame]) -> pd.DataFrame:
        tables = {name: table(scenario) for name, scenario in self.scenarios.items()}
        filled = {name: rows for name, rows in tables.items() if len(rows)} or tables
        return pd.concat(filled, names=["scenario"]).reset_index("scenario").reset_index(drop=True)

    def _stacked(self, table: Callable[[ScenarioResult], pd.DataFrame]) -> pd.DataFrame:
        stacked = self._by_scenario(table)
        stacked.insert(2, "time", self.system.horizon.times[stacked["period"]])
        return stacked


def required_reserve(system: PowerSystem, schedule: SystemSchedule, way: str) -> Floats:
    """The `up` or `down` reserve for the errors that pass, and for all fixed requirements."""
    data, sign = system.data, -1 if way == "up" else 1
    fixed = [getattr(data.reserve, f"{way}_mw")]
    fixed += [product.mw for product in data.reserve_products if product.direction == way]
    required = np.sum([system.series(mw) for mw in fixed], axis=0)
    for group in system.imbalances:
        calls = sign * passed_parts(system, schedule, group)
        required[group.period] += max(group.quantile(calls, 1 - system.risk(f"reserve_{way}")), 0.0)
    return np.asarray(required)


def _above_zero(group: str, label: str, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One row for each entry of some tables by period that is above 0."""
    rows = [
        (t, name, table.columns[j], table.iat[t, j])
        for name, table in tables.items()
        for t, j in np.argwhere(table.to_numpy(float) > _NEGLIGIBLE_MW).tolist()
    ]
    found = pd.DataFrame(rows, columns=["period", group, label, "mw"])
    return found.astype({"period": int, "mw": float}).sort_values("period", kind="stable")


def _held(scenario: ScenarioResult) -> dict[str, pd.DataFrame]:
    keys = ("p_mw", "reserve_up_mw", "reserve_down_mw", "participation")
    return {key: getattr(scenario.planned, key) for key in keys}


def _long(label: str, names: list[str], **tables: pd.DataFrame) -> pd.DataFrame:
    """The named columns of tables by period, as one row for each period and name."""
    count = len(next(iter(tables.values())))
    keys = {"period": np.repeat(np.arange(count), len(names)), label: names * count}
    return pd.DataFrame(keys | {key: t[names].to_numpy().ravel() for key, t in tables.items()})
