"""Read the schedule that a solved model holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule, VppSchedule
from vppmodels.data.system.schema import Vpp
from vppmodels.errors import InputError


def read_schedule(model: Any) -> SystemSchedule:
    """The schedule that the model's variables hold."""
    if model.component("path") is not None:
        raise InputError("a model of two stages has a schedule for each of its blocks path[k]")
    system: PowerSystem = model.system
    periods = pd.RangeIndex(len(system.horizon), name="period")
    network, reserves, providers = model.network, model.reserves, {**model.unit, **model.vpp}
    lines = [line.name for line in system.data.lines]

    def table(blocks: Mapping[str, Any], component: str) -> pd.DataFrame:
        columns = {
            name: [pyo.value(entry) for entry in getattr(block, component).values()]
            for name, block in blocks.items()
        }
        return pd.DataFrame(columns, index=periods, dtype=float)

    def slack(variable: Any, names: Sequence[str] | None = None) -> pd.DataFrame:
        """The columns of a variable indexed by element and period that are not 0 throughout."""
        values = np.reshape([entry.value for entry in variable.values()], (-1, len(periods)))
        names = list(dict.fromkeys(name for name, _ in variable)) if names is None else names
        used = {name: row for name, row in zip(names, values, strict=False) if row.any()}
        return pd.DataFrame(used, index=periods, dtype=float)

    def by_provider(entries: Mapping[tuple[str, int], float]) -> pd.DataFrame:
        columns = {name: [entries.get((name, t), 0.0) for t in periods] for name in providers}
        return pd.DataFrame(columns, index=periods, dtype=float)

    parts: dict[str, dict[tuple[str, int], float]] = {}
    for (product, name, t), part in reserves.part.items():
        parts.setdefault(product, {})[name, t] = part.value
    operated = {name: vpp for name, vpp in model.vpp.items() if vpp.component("called_up")}
    return SystemSchedule(
        on=table(model.unit, "on").round().astype(int),
        p_mw=table({**model.unit, **model.wind, **model.storage, **model.vpp}, "p"),
        reserve_up_mw=table(providers, "reserve_up"),
        reserve_down_mw=table(providers, "reserve_down"),
        participation=by_provider(_participation(system, model.reserves.balancing.share)),
        flow_mw=pd.DataFrame(network.flows().T, index=periods, columns=lines),
        vpp_cost_per_hour=table(model.vpp, "cost"),
        costs={name: float(pyo.value(cost)) for name, cost in model.cost.items()},
        charge_mw=table(model.storage, "charge"),
        energy_mwh=table(model.storage, "energy"),
        spill_mw=table(model.storage, "spill"),
        link_mw=table(model.link, "flow"),
        served_mw=table(model.priced_load, "served"),
        shed_mw=slack(network.unserved, system.buses),
        surplus_mw=slack(network.surplus, system.buses),
        product_mw={product: by_provider(entries) for product, entries in parts.items()},
        shortfall_mw=slack(reserves.shortfall),
        overload_mw=slack(network.overload, lines),
        outage_overload_mw=slack(network.outage_overload, lines),
        interface_overload_mw=slack(model.interfaces.overload),
        called_up_mw=table(operated, "called_up"),
        called_down_mw=table(operated, "called_down"),
    )


def schedule_of_one(schedule: SystemSchedule, vpp: Vpp) -> VppSchedule:
    """The part of a single one of a VPP's `count`."""
    output, cost = schedule.p_mw[vpp.name], schedule.vpp_cost_per_hour[vpp.name]
    up, down = (
        t[vpp.name].clip(lower=0) for t in (schedule.reserve_up_mw, schedule.reserve_down_mw)
    )
    return VppSchedule(*(column.to_numpy() / vpp.count for column in (output, cost, up, down)))


def _participation(system: PowerSystem, share: Any) -> dict[tuple[str, int], float]:
    """The shares of each island, scaled to sum to 1 wherever an error is let through."""
    found: dict[tuple[str, int], float] = {}
    for group in system.imbalances:
        keys = [(plant.name, group.period) for plant in system.balancing_plants(group)]
        if (covered := sum(share[key].value for key in keys)) > 1e-9:
            found |= {key: share[key].value / covered for key in keys}
    return found
