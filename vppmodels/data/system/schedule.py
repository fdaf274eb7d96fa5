"""The schedule that unit commitment decides."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats

COST_PARTS = (
    "fuel",
    "no_load",
    "startup",
    "shutdown",
    "reserve",
    "vpp",
    "called_energy",
    "curtailment",
    "expected_curtailment",
    "storage",
    "link",
    "served_load",
    "shedding",
    "surplus",
    "reserve_shortfall",
    "overload",
)


@dataclass(frozen=True, eq=False)
class SystemSchedule:
    """Tables with a row for each period and a column for each name.

    Attributes:
        on: 1 or 0 for each thermal unit.
        p_mw: Output of units, wind farms, stores and VPPs. A VPP's is the sum over its `count`.
        reserve_up_mw: Up reserve of units and VPPs.
        reserve_down_mw: Down reserve of units and VPPs.
        participation: The part of the total forecast error that each unit and VPP balances.
        flow_mw: Flow on each line at the forecast.
        vpp_cost_per_hour: What each VPP's output costs, by the model that scheduled it.
        costs: The cost of the whole horizon, for each of `COST_PARTS`.
        charge_mw: What each store takes. Its discharge is `p_mw` plus this.
        energy_mwh: What each store holds at the end of the period.
        spill_mw: The inflow that each store lets pass.
        link_mw: Flow into each link.
        served_mw: What each load with a value takes.
        shed_mw: Load that is shed, by bus.
        surplus_mw: Generation that nothing takes, by bus.
        product_mw: For each reserve product, the part of its providers' reserve that it takes.
        shortfall_mw: Missing reserve: `up`, `down`, and each product.
        overload_mw: By how much each line's limit gives way.
        outage_overload_mw: Each line's excess over its emergency limit, summed over the outages.
        interface_overload_mw: By how much each interface's limit gives way.
        called_up_mw: Up reserve that each VPP is called for in real time. The reserve is the rest.
        called_down_mw: The same for down reserve.
    """

    on: pd.DataFrame
    p_mw: pd.DataFrame
    reserve_up_mw: pd.DataFrame
    reserve_down_mw: pd.DataFrame
    participation: pd.DataFrame
    flow_mw: pd.DataFrame
    vpp_cost_per_hour: pd.DataFrame
    costs: Mapping[str, float]
    charge_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    energy_mwh: pd.DataFrame = field(default_factory=pd.DataFrame)
    spill_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    link_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    served_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    shed_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    surplus_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    product_mw: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    shortfall_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    overload_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    outage_overload_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    interface_overload_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    called_up_mw: pd.DataFrame = field(default_factory=pd.DataFrame)
    called_down_mw: pd.DataFrame = field(default_factory=pd.DataFrame)

    def column(self, table: str, name: str) -> Floats:
        """One column of a table; 0 throughout if the table lacks it."""
        values = getattr(self, table)
        return values[name].to_numpy(float) if name in values else np.zeros(len(self.p_mw))


@dataclass(frozen=True, eq=False)
class VppSchedule:
    """Output, cost and reserves by period of a single one of a VPP's `count`."""

    p_mw: Floats
    cost_per_hour: Floats
    reserve_up_mw: Floats
    reserve_down_mw: Floats


@dataclass(frozen=True, eq=False)
class Responses:
    """What a single one of a VPP's `count` has told of itself in price rounds.

    Its three quantities are output, up reserve and down reserve.

    Attributes:
        mw: Days that it can deliver, by day, quantity and period.
        cost_per_hour: Their cost, by day and period.
        prices: What it was asked, by question, quantity and period.
        profits: For each question, no less than its greatest sum of price times MW, less cost.
        p_range: Its least and its most output in each period.
    """

    mw: Floats
    cost_per_hour: Floats
    prices: Floats
    profits: Floats
    p_range: Floats

    @classmethod
    def of(cls, day: VppSchedule) -> Responses:
        """One day, and no question yet."""
        mw = np.array([[day.p_mw, day.reserve_up_mw, day.reserve_down_mw]])
        unknown = np.multiply.outer([-np.inf, np.inf], np.ones(len(day.p_mw)))
        return cls(mw, day.cost_per_hour[None], mw[:0], np.zeros(0), unknown)

    def joined(self, other: Responses) -> Responses:
        """All that the two tell."""
        low, high = np.stack([self.p_range, other.p_range], axis=1)
        return Responses(
            np.concatenate([self.mw, other.mw]),
            np.concatenate([self.cost_per_hour, other.cost_per_hour]),
            np.concatenate([self.prices, other.prices]),
            np.concatenate([self.profits, other.profits]),
            np.array([low.max(axis=0), high.min(axis=0)]),
        )
