"""Say when, and by how much, a system without a schedule falls short."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from vppmodels.solvers.backends import Status, solve

_SHOWN = 12
_NEGLIGIBLE_MW = 1e-5
_TIME_LIMIT = 120.0
# Reserve is given up before load, and a line is overloaded only if nothing else helps.
_LOAD_WEIGHT = 100.0
_LINE_WEIGHT = 1e4


def explain_infeasibility(model: Any, solver: str, time_limit: float | None) -> str:
    """The least shortfalls of load and reserve with which the model has a schedule."""
    network = model.network
    while True:
        with _elastic(model):
            result = solve(
                model,
                solver,
                gap=1e-3,
                time_limit=time_limit or _TIME_LIMIT,
                require_solution=False,
            )
        broken = network.unmonitored_above(1.0) if result.has_solution else []
        if not broken:
            break
        network.monitor(broken)
    if result.status is Status.INFEASIBLE:
        return "no schedule exists, whatever the load: the limits of a plant contradict each other"
    if not result.has_solution:
        return "no schedule exists, and time ran out before the shortfall was found"
    horizon = model.system.horizon
    found = [
        f"{horizon.label(t)}: {text}" for t in range(len(horizon)) for text in _short(model, t)
    ]
    more = [f"and {len(found) - _SHOWN} more"] if len(found) > _SHOWN else []
    return "\n  ".join(["no schedule meets all limits; the nearest has:", *found[:_SHOWN], *more])


@contextmanager
def _elastic(model: Any) -> Iterator[None]:
    network, reserves = model.network, model.reserves
    weights = [
        *((slack, 1.0) for slack in reserves.shortfall.values()),
        *((slack, 1.0 + _need(model, t)) for t, slack in reserves.unshared.items()),
        *((s, _LOAD_WEIGHT) for s in (*network.unserved.values(), *network.surplus.values())),
        *((slack, _LINE_WEIGHT) for slack in network.overload.values()),
    ]
    for slack, _ in weights:
        slack.setub(None)
    for (bus, t), unserved in network.unserved.items():
        # A bus can lack more than its load only where a VPP draws power.
        if not any(model.system.bus_index(vpp.bus) == bus for vpp in model.system.data.vpps):
            unserved.setub(max(float(model.system.demand[bus, t]), 0.0))
    model.objective.deactivate()
    model.least_shortfall = pyo.Objective(expr=sum(weight * slack for slack, weight in weights))
    try:
        yield
    finally:
        model.del_component(model.least_shortfall)
        model.objective.activate()
        for slack, _ in weights:
            slack.setub(0)


def _need(model: Any, t: int) -> float:
    return float(max(model.reserves.need["up", t], model.reserves.need["down", t]))


def _short(model: Any, t: int) -> Iterator[str]:
    system, network, reserves = model.system, model.network, model.reserves
    for slack, words in (
        (network.unserved, "a shortfall of {:.6g} MW of generation"),
        (network.surplus, "a surplus of {:.6g} MW that cannot be turned down"),
    ):
        amounts = {bus: slack[b, t].value for b, bus in enumerate(system.buses)}
        if buses := [bus for bus, amount in amounts.items() if amount > _NEGLIGIBLE_MW]:
            yield words.format(sum(amounts.values())) + _congestion(model, t, buses)
    lacking = {way: reserves.shortfall[way, t].value for way in ("up", "down")}
    for way, amount in lacking.items():
        if amount > _NEGLIGIBLE_MW:
            yield f"a shortfall of {amount:.6g} MW of {way} reserve"
    if t in reserves.unshared and reserves.unshared[t].value > 1e-7:
        yield f"no plant able to balance {100 * reserves.unshared[t].value:.3g} % of the error"
    for (k, period), overload in network.overload.items():
        if period == t and overload.value > _NEGLIGIBLE_MW:
            yield f"line {system.data.lines[k].name} {overload.value:.6g} MW over its limit"


def _congestion(model: Any, t: int, buses: list[str]) -> str:
    """Where the imbalance lies; without a full line, the place would be arbitrary."""
    rows = model.network.limit.items()
    full = {k for (k, _, period, _), row in rows if period == t and row.slack() < _NEGLIGIBLE_MW}
    names = ", ".join(model.system.data.lines[k].name for k in sorted(full))
    return f" at bus {', '.join(buses)}; lines at their limit: {names}" if full else ""
