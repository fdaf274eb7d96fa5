"""Data of a storage plant on the transmission grid."""

from collections.abc import Iterator

from vppmodels.data.system.element import (
    NonNegative,
    Placed,
    Varying,
    VaryingEfficiency,
    VaryingFlag,
    VaryingFraction,
    VaryingSize,
    at,
)


class GridStorage(Placed):
    """A battery, a pumped store, or a reservoir with an `inflow_mw`. Powers are at the bus.

    The least rates hold only while it runs. `e_final_mwh` is a floor. A `cyclic` store ends where
    it starts, at a level that is chosen. Unless `simultaneous`, it never charges while discharging.
    """

    SERIES = (
        "e_max_mwh",
        "e_min_mwh",
        "charge_max_mw",
        "charge_min_mw",
        "discharge_max_mw",
        "discharge_min_mw",
        "charge_efficiency",
        "discharge_efficiency",
        "loss_per_hour",
        "inflow_mw",
        "simultaneous",
        "charge_cost_per_mwh",
        "discharge_cost_per_mwh",
        "spill_cost_per_mwh",
        "holding_cost_per_mwh_hour",
    )

    e_max_mwh: VaryingSize
    e_min_mwh: VaryingSize = 0.0
    e_initial_mwh: NonNegative = 0.0
    e_final_mwh: NonNegative | None = None
    e_final_max_mwh: NonNegative | None = None
    cyclic: bool = False
    charge_max_mw: VaryingSize
    charge_min_mw: VaryingSize = 0.0
    discharge_max_mw: VaryingSize
    discharge_min_mw: VaryingSize = 0.0
    charge_efficiency: VaryingEfficiency = 1.0
    discharge_efficiency: VaryingEfficiency = 1.0
    loss_per_hour: VaryingFraction = 0.0
    inflow_mw: VaryingSize = 0.0
    simultaneous: VaryingFlag = False
    charge_ramp_up_mw_per_hour: NonNegative | None = None
    charge_ramp_down_mw_per_hour: NonNegative | None = None
    discharge_ramp_up_mw_per_hour: NonNegative | None = None
    discharge_ramp_down_mw_per_hour: NonNegative | None = None
    charge_initial_mw: NonNegative = 0.0
    discharge_initial_mw: NonNegative = 0.0
    charge_cost_per_mwh: Varying = 0.0
    discharge_cost_per_mwh: Varying = 0.0
    spill_cost_per_mwh: Varying = 0.0
    holding_cost_per_mwh_hour: Varying = 0.0

    def faults(self) -> Iterator[str]:
        yield from self.order_faults("e_min_mwh", "e_max_mwh")
        yield from self.order_faults("charge_min_mw", "charge_max_mw")
        yield from self.order_faults("discharge_min_mw", "discharge_max_mw")
        yield from self.order_faults("e_final_mwh", "e_final_max_mwh")
        if not isinstance(self.e_max_mwh, tuple):
            yield from self.order_faults("e_initial_mwh", "e_max_mwh")
        if (self.e_final_mwh or 0.0) > at(self.e_max_mwh, -1):
            yield "e_final_mwh: above e_max_mwh"
        if self.e_final_max_mwh is not None and self.e_final_max_mwh < at(self.e_min_mwh, -1):
            yield "e_final_max_mwh: below e_min_mwh"
        if self.cyclic and self.e_initial_mwh:
            yield "e_initial_mwh: a cyclic store chooses its own; leave one of the two keys out"
