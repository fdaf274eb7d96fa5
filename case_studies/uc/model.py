"""Stochastic unit commitment with VPPs, section III-F of the paper, as a list of blocks.

minimise    the costs of fuel, starts, reserve, VPPs, curtailment, and limits that give way
subject to  each unit's output, ramps and least times               Thermal
            each farm's forecast, each store's energy               WindOutput, StoragePlant
            each VPP's own model                                    VppPlant
            P(reserve covers the error) >= confidence               Reserves
            balance at each bus; P(|flow| <= limit) >= confidence;
            |flow| <= emergency limit after any outage              Transmission

In two stages there are no chance constraints. The commitment and each `VppPlant` come first. Each
path then has all the other blocks, with `VppCalls` for the VPPs, and the mean cost is minimised.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from vppmodels.blocks.transmission.lines import Interfaces, Transmission
from vppmodels.blocks.transmission.link import LinkFlow
from vppmodels.blocks.transmission.priced_load import PricedLoad
from vppmodels.blocks.transmission.reserves import Reserves
from vppmodels.blocks.transmission.storage import StoragePlant
from vppmodels.blocks.transmission.thermal import Thermal
from vppmodels.blocks.transmission.vpp_calls import VppCalls
from vppmodels.blocks.transmission.vpp_plant import VppPlant
from vppmodels.blocks.transmission.wind_farm import WindOutput
from vppmodels.case_studies.uc.moves import reserve_moves
from vppmodels.data.system.methods import Course
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import COST_PARTS


def assemble(
    system: PowerSystem,
    vpp_models: Mapping[str, Any],
    *,
    lazy_lines: bool,
    courses: Sequence[Course] = (),
) -> Any:
    """The model of a system, given a block that stands for one of each VPP's `count`.

    With `courses` it has two stages, and a block `path[k]` for each of them.
    """
    model = pyo.ConcreteModel()
    model.system, model.courses = system, tuple(courses)
    with PauseGC():  # collecting while many small objects are made doubles the time
        moves = reserve_moves(system, vpp_models, called=bool(courses))
        model.vpp = VppPlant(list(vpp_models), system=system, models=vpp_models, moves=moves)
        if courses:
            _add_paths(model, lazy_lines)
        else:
            add_system(model, system, lazy_lines=lazy_lines)
    model.objective = pyo.Objective(expr=sum(model.cost.values()))
    return model


def stages(model: Any) -> list[Any]:
    """The blocks of a model that each hold a whole system: its paths, or itself."""
    return list(model.path.values()) if model.courses else [model]


def _add_paths(model: Any, lazy_lines: bool) -> None:
    model.path = pyo.Block(range(len(model.courses)), concrete=True)
    pairs = list(zip(model.path.values(), model.courses, strict=True))
    for path, course in pairs:
        path.system = course.system
        path.vpp = VppCalls(list(model.vpp), system=course.system, scheduled=model.vpp)
        leaders = model.path[0].component("unit")
        add_system(path, course.system, lazy_lines=lazy_lines, leaders=leaders)
    means = {part: sum(c.probability * p.cost[part] for p, c in pairs) for part in COST_PARTS}
    model.cost = pyo.Expression(COST_PARTS, rule=means)


def add_system(m: Any, system: PowerSystem, *, lazy_lines: bool, leaders: Any = None) -> None:
    """Put the system's blocks and its `cost` by part on a block that has its VPPs as `vpp`."""
    data, horizon = system.data, system.horizon
    units, farms, stores, links = map(_named, (data.units, data.wind, data.storage, data.links))
    loads = _named(load for load in data.loads if load.value_per_mwh is not None)
    downward = system.asks_for_reserve("down")

    m.unit = Thermal(list(units), units=units, horizon=horizon, downward=downward, leaders=leaders)
    m.wind = WindOutput(list(farms), farms=farms, system=system)
    m.storage = StoragePlant(list(stores), stores=stores, horizon=horizon)
    m.link = LinkFlow(list(links), links=links, horizon=horizon)
    m.priced_load = PricedLoad(list(loads), loads=loads, system=system)

    providers, plants = {**m.unit, **m.vpp}, {**m.unit, **m.wind, **m.storage, **m.vpp}
    m.reserves = Reserves(system=system, plants=providers, farms=m.wind, loads=m.priced_load)
    shares = [(e.bus, m.reserves.shares_of(e.name)) for e in (*data.units, *data.vpps)]
    passed = m.reserves.balancing.passed

    supply = [
        (e.bus, plants[e.name].p) for e in (*data.units, *data.wind, *data.storage, *data.vpps)
    ]
    supply += [(load.bus, m.priced_load[name].p) for name, load in loads.items()]
    supply += [(link.from_bus, m.link[name].p_from) for name, link in links.items()]
    supply += [(link.to_bus, m.link[name].p_to) for name, link in links.items()]
    m.network = Transmission(
        system=system, supply=supply, shares=shares, passed=passed, lazy=lazy_lines
    )
    m.interfaces = Interfaces(system=system, network=m.network, plants=plants)

    parts = [*plants.values(), *m.link.values(), *m.priced_load.values()]
    parts += [m.reserves, m.network, m.interfaces]
    totals = {name: sum(part.costs.get(name, 0.0) for part in parts) for name in COST_PARTS}
    m.cost = pyo.Expression(COST_PARTS, rule=totals)


def _named(elements: Iterable[Any]) -> dict[str, Any]:
    return {element.name: element for element in elements}
