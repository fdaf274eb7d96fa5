"""The schedule that unit commitment decides."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from vppmodels.arrays import Floats

COST_PARTS = (
    "fuel",
    "no_load",
    "startup",
    "shutdown",
    "reserve",
    "vpp",
    "curtailment",
    "expected_curtailment",
)


@dataclass(frozen=True, eq=False)
class SystemSchedule:
    """Tables with a row for each period and a column for each name.

    Attributes:
        on: 1 or 0 for each thermal unit.
        p_mw: Output of units, wind farms and VPPs. A VPP's column is the sum over its `count`.
        reserve_up_mw: Up reserve of units and VPPs.
        reserve_down_mw: Down reserve of units and VPPs.
        participation: The part of the total forecast error that each unit and VPP balances.
        flow_mw: Flow on each line at the forecast.
        vpp_cost_per_hour: What each VPP's output costs, by the model that scheduled it.
        costs: The cost of the whole horizon, for each of `COST_PARTS`.
    """

    on: pd.DataFrame
    p_mw: pd.DataFrame
    reserve_up_mw: pd.DataFrame
    reserve_down_mw: pd.DataFrame
    participation: pd.DataFrame
    flow_mw: pd.DataFrame
    vpp_cost_per_hour: pd.DataFrame
    costs: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class VppSchedule:
    """Output, cost and reserves by period of a single one of a VPP's `count`."""

    p_mw: Floats
    cost_per_hour: Floats
    reserve_up_mw: Floats
    reserve_down_mw: Floats
