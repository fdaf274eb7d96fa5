"""Balance, flows and chance constraints of a unit commitment schedule.

Flows come from bus angles and risks from the normal distribution, so that neither the transfer
factors nor the quantiles of the model are used.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from vppmodels.arrays import Floats
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.uncertainty import Mixture
from vppmodels.validators.commitment_units import Excess

_ROUND_OFF_MW = 1e-5


def grid_excess(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    """System-wide limits. The excess of a chance constraint is a probability."""
    data = system.data
    net = _by_bus(system, schedule.p_mw)
    for load in data.loads:
        net[system.bus_index(load.bus)] -= load.p_mw * system.horizon.profile(load.profile)
    yield "system", "power balance", np.abs(net.sum(axis=0))
    flows = _dc_flows(system, net)
    ratings = np.array([np.inf if k.limit_mw is None else k.limit_mw for k in data.lines])
    for line, flow, rating in zip(data.lines, flows, ratings, strict=True):
        yield line.name, "reported flow", np.abs(flow - schedule.flow_mw[line.name].to_numpy())
        yield line.name, "line limit", np.abs(flow) - rating
    yield from _reserve_excess(system, schedule)
    risks = _line_risks(system, schedule, flows, ratings)
    for line, risk in zip(data.lines, risks, strict=True):
        yield line.name, "line risk", risk - system.risk("line")


def total_error(system: PowerSystem, period: int) -> Floats:
    """MW that a unit error of each profile adds to the system."""
    return np.asarray(_errors_by_bus(system, period).sum(axis=0))


def components(mixture: Mixture, directions: Floats) -> tuple[Floats, Floats]:
    """Mean and standard deviation along each row of `directions`, by row and component."""
    variances = np.einsum("ni,kij,nj->nk", directions, mixture.covariances, directions)
    return directions @ mixture.means.T, np.sqrt(np.maximum(variances, 1e-24))


def _reserve_excess(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    shares, asked = schedule.participation, system.data.reserve
    unshared = np.abs(shares.sum(axis=1).to_numpy() - 1)
    yield "system", "participation sum", unshared * _uncertain(system)
    for way, sign, table, fixed in (
        ("up", -1, schedule.reserve_up_mw, asked.up_mw),
        ("down", 1, schedule.reserve_down_mw, asked.down_mw),
    ):
        spare = table.sum(axis=1).to_numpy() - np.array(fixed)
        yield "system", f"{way} reserve", -spare
        names = ["system", *shares.columns]
        risks = np.zeros((len(names), len(spare)))
        for t, mixture in enumerate(system.mixtures):
            calls = np.outer([1.0, *shares.iloc[t]], sign * total_error(system, t))
            held = np.array([spare[t], *table[shares.columns].iloc[t]])
            risks[:, t] = _chance_above(mixture, calls, held)
        for name, risk in zip(names, risks, strict=True):
            yield name, f"{way} reserve risk", risk - system.risk(f"reserve_{way}")


def _line_risks(
    system: PowerSystem, schedule: SystemSchedule, flows: Floats, ratings: Floats
) -> Floats:
    """The chance of an overload in the worse direction, by line and period."""
    risks, shares = np.zeros_like(flows), _by_bus(system, schedule.participation)
    for t, mixture in enumerate(system.mixtures):
        errors = _errors_by_bus(system, t)
        changes = _dc_flows(system, errors - np.outer(shares[:, t], errors.sum(axis=0)))
        both = [_chance_above(mixture, s * changes, ratings - s * flows[:, t]) for s in (1, -1)]
        risks[:, t] = np.maximum(*both)
    return risks


def _chance_above(mixture: Mixture, directions: Floats, levels: Floats) -> Floats:
    means, deviations = components(mixture, directions)
    return np.asarray(
        ndtr((means - levels[:, None] - _ROUND_OFF_MW) / deviations) @ mixture.weights
    )


def _uncertain(system: PowerSystem) -> Floats:
    """1 in the periods in which the total forecast error is not surely 0."""
    flags = np.zeros(len(system.horizon))
    for t, mixture in enumerate(system.mixtures):
        flags[t] = np.max(np.abs(components(mixture, total_error(system, t)[None]))) > 1e-9
    return flags


def _errors_by_bus(system: PowerSystem, period: int) -> Floats:
    profiles = system.mixtures[period].profiles
    errors = np.zeros((len(system.buses), len(profiles)))
    for source, scale in system.error_sources(period):
        errors[system.bus_index(source.bus)] += [scale * (p == source.profile) for p in profiles]
    return errors


def _by_bus(system: PowerSystem, table: pd.DataFrame) -> Floats:
    totals = np.zeros((len(system.buses), len(table)))
    for plant in (*system.data.units, *system.data.wind, *system.data.vpps):
        if plant.name in table:
            totals[system.bus_index(plant.bus)] += table[plant.name].to_numpy()
    return totals


def _dc_flows(system: PowerSystem, injections: Floats) -> Floats:
    """Line flows for each column of injections; the last bus takes any imbalance."""
    count, lines = len(system.buses), system.data.lines
    susceptance = np.zeros((count, count))
    ends = [[system.bus_index(line.from_bus), system.bus_index(line.to_bus)] for line in lines]
    for line, pair in zip(lines, ends, strict=True):
        susceptance[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / line.reactance_pu
    angles = np.zeros_like(injections)
    angles[:-1] = np.linalg.solve(susceptance[:-1, :-1], injections[:-1])
    flows = [
        (angles[a] - angles[b]) / k.reactance_pu for k, (a, b) in zip(lines, ends, strict=True)
    ]
    return np.reshape(flows, (len(lines), injections.shape[1]))
