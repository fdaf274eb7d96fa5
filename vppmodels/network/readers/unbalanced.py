"""A three-phase `Feeder` from the sequence networks of a symmetric grid with unequal loads.

Phase `k` of node `n` is node `3 n + k`, and likewise for the rows of currents.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from vppmodels.arrays import Complexes, Ints
from vppmodels.network.feeder import (
    BALANCED,
    Bus,
    Feeder,
    Meters,
    incidence,
    widened,
    with_source,
)
from vppmodels.network.injections import GROUND, Injections, Term
from vppmodels.network.readers.balanced import DELTA, WYE, Part

# The phase values of the zero, positive and negative sequence, one a column.
SEQUENCES = np.exp(-2j * np.pi / 3) ** np.outer(range(3), range(3))


def in_phases(sequences: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """The matrix between phases, from those of the zero, positive and negative sequence."""
    parts = [
        sparse.kron(matrix, np.outer(phases, phases.conj()) / 3, format="csr")
        for matrix, phases in zip(sequences, SEQUENCES.T, strict=True)
    ]
    return sparse.csr_array(parts[0] + parts[1] + parts[2])


def each_phase(matrix: sparse.sparray) -> sparse.csr_array:
    """The matrix that does to each phase what this one does to a balanced network."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(3), format="csr"))


def phases_of(indexes: Ints) -> Ints:
    """The three nodes or rows that stand for each of a balanced network."""
    return np.asarray(3 * np.asarray(indexes)[:, None] + np.arange(3), np.intp).ravel()


def phase_scales(scales: sparse.csr_array) -> sparse.csr_array:
    """`Part.scales` for each phase, where 1 MVA is three times the current."""
    return sparse.csr_array(3 * each_phase(scales))


def three_phase_feeder(
    balanced: Feeder,
    part: Part,
    admittance: sparse.csr_array,
    ends: sparse.csr_array,
    source_impedances: Complexes,
) -> Feeder:
    """The balanced feeder with each device on its own phases.

    The matrices are between the phases of the whole network, and the source has an impedance for
    each sequence; all are in p.u. on 1 MVA a phase.
    """
    kept = phases_of(part.kept)
    source = [(3 * part.nodes[balanced.pcc_bus] + phase, GROUND) for phase in range(3)]
    matrix, drive, source_voltages = with_source(
        admittance[kept][:, kept],
        incidence(source, len(kept)),
        SEQUENCES @ np.diag(source_impedances) @ SEQUENCES.conj().T / 3,
        balanced.drive[-1] * SEQUENCES[:, 1],
    )
    ends = widened(ends[:, kept], len(drive))
    rated, unrated = (sparse.csr_array(phase_scales(scales) @ ends) for scales in part.scales)
    legs: dict[str, tuple[str, ...]] = {}
    for device in part.devices:
        if device.generator:
            name = device.generator.name
            legs[name] = tuple(dict.fromkeys((*legs.get(name, ()), *device.legs)))
    return replace(
        balanced,
        matrix=matrix,
        drive=drive,
        source_voltages=source_voltages,
        bus_table=tuple(_bus(bus) for bus in balanced.bus_table),
        injections=Injections.of(_terms(part)),
        voltages=_meters(balanced.voltages, each_phase(balanced.voltages.matrix)),
        currents=_meters(balanced.currents, rated),
        unrated=_meters(balanced.unrated, unrated),
        ratings=tuple(rating for rating in balanced.ratings for _ in WYE),
        generators=tuple(replace(unit, phases=legs[unit.name]) for unit in balanced.generators),
    )


def _meters(balanced: Meters, matrix: sparse.csr_array) -> Meters:
    return Meters(tuple(f"{name} phase {x}" for name in balanced.names for x in WYE), matrix)


def _pair(node: int, leg: str) -> tuple[int, int]:
    plus, minus, *_ = (*(3 * node + WYE.index(phase) for phase in leg), GROUND)
    return plus, minus


def _bus(bus: Bus) -> Bus:
    node = bus.nodes[BALANCED]
    if node == GROUND:
        return replace(bus, nodes=dict.fromkeys(WYE, GROUND))
    connections = {leg: _pair(node, leg) for leg in (*WYE, *DELTA)}
    nodes = {phase: connections[phase][0] for phase in WYE}
    return replace(bus, nodes=nodes, connections=connections, default_phases=WYE)


def _terms(part: Part) -> Iterator[Term]:
    for device, term in zip(part.devices, part.terms(), strict=True):
        for leg in device.legs:
            plus, minus = _pair(term.plus, leg)
            power, rated = term.power / len(device.legs), 1.0 if leg in WYE else 3**0.5
            yield term._replace(plus=plus, minus=minus, power=power, rated=rated)
