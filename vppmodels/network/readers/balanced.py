"""A `Feeder` from a balanced network, which is solved as one phase with the whole power."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppmodels.arrays import Ints
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.network.feeder import (
    BALANCED,
    Bus,
    Feeder,
    FileGenerator,
    Meters,
    Rating,
    incidence,
    widened,
    with_source,
)
from vppmodels.network.injections import GROUND, Element, Injections, Term, VoltageLaw
from vppmodels.network.readers import supply
from vppmodels.network.readers.held_voltage import holding_mvar
from vppmodels.network.readers.limits import MAX_NODES
from vppmodels.network.shapes import Shape

WYE, DELTA = ("a", "b", "c"), ("ab", "bc", "ca")
# Files write 0 and 2, or the like, for a bus without limits.
_LEAST_LIMIT_PU, _GREATEST_LIMIT_PU = 0.5, 1.5


class Device(NamedTuple):
    """Power injected at a bus, in MVA at 1 p.u., that follows `voltage ** exponent`.

    With three phases, its `legs` have equal shares of it.
    """

    element: Element
    bus: str
    power: complex
    exponent: float = 0.0
    is_load: bool = False
    generator: FileGenerator | None = None
    held_voltage: float | None = None
    legs: tuple[str, ...] = WYE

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


@dataclass(frozen=True, eq=False)
class Part:
    """What the PCC supplies: the nodes `kept`, which `nodes` numbers from 0, and what is there."""

    network: BalancedNetwork
    pcc_bus: str
    kept: Ints
    nodes: Mapping[str, int]
    devices: list[Device]
    ammeters: tuple[list[Ammeter], ...]  # the rated ones, and the others
    notes: list[str]

    @property
    def scales(self) -> tuple[sparse.csr_array, ...]:
        """The matrices that give the two sets of ammeters from the network's `ends`."""
        return tuple(
            sparse.csr_array(
                ([a.scale for a in some], (range(len(some)), [a.row for a in some])),
                (len(some), self.network.ends.shape[0]),
            )
            for some in self.ammeters
        )

    def terms(self) -> Iterator[Term]:
        """One for each device."""
        for device in self.devices:
            yield Term(
                self.nodes[device.bus],
                GROUND,
                device.power,
                law=VoltageLaw(device.exponent),
                is_load=device.is_load,
                is_generator=device.generator is not None,
                element=device.element,
            )

    def feeder(self, name: str) -> Feeder:
        """The part as a balanced feeder."""
        network, kept, pcc_node = self.network, self.kept, self.nodes[self.pcc_bus]
        emf = next(voltage for bus, voltage in network.sources.values() if bus == self.pcc_bus)
        matrix, drive, source_voltages = with_source(
            network.admittance[kept][:, kept],
            incidence([(pcc_node, GROUND)], len(kept)),
            np.zeros((1, 1), complex),
            np.array([emf], complex),
        )
        ends = widened(network.ends[:, kept], len(drive))
        rated, unrated = (
            Meters(tuple(ammeter.name for ammeter in some), sparse.csr_array(scales @ ends))
            for some, scales in zip(self.ammeters, self.scales, strict=True)
        )
        node_of = {bus: self.nodes[bus] for bus in network.node_of}
        units = {d.generator.name: d.generator for d in self.devices if d.generator}
        return Feeder(
            name,
            self.pcc_bus,
            matrix,
            drive,
            source_voltages,
            tuple(_buses(network.buses, node_of)),
            Injections.of(self.terms()),
            _voltmeters(node_of, pcc_node, len(drive)),
            rated,
            generators=tuple(units.values()),
            notes=(*network.notes, *self.notes),
            unrated=unrated,
            ratings=tuple(ammeter.rating for some in self.ammeters for ammeter in some),
            shapes=network.shapes,
        )


def supplied_part(network: BalancedNetwork, pcc: str | None) -> Part:
    """The part that the PCC supplies; raises `InputError` for islands and parallel sources."""
    _check_numbers(network)
    pcc_bus, kept, notes = _supplied_nodes(network, pcc)
    renumbered = np.full(network.admittance.shape[0] + 1, GROUND)
    renumbered[kept] = np.arange(len(kept))
    named = {**network.node_of, **network.inner_nodes}
    nodes = {name: int(renumbered[node]) for name, node in named.items()}
    devices = [device for device in network.devices if nodes[device.bus] != GROUND]
    live = np.diff(network.ends[:, kept].indptr) > 0
    ammeters = tuple(
        [a for a in network.ammeters if live[a.row] and np.isinf(a.rating.amps) == unrated]
        for unrated in (False, True)
    )
    return _with_voltages_held(Part(network, pcc_bus, kept, nodes, devices, ammeters, notes))


def _check_numbers(network: BalancedNetwork) -> None:
    file, admittance = network.file, network.admittance.tocoo()
    if admittance.shape[0] > MAX_NODES:
        raise InputError(f"{file}: there are more than {MAX_NODES:,} nodes, which is the limit")
    faults = [
        f"{file}: {device.label}: its power is not a number"
        for device in network.devices
        if not np.isfinite(device.power)
    ]
    faults += [
        f"{file}: {name}: its voltage must be a positive number"
        for name, (_, voltage) in network.sources.items()
        if not abs(voltage) > 0
    ]
    broken = set(admittance.row[~np.isfinite(admittance.data)].tolist())
    if buses := [bus for bus, node in network.node_of.items() if node in broken]:
        faults.append(
            f"{file}: a branch at buses {supply.listed(buses)} has an impedance of zero, or a "
            "value that is not a number"
        )
    if faults:
        raise InputError(*faults)


def _supplied_nodes(network: BalancedNetwork, pcc: str | None) -> tuple[str, Ints, list[str]]:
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
    stranded = [
        d for d in network.devices if d.power and part[node_of.get(d.bus, pcc_node)] not in powered
    ]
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


def _voltmeters(node_of: Mapping[str, int], pcc_node: int, size: int) -> Meters:
    """One meter for each node with a bus, except the source's, which nothing can move."""
    names: dict[int, str] = {}
    for bus, node in node_of.items():
        if node not in (GROUND, pcc_node):
            names.setdefault(node, f"bus {bus}")
    return Meters(tuple(names.values()), incidence([(node, GROUND) for node in names], size))


def _with_voltages_held(part: Part) -> Part:
    """The part with each voltage-controlling generator fixed at the Mvar that it needs."""
    nodes, pcc_node = part.nodes, part.nodes[part.pcc_bus]
    holding = {nodes[d.bus]: d for d in part.devices if d.held_voltage and nodes[d.bus] != pcc_node}
    if not holding:
        return part
    labels = supply.listed([device.label for device in holding.values()])
    targets = {node: device.held_voltage or 1.0 for node, device in holding.items()}
    try:
        reactive = holding_mvar(part.feeder(part.network.file), targets)
    except LoadFlowError as error:
        if not part.network.shapes:
            raise LoadFlowError(supply.NOT_HELD.format(part.network.file, labels)) from error
        note = f"The tables' peaks together have no load flow, so {labels} give no Mvar."
        return replace(part, notes=[*part.notes, note])
    added = [d._replace(power=1j * q) for d, q in zip(holding.values(), reactive, strict=True)]
    notes = [*part.notes, supply.VOLTAGE_CONTROL.format(labels)]
    return replace(part, devices=[*part.devices, *added], notes=notes)
