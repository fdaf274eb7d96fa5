"""The merit order, and a first guess from it at which units a day does not need."""

from typing import Any

import numpy as np

from vppmodels.data.system.element import at
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.unit import ThermalUnit

# Of the peak load, for reserve and congestion. With too few units the first prices are those of
# shedding, and say nothing.
_MARGIN = 0.2


def spare_units(system: PowerSystem, units: list[Any]) -> list[Any]:
    """The `Thermal` blocks that may be off throughout, and lie beyond the peak in merit order."""
    load = system.demand.sum(axis=0)
    wind = sum((system.available(farm) for farm in system.data.wind), np.zeros(len(load)))
    needed, spare = (load - wind).max() + _MARGIN * load.max(), []
    for block in in_merit_order(units):
        held_on = block.stop[0].ub == 0 and block.unit.on_initial
        if needed > 0 or held_on or any(on.lb or on.fixed for on in block.on.values()):
            needed -= at(block.unit.p_max_mw, int((load - wind).argmax()))
        else:
            spare.append(block)
    return spare


def in_merit_order(units: list[Any]) -> list[Any]:
    """`Thermal` blocks by the cost of a MWh at full load."""
    return sorted(units, key=lambda block: _full_load_cost(block.unit))


def _full_load_cost(unit: ThermalUnit) -> float:
    most, fuel = unit.fuel_points[-1]
    return float(fuel + at(unit.no_load_cost_per_hour, 0)) / most if most else np.inf
