"""Assemble the unit commitment model from its blocks, and read a schedule from it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from vppmodels.blocks.transmission.lines import Transmission
from vppmodels.blocks.transmission.reserves import Reserves
from vppmodels.blocks.transmission.thermal import Thermal
from vppmodels.blocks.transmission.vpp_plant import VppPlant
from vppmodels.blocks.transmission.wind_farm import WindOutput
from vppmodels.case_studies.uc.moves import find_moves
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import COST_PARTS, SystemSchedule, VppSchedule
from vppmodels.data.system.schema import Vpp


def assemble(system: PowerSystem, vpp_models: Mapping[str, Any], *, lazy_lines: bool) -> Any:
    """The model of a system, given a block that stands for one of each VPP's `count`."""
    with PauseGC():  # collecting while many small objects are made doubles the time
        return _assemble(system, vpp_models, lazy_lines)


def _assemble(system: PowerSystem, vpp_models: Mapping[str, Any], lazy_lines: bool) -> Any:
    data = system.data
    units = {unit.name: unit for unit in data.units}
    farms = {farm.name: farm for farm in data.wind}
    model = pyo.ConcreteModel()
    model.system = system
    model.unit = Thermal(
        list(units), units=units, horizon=system.horizon, downward=system.asks_for_reserve("down")
    )
    model.wind = WindOutput(list(farms), farms=farms, system=system)
    moves = {
        vpp.name: find_moves(vpp_models[vpp.name])
        for vpp in data.vpps
        if _may_hold_reserve(system, vpp) and not isinstance(vpp_models[vpp.name], VppSchedule)
    }
    names = [vpp.name for vpp in data.vpps]
    model.vpp = VppPlant(names, system=system, models=vpp_models, moves=moves)
    model.reserves = Reserves(system=system, plants=_providers(model))
    sources = {**model.unit, **model.wind, **model.vpp}
    model.network = Transmission(
        system=system,
        supply=[(e.bus, sources[e.name].p) for e in (*data.units, *data.wind, *data.vpps)],
        shares=[
            (e.bus, {t: model.reserves.share[e.name, t] for t in system.error_injections})
            for e in (*data.units, *data.vpps)
        ],
        lazy=lazy_lines,
    )
    parts = [block.costs for block in (*sources.values(), model.reserves)]
    totals = {name: sum(costs.get(name, 0.0) for costs in parts) for name in COST_PARTS}
    model.cost = pyo.Expression(COST_PARTS, rule=totals)
    model.objective = pyo.Objective(expr=sum(model.cost.values()))
    return model


def read_schedule(model: Any) -> SystemSchedule:
    """The schedule that the model's variables hold."""
    system: PowerSystem = model.system
    periods = pd.RangeIndex(len(system.horizon), name="period")

    def table(blocks: Mapping[str, Any], component: str) -> pd.DataFrame:
        columns = {
            name: [pyo.value(entry) for entry in getattr(block, component).values()]
            for name, block in blocks.items()
        }
        return pd.DataFrame(columns, index=periods, dtype=float)

    providers = _providers(model)
    participation = pd.DataFrame(0.0, index=periods, columns=list(providers))
    for (name, t), share in model.reserves.share.items():
        participation.loc[t, name] = share.value
    lines = [line.name for line in system.data.lines]
    return SystemSchedule(
        on=table(model.unit, "on").round().astype(int),
        p_mw=table({**model.unit, **model.wind, **model.vpp}, "p"),
        reserve_up_mw=table(providers, "reserve_up"),
        reserve_down_mw=table(providers, "reserve_down"),
        participation=participation,
        flow_mw=pd.DataFrame(model.network.flows().T, index=periods, columns=lines),
        vpp_cost_per_hour=table(model.vpp, "cost"),
        costs={name: float(pyo.value(cost)) for name, cost in model.cost.items()},
    )


def _providers(model: Any) -> dict[str, Any]:
    return {**model.unit, **model.vpp}


def _may_hold_reserve(system: PowerSystem, vpp: Vpp) -> bool:
    limits = {"up": vpp.reserve_up_max_mw, "down": vpp.reserve_down_max_mw}
    return any(system.asks_for_reserve(way) and limit != 0 for way, limit in limits.items())
