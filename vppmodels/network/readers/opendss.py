"""A `Feeder` from an OpenDSS script."""

from collections import defaultdict
from collections.abc import Iterator
from math import sqrt
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from vppmodels.arrays import Bools, Complexes, Ints
from vppmodels.errors import InputError
from vppmodels.network.feeder import (
    Bus,
    Feeder,
    FileGenerator,
    Meters,
    incidence,
    widened,
    with_source,
)
from vppmodels.network.grid import Grid
from vppmodels.network.injections import GROUND, Injections, Term
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_branches import Branch
from vppmodels.network.readers.dss_circuit import Circuit, read_circuit
from vppmodels.network.readers.dss_devices import Device
from vppmodels.network.readers.dss_nodes import Nodes, classify

_PHASE_NAMES = {1: "a", 2: "b", 3: "c"}
_PAIRS = ("ab", "bc", "ca")
_STIFF_SOURCE_PU = 1e-5  # per MVA; no dispatch moves the voltage of such a source
_LEAK_PU = 1e-12  # gives a floating system without any shunt a reference
_HIGH_LEG = 1.5  # times the other phases, to ground
_AGREEMENT_PU = 1e-3


def read_opendss(path: Path, pcc: str | None) -> Feeder:
    """Read a master file and those it redirects to."""
    circuit = read_circuit(path)
    nodes = classify(circuit, pcc)
    feeder = _Assembly(circuit, nodes).feeder()
    if circuit.converged:
        _refuse_disagreement(path, feeder, circuit.volts[:-1] / nodes.base_volts)
    return feeder


def _refuse_disagreement(path: Path, feeder: Feeder, solved: Complexes) -> None:
    """OpenDSS has options without number; one that is not reproduced must not pass unseen."""
    theirs = np.abs(feeder.voltages.matrix[:, : len(solved)] @ solved)
    difference = np.abs(Grid(feeder, (), current_limits=False).solve([1.0]).voltage - theirs)
    if difference.max(initial=0.0) > _AGREEMENT_PU:
        raise InputError(
            f"{path}: at {feeder.voltages.names[difference.argmax()]} the load flow differs from "
            f"OpenDSS's by {difference.max():.2g} p.u., so the file uses a model that is not "
            "supported; look for unusual loads, generators or sources near that bus"
        )


class _Assembly:
    """Converts a circuit in volts and siemens to p.u. on 1 MVA and each node's base voltage."""

    def __init__(self, circuit: Circuit, nodes: Nodes) -> None:
        self._circuit, self._nodes = circuit, nodes
        self._size = len(circuit.buses)
        self._base = np.append(nodes.base_volts, 0.0)
        self._names = [_PHASE_NAMES.get(number, str(number)) for number in circuit.numbers]

    def feeder(self) -> Feeder:
        circuit, nodes = self._circuit, self._nodes
        across, impedance, emf = self._source()
        matrix, drive, source_voltages = with_source(self._admittance(), across, impedance, emf)
        buses = {bus.name: bus for bus in self._buses()}
        stiff = np.abs(impedance).max() < _STIFF_SOURCE_PU
        watched = [bus for bus in buses.values() if not (stiff and bus.name == nodes.pcc_bus)]
        devices = [d for d in circuit.devices if any(nodes.supplied[n] for n in d.nodes)]
        generators = {d.label: found for d in devices if (found := self._generator(d, buses))}
        terms = [self._term(t, d.label in generators) for d in devices for t in d.terms]
        return Feeder(
            circuit.path.name,
            nodes.pcc_bus,
            matrix,
            drive,
            source_voltages,
            tuple(buses.values()),
            Injections.of(terms),
            self._voltmeters(watched, len(drive)),
            self._ammeters(len(drive)),
            np.flatnonzero(nodes.floating),
            tuple(generators.values()),
            tuple(self._notes(devices)),
        )

    def _admittance(self) -> sparse.csr_array:
        size, branches = self._size, self._circuit.branches
        ends = [np.zeros(0, np.intp), *(branch.nodes.ravel() for branch in branches)]
        row = np.concatenate([nodes.repeat(len(nodes)) for nodes in ends])
        column = np.concatenate([np.tile(nodes, len(nodes)) for nodes in ends])
        value = np.concatenate([np.zeros(0), *(branch.admittance.ravel() for branch in branches)])
        value = value * self._base[row] * self._base[column] / 1e6
        kept = value != 0
        matrix = sparse.csr_array((value[kept], (row[kept], column[kept])), (size, size))
        isolated = ~self._nodes.supplied & (np.abs(matrix.diagonal()) < _LEAK_PU)
        return matrix + sparse.diags_array(_LEAK_PU * (self._nodes.floating | isolated))

    def _source(self) -> tuple[sparse.csr_array, Complexes, Complexes]:
        sources = self._nodes.sources
        pairs = np.concatenate([source.nodes.T for source in sources])
        base = self._base[pairs].max(axis=1)
        impedance = block_diag(*(source.impedance for source in sources))
        across = incidence(pairs, self._size) @ sparse.diags_array(self._nodes.base_volts)
        emf = np.concatenate([source.emf for source in sources])
        scaled = sparse.diags_array(1 / base) @ across
        return scaled, impedance * 1e6 / np.outer(base, base), emf / base

    def _buses(self) -> Iterator[Bus]:
        members: dict[str, dict[str, int]] = defaultdict(dict)
        for node in np.argsort(self._circuit.numbers, kind="stable").tolist():
            members[self._circuit.buses[node]][self._names[node]] = node
        for name in dict.fromkeys(self._circuit.buses):
            yield self._bus(name, members[name])

    def _bus(self, name: str, members: dict[str, int]) -> Bus:
        nodes = self._nodes
        phases = {label: node for label, node in members.items() if nodes.is_phase[node]}
        neutral = next((node for node in members.values() if nodes.is_neutral_wire[node]), GROUND)
        delta = {p: (phases[p[0]], phases[p[1]]) for p in _PAIRS if set(p) <= phases.keys()}
        magnitudes = np.abs(self._circuit.volts[list(phases.values())])
        high_leg = len(delta) == 3 and magnitudes.max() > _HIGH_LEG * np.median(magnitudes)
        floating = neutral == GROUND and nodes.floating[list(phases.values())].any()
        wye = {label: (node, neutral) for label, node in phases.items()}
        if floating or high_leg:
            return Bus(name, members, delta if floating else wye | delta, tuple(delta))
        return Bus(name, members, wye | delta, tuple(wye))

    def _voltmeters(self, buses: list[Bus], size: int) -> Meters:
        """Each bus's default connections: to neutral, or line to line where there is none."""
        names, pairs, nominal = [], [], []
        for bus in buses:
            for phase in bus.default_phases:
                names.append(f"bus {bus.name} phase {phase}")
                pairs.append(bus.connections[phase])
                nominal.append(self._nominal(bus, phase) / self._base[pairs[-1][0]])
        scale = sparse.diags_array(1 / np.array(nominal), shape=(len(names),) * 2)
        return Meters(tuple(names), sparse.csr_array(scale @ incidence(pairs, size)))

    def _nominal(self, bus: Bus, phase: str) -> float:
        plus, minus = bus.connections[phase]
        nominal = float(self._nodes.nominal_volts[plus])
        if phase not in _PAIRS:
            return nominal
        # The windings of a four-wire delta are rated for different pairs of nodes.
        actual = abs(self._circuit.volts[plus] - self._circuit.volts[minus])
        options = [sqrt(3) * nominal, *([] if self._nodes.floating[plus] else [2 * nominal])]
        return min(options, key=lambda volts: abs(volts - actual))

    def _ammeters(self, size: int) -> Meters:
        names, columns, values = [], [np.zeros(0, np.intp)], [np.zeros(0)]
        for branch in self._circuit.branches:
            nodes = branch.nodes.ravel()
            for name, row in self._limited_currents(branch):
                names.append(name)
                columns.append(nodes[nodes >= 0])
                values.append((row * self._base[nodes] / branch.rating_amps)[nodes >= 0])
        starts = np.cumsum([len(part) for part in columns])
        entries = np.concatenate(values), np.concatenate(columns), starts
        matrix = sparse.csr_array(entries, (len(names), self._size))
        return Meters(tuple(names), widened(matrix, size))

    def _limited_currents(self, branch: Branch) -> Iterator[tuple[str, Complexes]]:
        """The name of each rated current of a branch, and its row of the admittance matrix."""
        nodes = branch.closed()
        if branch.rating_amps <= 0 or len(nodes) < 2 or branch.kind in ("capacitor", "fault"):
            return
        volts = self._circuit.volts[branch.nodes.ravel()]
        for conductor in range(branch.phases):
            ends = nodes[:, conductor]
            in_series = ends.min() >= 0 or (branch.winding_kv and ends[0] >= 0)
            if not in_series or not self._nodes.supplied[ends[0]]:
                continue
            name = f"{branch.kind} {branch.name} phase {self._names[ends[0]]}"
            near, far = branch.admittance[[conductor, conductor + nodes.shape[1]]]
            yield name, near
            charging = 0.0 if branch.winding_kv else abs((near + far) @ volts)
            if charging > supply.CHARGING_SHARE * branch.rating_amps:
                yield f"{name} at bus {self._circuit.buses[ends[1]]}", far

    def _term(self, term: Term, is_generator: bool) -> Term:
        base = self._base[max(term.plus, term.minus)]
        return term._replace(rated=term.rated / base, is_generator=is_generator)

    def _generator(self, device: Device, buses: dict[str, Bus]) -> FileGenerator | None:
        """The generator as a DER could replace it, if a DER can be connected in the same way."""
        if device.ratings is None:
            return None
        bus = buses[self._circuit.buses[device.nodes[0]]]
        phase_of = {frozenset(pair): phase for phase, pair in bus.connections.items()}
        phases = [phase_of.get(frozenset(leg)) for leg in device.legs]
        if None in phases and len(phases) == len(bus.default_phases):
            phases = list(bus.default_phases)
        if None in phases:
            return None
        generator = device.ratings(bus.name, tuple(map(str, phases)))
        return generator if generator.p_max_mw > 0 else None

    def _notes(self, devices: list[Device]) -> Iterator[str]:
        circuit, nodes = self._circuit, self._nodes
        yield from circuit.notes
        if not circuit.converged:
            yield "OpenDSS's own solution did not converge, so taps and controls may be off."
        if held := [device.label for device in devices if device.controls_voltage]:
            yield supply.VOLTAGE_CONTROL.format(supply.listed(held))
        for marked, text in (
            (nodes.elsewhere, supply.ELSEWHERE),
            (~nodes.supplied & ~nodes.elsewhere & ~self._on_supplied_bus(), supply.UNSUPPLIED),
            (nodes.floating & nodes.is_phase, "float; their limits apply line to line"),
            (
                nodes.is_phase & (nodes.nominal_volts != circuit.base_volts),
                "have no fitting voltage base in the file; their windings' rating is used",
            ),
        ):
            if buses := self._buses_of(np.flatnonzero(marked)):
                yield f"Buses {supply.listed(buses)} {text}."

    def _buses_of(self, nodes: Ints) -> list[str]:
        return list(dict.fromkeys(self._circuit.buses[node] for node in nodes))

    def _on_supplied_bus(self) -> Bools:
        return np.isin(self._circuit.buses, self._buses_of(np.flatnonzero(self._nodes.supplied)))
