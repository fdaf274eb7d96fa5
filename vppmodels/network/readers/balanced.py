"""A `Feeder` from a balanced network, which is solved as one phase with the whole power."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppmodels.arrays import Floats, Ints
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.network.feeder import (
    BALANCED,
    Bus,
    Feeder,
    FileGenerator,
    Meters,
    Port,
    Rating,
    incidence,
    widened,
    with_source,
)
from vppmodels.network.grid import Grid
from vppmodels.network.injections import GROUND, Element, Injections, Term, VoltageLaw
from vppmodels.network.readers import supply
from vppmodels.network.readers.limits import MAX_NODES
from vppmodels.network.shapes import Shape

_CONTROL_ROUNDS = 30
_CONTROL_TOLERANCE_PU = 1e-9
# Files write 0 and 2, or the like, for a bus without limits.
_LEAST_LIMIT_PU, _GREATEST_LIMIT_PU = 0.5, 1.5


class Device(NamedTuple):
    """Power injected at a bus, in MVA at 1 p.u., that follows `voltage ** exponent`."""

    element: Element
    bus: str
    power: complex
    exponent: float = 0.0
    is_load: bool = False
    generator: FileGenerator | None = None
    held_voltage: float | None = None

    @property
    def label(self) -> str:
        """Its name in messages."""
        return self.element.label


class Ammeter(NamedTuple):
    """A row of `BalancedNetwork.ends`, which `scale` turns into parts of the rating or amperes."""

    name: str
    row: int
    scale: float
    rating: Rating


def amperes(kv: float) -> float:
    """The current of 1 MVA at a nominal voltage; NaN if that is unknown."""
    return 1e3 / (3**0.5 * kv) if kv > 0 else np.nan


def described_bus(name: str, kv: float, low: float, high: float, title: str | None) -> Bus:
    """A bus without its nodes, and without the numbers that only fill a column."""
    if low >= high:  # a voltage that an optimal power flow is to hold
        low = high = np.nan
    return Bus(
        name,
        {},
        kv=float(kv) if kv > 0 else None,
        v_min_pu=float(low) if _LEAST_LIMIT_PU < low < _GREATEST_LIMIT_PU else None,
        v_max_pu=float(high) if _LEAST_LIMIT_PU < high < _GREATEST_LIMIT_PU else None,
        title=title,
    )


@dataclass
class BalancedNetwork:
    """A network in p.u. on 1 MVA. A bus may share its node, or be at `GROUND` without one."""

    file: str
    admittance: sparse.csr_array
    node_of: Mapping[str, int]
    sources: Mapping[str, tuple[str, complex]]  # the bus and voltage of each source
    devices: list[Device]
    buses: list[Bus]  # from `described_bus`
    ends: sparse.csr_array  # the current into each branch at its first end, then at its second
    ammeters: list[Ammeter]
    notes: list[str] = field(default_factory=list)
    inner_nodes: Mapping[str, int] = field(default_factory=dict)  # of equivalents; not buses
    shapes: Mapping[str, Shape] = field(default_factory=dict)


def balanced_feeder(name: str, network: BalancedNetwork, pcc: str | None) -> Feeder:
    """The part that the PCC supplies; raises `InputError` for islands and parallel sources."""
    _check_numbers(network)
    pcc_bus, kept, notes = _supplied_part(network, pcc)
    renumbered = np.full(network.admittance.shape[0] + 1, GROUND)
    renumbered[kept] = np.arange(len(kept))
    node_of = {bus: int(renumbered[node]) for bus, node in network.node_of.items()}
    emf = next(voltage for bus, voltage in network.sources.values() if bus == pcc_bus)
    matrix, drive, source_voltages = with_source(
        network.admittance[kept][:, kept],
        incidence([(node_of[pcc_bus], GROUND)], len(kept)),
        np.zeros((1, 1), complex),
        np.array([emf], complex),
    )
    nodes = node_of | {name: int(renumbered[node]) for name, node in network.inner_nodes.items()}
    devices = [device for device in network.devices if nodes[device.bus] != GROUND]
    ends = widened(network.ends[:, kept], len(drive))
    live = np.diff(ends.indptr) > 0
    rated, unrated = (
        [a for a in network.ammeters if live[a.row] and np.isinf(a.rating.amps) == without]
        for without in (False, True)
    )
    feeder = Feeder(
        name,
        pcc_bus,
        matrix,
        drive,
        source_voltages,
        tuple(_buses(network.buses, node_of)),
        Injections.of(_terms(devices, nodes)),
        _voltmeters(node_of, node_of[pcc_bus], len(drive)),
        _meters(rated, ends),
        generators=tuple(device.generator for device in devices if device.generator),
        notes=(*network.notes, *notes),
        unrated=_meters(unrated, ends),
        ratings=tuple(ammeter.rating for ammeter in (*rated, *unrated)),
        shapes=network.shapes,
    )
    return _with_voltages_held(feeder, devices, nodes)


def _check_numbers(network: BalancedNetwork) -> None:
    file, admittance = network.file, network.admittance.tocoo()
    if admittance.shape[0] > MAX_NODES:
        raise InputError(f"{file}: there are more than {MAX_NODES:,} nodes, which is the limit")
    faults = [
        f"{file}: {device.label}: its power is not a number"
        for device in network.devices
        if not np.isfinite(device.power)
    ]
    broken = set(admittance.row[~np.isfinite(admittance.data)].tolist())
    if buses := [bus for bus, node in network.node_of.items() if node in broken]:
        faults.append(
            f"{file}: a branch at buses {supply.listed(buses)} has an impedance of zero, or a "
            "value that is not a number"
        )
    if faults:
        raise InputError(*faults)


def _supplied_part(network: BalancedNetwork, pcc: str | None) -> tuple[str, Ints, list[str]]:
    """The PCC's bus, the nodes that it supplies, and notes on the rest."""
    file, node_of = network.file, network.node_of
    bus_of = {name: bus for name, (bus, _) in network.sources.items()}
    first_at_node = {node_of[bus]: bus for bus in reversed(bus_of.values())}
    pcc_bus = supply.choose_pcc(
        file, bus_of if pcc else {n: first_at_node[node_of[b]] for n, b in bus_of.items()}, pcc
    )
    size = network.admittance.shape[0]
    part = supply.components(np.column_stack(network.admittance.nonzero()), size + 1)
    pcc_node = node_of[pcc_bus]
    supply.refuse_parallel_sources(
        file,
        pcc_bus,
        [
            f"{name} at bus {bus!r}"
            for name, bus in bus_of.items()
            if node_of[bus] != pcc_node and part[node_of[bus]] == part[pcc_node]
        ],
    )
    powered = {part[node_of[bus]] for bus in bus_of.values()}
    stranded = [d for d in network.devices if d.power and part[node_of[d.bus]] not in powered]
    supply.refuse_islands(
        file, list(dict.fromkeys(f"{d.label} at bus {d.bus!r}" for d in stranded))
    )
    notes = []
    others = [bus for bus, node in node_of.items() if part[node] != part[pcc_node]]
    if elsewhere := [bus for bus in others if part[node_of[bus]] in powered]:
        notes.append(f"Buses {supply.listed(elsewhere)} {supply.ELSEWHERE}.")
    if dead := [bus for bus in others if part[node_of[bus]] not in powered]:
        notes.append(f"Buses {supply.listed(dead)} {supply.UNSUPPLIED}.")
    return pcc_bus, np.flatnonzero(part == part[pcc_node]), notes


def _meters(ammeters: list[Ammeter], ends: sparse.csr_array) -> Meters:
    scales = sparse.diags_array(np.array([ammeter.scale for ammeter in ammeters]))
    rows = ends[np.array([ammeter.row for ammeter in ammeters], np.intp)]
    return Meters(tuple(ammeter.name for ammeter in ammeters), sparse.csr_array(scales @ rows))


def _buses(buses: list[Bus], node_of: Mapping[str, int]) -> Iterator[Bus]:
    """The buses at their nodes. Those that switches join share their narrowest limits."""
    joined: dict[int, list[Bus]] = {}
    for bus in buses:
        joined.setdefault(node_of[bus.name], []).append(bus)
    for bus in buses:
        node = node_of[bus.name]
        group = [bus] if node == GROUND else joined[node]
        low = max((other.v_min_pu for other in group if other.v_min_pu), default=None)
        high = min((other.v_max_pu for other in group if other.v_max_pu), default=None)
        yield _at_node(replace(bus, v_min_pu=low, v_max_pu=high), node)


def _at_node(bus: Bus, node: int) -> Bus:
    if node == GROUND:
        return replace(bus, nodes={BALANCED: GROUND})
    across = {BALANCED: (node, GROUND)}
    return replace(bus, nodes={BALANCED: node}, connections=across, default_phases=(BALANCED,))


def _terms(devices: list[Device], node_of: Mapping[str, int]) -> Iterator[Term]:
    for device in devices:
        yield Term(
            node_of[device.bus],
            GROUND,
            device.power,
            law=VoltageLaw(device.exponent),
            is_load=device.is_load,
            is_generator=device.generator is not None,
            element=device.element,
        )


def _voltmeters(node_of: Mapping[str, int], pcc_node: int, size: int) -> Meters:
    """One meter for each node with a bus, except the source's, which nothing can move."""
    names: dict[int, str] = {}
    for bus, node in node_of.items():
        if node not in (GROUND, pcc_node):
            names.setdefault(node, f"bus {bus}")
    return Meters(tuple(names.values()), incidence([(node, GROUND) for node in names], size))


def _with_voltages_held(feeder: Feeder, devices: list[Device], node_of: dict[str, int]) -> Feeder:
    """The feeder with each voltage-controlling generator fixed at the Mvar that it needs."""
    pcc_node = node_of[feeder.pcc_bus]
    holding = {node_of[d.bus]: d for d in devices if d.held_voltage and node_of[d.bus] != pcc_node}
    if not holding:
        return feeder
    held = list(holding.values())
    meters = Meters(("",) * len(held), incidence([(n, GROUND) for n in holding], len(feeder.drive)))
    buses = tuple(_at_node(Bus(device.bus, {}), node) for node, device in holding.items())
    ports = [Port(bus.name, BALANCED) for bus in buses]
    grid = Grid(replace(feeder, voltages=meters, bus_table=buses), ports)
    labels = supply.listed([device.label for device in held])
    try:
        reactive = _reactive_power(grid, np.array([device.held_voltage for device in held]))
    except LoadFlowError as error:
        raise LoadFlowError(
            f"{feeder.name}: the load flow did not converge with {labels} holding their voltage; "
            "give them a fixed reactive power. Transmission networks are not supported"
        ) from error
    added = [device._replace(power=1j * q) for device, q in zip(held, reactive, strict=True)]
    return replace(
        feeder,
        injections=Injections.of(_terms([*devices, *added], node_of)),
        notes=(*feeder.notes, supply.VOLTAGE_CONTROL.format(labels)),
    )


def _reactive_power(grid: Grid, targets: Floats) -> Floats:
    """Newton's method for the ports' Mvar, on loads raised from zero if they need its help."""
    count = len(targets)
    inputs, flow = np.zeros(2 * count + 1), None
    directions = np.eye(len(inputs))[:, count:-1]
    for round_ in range(_CONTROL_ROUNDS):
        inputs[-1] = min(1.0, (round_ + 1) / 4)
        flow = grid.solve(inputs, flow)
        error = targets - flow.voltage
        if inputs[-1] == 1 and np.abs(error).max() < _CONTROL_TOLERANCE_PU:
            return inputs[count:-1]
        inputs[count:-1] += np.linalg.lstsq(grid.linearise(flow).along(directions)[0], error)[0]
    raise LoadFlowError("the generators cannot hold their voltage set-points")
