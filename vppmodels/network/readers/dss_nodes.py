"""What each node of an OpenDSS circuit is: supplied, phase or neutral, grounded or floating."""

from collections import defaultdict
from dataclasses import dataclass
from math import sqrt

import numpy as np

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.errors import InputError
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_circuit import Circuit, Source

_PHASE_PU = 0.4  # a neutral stays below this, and a phase conductor above
_BASE_MISMATCH = 0.1


@dataclass(frozen=True, eq=False)
class Nodes:
    """Arrays by node of the circuit."""

    pcc_bus: str
    sources: list[Source]
    supplied: Bools
    elsewhere: Bools  # supplied by a source that is not the PCC
    floating: Bools
    is_phase: Bools
    is_neutral_wire: Bools
    nominal_volts: Floats
    base_volts: Floats
    wire: Ints  # equal for nodes that metal joins


def classify(circuit: Circuit, pcc: str | None) -> Nodes:
    """Classify the nodes; raises `InputError` for several sources or an island with load."""
    size = len(circuit.buses)
    pcc_bus, sources, supplied, elsewhere = _supply(circuit, pcc)
    wires = [pair for branch in circuit.branches for pair in branch.wires()]
    for source in circuit.sources:
        wires += source.nodes.T.tolist()
    grounded = supply.components(wires, size + 1)
    level = supply.components([pair for pair in wires if min(pair) >= 0], size)

    rated = _rated_volts(circuit, level)
    given = circuit.base_volts
    nominal = np.where(np.abs(given - rated) <= _BASE_MISMATCH * rated, given, rated)
    # Whatever lies between two nodes of a bus needs them on one base, a neutral too.
    main = _highest_on_bus(circuit)
    of_bus = np.where(nominal > 0, nominal, np.where(given > 0, given, 1000.0))[main]
    nominal = np.where(nominal > 0, nominal, of_bus)
    floating = grounded[:-1] != grounded[-1]
    energised = np.abs(circuit.volts[:-1]) > _PHASE_PU * nominal
    usual = np.array(circuit.numbers) <= 3
    on_line = np.zeros(size + 1, bool)
    for branch in circuit.branches:
        on_line[branch.nodes] |= branch.kind == "line"
    is_phase = supplied & (energised | (floating & usual & ~_is_star_point(circuit)))
    return Nodes(
        pcc_bus,
        sources,
        supplied,
        elsewhere,
        floating,
        is_phase,
        supplied & ~is_phase & on_line[:-1],
        nominal,
        np.where(given > 0, given, of_bus),
        level,
    )


def _supply(circuit: Circuit, pcc: str | None) -> tuple[str, list[Source], Bools, Bools]:
    file, size = str(circuit.path), len(circuit.buses)
    bus_of = {f"Vsource.{s.name}": circuit.buses[s.nodes.max(axis=1)[0]] for s in circuit.sources}
    pcc_bus = supply.choose_pcc(file, bus_of, pcc)
    part = supply.components(
        [pair for branch in circuit.branches for pair in branch.couplings()], size
    )
    reached = [np.isin(part, part[s.nodes[s.nodes >= 0]]) for s in circuit.sources]
    chosen = np.array([bus == pcc_bus for bus in bus_of.values()])
    supplied, elsewhere = (np.array(reached)[side].any(axis=0) for side in (chosen, ~chosen))
    supplied, elsewhere = (_with_returns(circuit, nodes) for nodes in (supplied, elsewhere))
    supply.refuse_parallel_sources(
        file,
        pcc_bus,
        [
            name
            for name, nodes, own in zip(bus_of, reached, chosen, strict=True)
            if not own and (nodes & supplied).any()
        ],
    )
    _refuse_stranded(circuit, supplied | elsewhere)
    sources = [source for source, own in zip(circuit.sources, chosen, strict=True) if own]
    return pcc_bus, sources, supplied, elsewhere


def _highest_on_bus(circuit: Circuit) -> Ints:
    """For each node, the one with the highest voltage on its bus."""
    order = np.argsort(np.abs(circuit.volts[:-1]), kind="stable").tolist()
    highest = {circuit.buses[node]: node for node in order}
    return np.array([highest[bus] for bus in circuit.buses], np.intp)


def _with_returns(circuit: Circuit, reached: Bools) -> Bools:
    """The nodes that a source reaches, and the neutrals on their buses that only ground does."""
    if not reached.any():
        return reached
    metal = [
        b for b in circuit.branches if b.kind == "line" or (b.kind, b.phases) == ("reactor", 1)
    ]
    wires = [pair for branch in metal for pair in branch.wires()]
    part = supply.components(wires, len(reached) + 1)
    buses = {circuit.buses[node] for node in np.flatnonzero(reached)}
    beside = np.array([bus in buses for bus in circuit.buses], bool)
    return np.asarray(reached | (beside & (part[:-1] == part[-1])))


def _refuse_stranded(circuit: Circuit, powered: Bools) -> None:
    """Refuse a device without supply. A wye device that lacks some phases runs on the rest."""
    live_buses = {circuit.buses[node] for node in np.flatnonzero(powered)}
    islands, faults = [], []
    for device in circuit.devices:
        dead = [plus for plus, _ in device.legs if plus >= 0 and not powered[plus]]
        returns = {minus for _, minus in device.legs}
        if len(device.legs) == 1 and not dead:
            dead = [n for n in returns if n >= 0 and not powered[n] and circuit.numbers[n] <= 3]
        if not dead or not any(term.power for term in device.terms):
            continue
        bus = circuit.buses[dead[0]]
        if bus not in live_buses:
            islands.append(f"{device.label} at bus {bus!r}")
        elif len(dead) >= len(device.legs) or any(n >= 0 and not powered[n] for n in returns):
            faults.append(
                f"{circuit.path}: {device.label} is connected to phase "
                f"{node_name(circuit.numbers[dead[0]])} of bus {bus!r}, which has no supply on "
                "that phase; correct its bus1 or phases"
            )
    try:
        supply.refuse_islands(str(circuit.path), islands)
    except InputError as error:
        faults.insert(0, str(error))
    if faults:
        raise InputError(*faults, *([circuit.opened] if circuit.opened else []))


def node_name(number: int) -> str:
    """`a`, `b` and `c` for the nodes 1, 2 and 3 of a bus, and else the number."""
    return "abc"[number - 1] if 1 <= number <= 3 else str(number)


def _rated_volts(circuit: Circuit, level: Ints) -> Floats:
    """Phase-to-neutral volts by the ratings of the windings on each node's wires; else zero."""
    ratings = defaultdict(list)
    for source in circuit.sources:
        for node in source.nodes[source.nodes >= 0]:
            ratings[level[node]].append(source.rated_volts)
    for branch in circuit.branches:
        for nodes, kv in zip(branch.nodes, branch.winding_kv, strict=False):
            if branch.kind == "autotrans":  # its windings share their wires
                continue
            ends = np.abs(circuit.volts[nodes[:2]])
            between_phases = branch.phases > 1 or _between_phases(circuit, nodes, ends, kv)
            for node in set(level[nodes[nodes >= 0]].tolist()):
                ratings[node].append(1000 * kv / (sqrt(3) if between_phases else 1))
    medians = np.zeros(level.max() + 1)
    for label, volts in ratings.items():
        medians[label] = sorted(volts)[len(volts) // 2]
    return medians[level]


def _between_phases(circuit: Circuit, nodes: Ints, ends: Floats, kv: float) -> bool:
    """Whether a single-phase winding has a phase conductor at both ends."""
    if nodes.min() < 0:
        return False
    return all(circuit.numbers[node] <= 3 for node in nodes) or bool(ends.min() > 400 * kv)


def _is_star_point(circuit: Circuit) -> Bools:
    """Nodes where the legs of a wye device meet."""
    star = np.zeros(len(circuit.buses) + 1, bool)
    for device in circuit.devices:
        returns = {minus for _, minus in device.legs}
        if len(device.legs) > 1 and len(returns) == 1:
            star[returns.pop()] = True
    return star[:-1]
