"""Say when, and by how much, a system without a schedule falls short."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from vppmodels.arrays import Floats
from vppmodels.case_studies.uc.model import stages
from vppmodels.case_studies.uc.search import Search
from vppmodels.runtime.clock import Clock
from vppmodels.solvers.catalogue import Status
from vppmodels.solvers.errors import TimeLimitError

_SHOWN = 12
_NEGLIGIBLE_MW = 1e-5
_TIME_LIMIT = 120.0  # an explanation is not worth a longer wait
_GAP = 1e-3
# Reserve is given up before load, and a line is overloaded only if nothing else helps.
_LOAD_WEIGHT = 100.0
_LINE_WEIGHT = 1e4


def explain_infeasibility(model: Any, solver: str, clock: Clock) -> str:
    """The least shortfalls of load and reserve with which the model has a schedule."""
    clock, status, search = Clock(min(clock.left, _TIME_LIMIT)), Status.TIME_LIMIT, None
    with _elastic(model) as freed, suppress(TimeLimitError):
        with clock.enforced(TimeLimitError()):
            search = Search(model, solver, _GAP, clock)
        status = search.run()
    if status is Status.INFEASIBLE:
        return "no schedule exists, whatever the load: the limits of a plant contradict each other"
    if search is None or search.best is None:
        return "no schedule exists, and time ran out before the shortfall was found"
    search.lp.compiled.load(search.best.x)
    amounts = {id(slack): slack.value for slack in freed if slack.value > _NEGLIGIBLE_MW}
    labels = [f"path {course.name}, " for course in model.courses] or [""]
    horizon = model.system.horizon
    found = [
        f"{label}{horizon.label(t)}: {text}"
        for label, block in zip(labels, stages(model), strict=True)
        for t, flows in enumerate(block.network.flows().T)
        for text in _short(block, t, amounts, flows)
    ]
    for slack in freed:
        slack.set_value(0.0)
    more = [f"and {len(found) - _SHOWN} more"] if len(found) > _SHOWN else []
    return "\n  ".join(["no schedule meets all limits; the nearest has:", *found[:_SHOWN], *more])


def _slacks(block: Any) -> list[tuple[Any, float]]:
    network, balancing = block.network, block.reserves.balancing
    needs = {g: max(balancing.need[way, g] for way in ("up", "down")) for g in balancing.unshared}
    return [
        *((slack, 1.0) for slack in block.reserves.shortfall.values()),
        *((slack, 1.0 + needs[g]) for g, slack in balancing.unshared.items()),
        *((s, _LOAD_WEIGHT) for s in (*network.unserved.values(), *network.surplus.values())),
        *(
            (s, _LINE_WEIGHT)
            for s in (*network.overload.values(), *block.interfaces.overload.values())
        ),
    ]


@contextmanager
def _elastic(model: Any) -> Iterator[list[Any]]:
    """The model with its hard limits soft, and their slacks."""
    weights = [pair for block in stages(model) for pair in _slacks(block) if pair[0].fixed]
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    for objective in objectives:
        objective.deactivate()
    for slack, _ in weights:
        slack.unfix()
    model.least_shortfall = pyo.Objective(expr=sum(weight * slack for slack, weight in weights))
    try:
        yield [slack for slack, _ in weights]
    finally:
        model.del_component(model.least_shortfall)
        for objective in objectives:
            objective.activate()
        for slack, _ in weights:
            slack.fix(0.0)


def _short(model: Any, t: int, amounts: dict[int, float], flows: Floats) -> Iterator[str]:
    system, network = model.system, model.network
    for slack, words in (
        (network.unserved, "a shortfall of {:.6g} MW of generation"),
        (network.surplus, "a surplus of {:.6g} MW that cannot be turned down"),
    ):
        by_bus = {bus: amounts.get(id(slack[b, t]), 0.0) for b, bus in enumerate(system.buses)}
        if buses := [bus for bus, amount in by_bus.items() if amount]:
            yield words.format(sum(by_bus.values())) + _congestion(system, t, buses, flows)
    for name in ("up", "down", *(product.name for product in system.data.reserve_products)):
        if amount := amounts.get(id(model.reserves.shortfall[name, t])):
            yield f"a shortfall of {amount:.6g} MW of {name} reserve"
    for g, slack in model.reserves.balancing.unshared.items():
        if (amount := amounts.get(id(slack))) and system.imbalances[g].period == t:
            yield f"no plant able to balance {100 * amount:.3g} % of the error"
    for k, line in enumerate(system.data.lines):
        if amount := amounts.get(id(network.overload[k, t])):
            yield f"line {line.name} {amount:.6g} MW over its limit"
    for interface in system.data.interfaces:
        if amount := amounts.get(id(model.interfaces.overload[interface.name, t])):
            yield f"interface {interface.name} {amount:.6g} MW beyond its limit"


def _congestion(system: Any, t: int, buses: list[str], flows: Floats) -> str:
    """Where the imbalance lies; in one island without a full line, the place would be arbitrary."""
    grid, where = system.grids[t], f" at bus {', '.join(buses)}"
    lost, factors = grid.outage_factors(system.outages)
    after = np.abs(flows[:, None] + factors * flows[lost]).max(axis=1, initial=0.0)
    for loaded, ratings, words in (
        (np.abs(flows), system.ratings, "at their limit"),
        (after, system.emergency_ratings, "at their emergency limit after an outage"),
    ):
        if len(full := np.flatnonzero(loaded > ratings[:, t] - _NEGLIGIBLE_MW)):
            return f"{where}; lines {words}: {', '.join(system.data.lines[k].name for k in full)}"
    return where if grid.islands.any() else ""
