"""Balance, flows and line limits of a unit commitment schedule.

Flows come from bus angles, and an outage is a load flow without the line. So neither the model's
transfer factors nor its outage factors are used.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from vppmodels.arrays import Bools, Floats
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schedule import SystemSchedule
from vppmodels.validators.commitment_errors import chance_above, passed_parts
from vppmodels.validators.commitment_units import Excess


class _LoadFlow:
    """The DC load flow with some lines closed. An island's last bus takes any imbalance."""

    def __init__(self, lines: "_Lines", closed: Bools) -> None:
        self._lines, self._strength, size = lines, lines.strength * closed, lines.bus_count
        ends = lines.starts[closed], lines.ends[closed]
        graph = coo_array((self._strength[closed], ends), shape=(size, size))
        self.island_count, self.islands = connected_components(abs(graph), directed=False)
        self.islands_of_lines = self.islands[lines.starts]
        self._free = np.ones(size, bool)
        self._free[size - 1 - np.unique(self.islands[::-1], return_index=True)[1]] = False
        matrix = laplacian((graph + graph.T).tocsr()).tocsc()
        self._solver = splu(matrix[self._free][:, self._free].tocsc())

    def flows(self, injections: Floats, *, shifted: bool = True) -> Floats:
        """For each column of injections. Without `shifted`, the change that they cause."""
        lines, injections = self._lines, injections.copy()
        forced = (self._strength * lines.shifts * shifted)[:, None]
        np.add.at(injections, lines.starts, forced)
        np.add.at(injections, lines.ends, -forced)
        angles = np.zeros_like(injections)
        angles[self._free] = self._solver.solve(injections[self._free])
        across = angles[lines.starts] - angles[lines.ends]
        return np.asarray(self._strength[:, None] * across - forced)


class _Lines:
    """The data of the lines, as arrays."""

    def __init__(self, system: PowerSystem) -> None:
        lines, self.bus_count = system.data.lines, len(system.buses)
        self.names = [line.name for line in lines]
        self.starts = np.array([system.bus_index(line.from_bus) for line in lines], dtype=int)
        self.ends = np.array([system.bus_index(line.to_bus) for line in lines], dtype=int)
        self.strength = system.data.base_mva / np.array([line.reactance_pu for line in lines])
        self.shifts = np.radians([line.shift_degrees for line in lines])
        states = [system.series(line.in_service) > 0 for line in lines]
        self.closed = np.array(states, dtype=bool).reshape(len(lines), len(system.horizon))


def grid_excess(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    """Balances and the limits of lines and interfaces. The excess of a risk is a probability."""
    lines, net = _Lines(system), _injections(system, schedule)
    overload, summed, reported = (
        np.reshape([schedule.column(table, name) for name in lines.names], lines.closed.shape)
        for table in ("overload_mw", "outage_overload_mw", "flow_mw")
    )
    unbalanced = np.zeros(len(system.horizon))
    flows, worst, total, risks = np.zeros((4, *lines.closed.shape))
    patterns = [column.tobytes() for column in lines.closed.T]
    for pattern in dict.fromkeys(patterns):
        periods = [t for t, own in enumerate(patterns) if own == pattern]
        closed = lines.closed[:, periods[0]]
        grid = _LoadFlow(lines, closed)
        members = grid.islands == np.arange(grid.island_count)[:, None]
        unbalanced[periods] = np.abs(members @ net[:, periods]).max(axis=0)
        flows[:, periods] = grid.flows(net[:, periods])
        for lost in system.outages[closed[system.outages]]:
            rest = _LoadFlow(lines, closed & (np.arange(len(closed)) != lost))
            if rest.island_count == grid.island_count:
                excess = np.abs(rest.flows(net[:, periods])) - system.emergency_ratings[:, periods]
                worst[:, periods] = np.maximum(worst[:, periods], excess)
                total[:, periods] += excess.clip(0.0)
        room = system.ratings + overload
        risks += _line_risks(system, schedule, grid, periods, flows, room)
    yield "system", "power balance", unbalanced
    each_paid = system.data.penalties.outage_overload_per_mwh is not None
    after = total - summed if each_paid else worst - overload
    for k, name in enumerate(lines.names):
        yield name, "reported flow", np.abs(flows[k] - reported[k])
        yield name, "line limit", np.abs(flows[k]) - system.ratings[k] - overload[k]
        yield name, "emergency limit", after[k]
        yield name, "line risk", risks[k] - system.risk("line")
    yield from _interface_excess(system, schedule, dict(zip(lines.names, flows, strict=True)))
    yield from _shedding_excess(system, schedule)


def _injections(system: PowerSystem, schedule: SystemSchedule) -> Floats:
    net = _by_bus(system, schedule.p_mw)
    for b, bus in enumerate(system.buses):
        net[b] += schedule.column("shed_mw", bus) - schedule.column("surplus_mw", bus)
    for load in system.data.loads:
        taken = load.p_mw * system.horizon.profile(load.profile)
        priced = load.value_per_mwh is not None
        net[system.bus_index(load.bus)] -= (
            schedule.column("served_mw", load.name) if priced else taken
        )
    for link in system.data.links:
        flow = schedule.column("link_mw", link.name)
        net[system.bus_index(link.from_bus)] -= flow
        net[system.bus_index(link.to_bus)] += flow * link.efficiency
    return net


def _shedding_excess(system: PowerSystem, schedule: SystemSchedule) -> Iterator[Excess]:
    """A bus sheds no more than its load and what its plants could take."""
    data, most = system.data, system.demand.clip(0.0)
    for bus, mw in (
        *((farm.bus, -np.minimum(farm.p_min_mw, 0.0)) for farm in data.wind),
        *((store.bus, store.charge_max_mw) for store in data.storage),
        *((vpp.bus, np.inf) for vpp in data.vpps),
    ):
        most[system.bus_index(bus)] += mw
    for bus, limit in zip(system.buses, most, strict=True):
        yield bus, "shed load", schedule.column("shed_mw", bus) - limit


def _interface_excess(
    system: PowerSystem, schedule: SystemSchedule, flows: dict[str, Floats]
) -> Iterator[Excess]:
    for n in system.data.interfaces:
        terms = [weight * flows[line] for line, weight in n.lines.items()]
        terms += [weight * schedule.column("p_mw", plant) for plant, weight in n.plants.items()]
        total, overload = np.sum(terms, axis=0), schedule.column("interface_overload_mw", n.name)
        for sign, limit in ((1, n.max_mw), (-1, n.min_mw)):
            if limit is not None:
                yield n.name, "interface limit", sign * (total - limit) - overload


def _line_risks(
    system: PowerSystem,
    schedule: SystemSchedule,
    grid: _LoadFlow,
    periods: list[int],
    flows: Floats,
    room: Floats,
) -> Floats:
    """The chance of an overload in the worse direction, by line and period."""
    risks, shares = np.zeros_like(flows), _by_bus(system, schedule.participation)
    for group in system.imbalances if len(flows) else ():
        if (t := group.period) in periods:
            passed, island = passed_parts(system, schedule, group), grid.islands[group.buses[0]]
            errors = -np.outer(shares[:, t] * (grid.islands == island), passed)
            errors[group.buses, np.arange(len(passed))] += passed
            changes = grid.flows(errors, shifted=False)
            both = [chance_above(group, s * changes, room[:, t] - s * flows[:, t]) for s in (1, -1)]
            risks[:, t] += np.where(grid.islands_of_lines == island, np.maximum(*both), 0.0)
    return risks


def _by_bus(system: PowerSystem, table: pd.DataFrame) -> Floats:
    data, totals = system.data, np.zeros((len(system.buses), len(table)))
    for plant in (*data.units, *data.wind, *data.storage, *data.vpps):
        if plant.name in table:
            totals[system.bus_index(plant.bus)] += table[plant.name].to_numpy()
    return totals
