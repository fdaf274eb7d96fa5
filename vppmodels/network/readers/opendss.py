"""A `Feeder` from an OpenDSS script."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import sqrt
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from vppmodels.arrays import Bools, Complexes, Ints
from vppmodels.errors import InputError, LoadFlowError
from vppmodels.network.feeder import Feeder, FileGenerator, incidence, with_source
from vppmodels.network.grid import Grid
from vppmodels.network.injections import GROUND, Injections, Term
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_ammeters import as_meters, find_ammeters
from vppmodels.network.readers.dss_buses import Buses
from vppmodels.network.readers.dss_circuit import Circuit, read_circuit
from vppmodels.network.readers.dss_controls import LEAK_PU, Stamp
from vppmodels.network.readers.dss_deferred import DssControls
from vppmodels.network.readers.dss_devices import Device
from vppmodels.network.readers.dss_generators import is_dispatchable
from vppmodels.network.readers.dss_nodes import Nodes, classify, node_name

_STIFF_SOURCE_PU = 1e-5  # per MVA; no dispatch moves the voltage of such a source
_AGREEMENT_PU = 1e-3
_AGREEMENT_SHARE = 5e-4  # of all the power that loads and generators exchange
_ROUNDING_MVA = 1e-5  # what switches of next to no impedance leave of a source's power


def read_opendss(path: Path, pcc: str | None) -> Feeder:
    """Read a master file and those it redirects to."""
    circuit = read_circuit(path)
    nodes = classify(circuit, pcc)
    feeder = _Assembly(circuit, nodes).feeder()
    if circuit.converged and (fault := _disagreement(feeder, circuit, nodes)):
        suspects = [f"{name} of {d.label}" for d in circuit.devices for name in d.simplified]
        suspects += [
            f"the star point of {d.label}" for d in circuit.devices if _has_loose_star(d, nodes)
        ]
        raise InputError(
            f"{path}: {fault}, so the file uses a model that is not supported; look at "
            + (supply.listed(suspects) or "loads, generators and sources with unusual properties")
        )
    return feeder


def _has_loose_star(device: Device, nodes: Nodes) -> bool:
    """Whether it is a three-phase generator whose star point is connected to nothing."""
    star, *others = {minus for _, minus in device.legs}
    is_wye = len(device.legs) == 3 and not others and star != GROUND
    return bool(device.unit and is_wye and not nodes.supplied[star])


def _disagreement(feeder: Feeder, circuit: Circuit, nodes: Nodes) -> str | None:
    """OpenDSS has options without number; one that is not reproduced must not pass unseen."""
    try:
        flow = Grid(feeder, (), current_limits=False).solve([1.0])
    except LoadFlowError:
        return "the load flow has no solution where OpenDSS finds one"
    solved = circuit.volts[:-1] / nodes.base_volts
    difference = np.abs(flow.voltage - np.abs(feeder.voltages.matrix[:, : len(solved)] @ solved))
    if difference.max(initial=0.0) > _AGREEMENT_PU:
        return (
            f"at {feeder.voltages.names[difference.argmax()]} the load flow differs from "
            f"OpenDSS's by {difference.max():.2g} p.u."
        )
    ours, theirs = -flow.pcc, sum(source.power for source in nodes.sources)
    exchanged = max(abs(theirs), np.abs(feeder.injections.power).sum())
    if abs(ours - theirs) > _AGREEMENT_SHARE * exchanged + _ROUNDING_MVA:
        return (
            f"the source gives {ours.real:.5g} MW and {ours.imag:.5g} Mvar, but "
            f"{theirs.real:.5g} MW and {theirs.imag:.5g} Mvar in OpenDSS"
        )
    return None


class _Assembly:
    """Converts a circuit in volts and siemens to p.u. on 1 MVA and each node's base voltage."""

    def __init__(self, circuit: Circuit, nodes: Nodes) -> None:
        self._circuit, self._nodes = circuit, nodes
        self._size = len(circuit.buses)
        self._base = np.append(nodes.base_volts, 0.0)
        self._buses = Buses(circuit, nodes)
        self._ammeters = find_ammeters(circuit, nodes)
        self._devices = [d for d in circuit.devices if any(nodes.supplied[n] for n in d.nodes)]
        self._units = {d.label: unit for d in self._devices if (unit := self._unit(d))}

    def feeder(self) -> Feeder:
        circuit, nodes = self._circuit, self._nodes
        across, impedance, emf = self._source()
        matrix, drive, source_voltages = with_source(self._admittance(), across, impedance, emf)
        stiff = np.abs(impedance).max() < _STIFF_SOURCE_PU
        rated = sum(meter.is_rated for meter in self._ammeters)
        source_shapes = {source.shape for source in nodes.sources}
        feeder = Feeder(
            circuit.path.name,
            nodes.pcc_bus,
            matrix,
            drive,
            source_voltages,
            tuple(self._buses.table.values()),
            Injections.of(term for device in self._devices for term in self._terms(device)),
            self._buses.voltmeters(len(drive), without=nodes.pcc_bus if stiff else None),
            as_meters(self._ammeters[:rated], nodes, len(drive)),
            np.flatnonzero(nodes.floating),
            tuple(self._units.values()),
            tuple(self._notes()),
            unrated=as_meters(self._ammeters[rated:], nodes, len(drive)),
            ratings=tuple(meter.rating for meter in self._ammeters),
            shapes=circuit.shapes,
            source_shape=source_shapes.pop() if len(source_shapes) == 1 else None,
            positions=circuit.positions,
        )
        if circuit.recipe is None:
            return feeder
        stamps, numbers = dict(self._stamps()), np.array(circuit.numbers)
        controls = DssControls(circuit.recipe, feeder, stamps, nodes.base_volts, numbers)
        return replace(feeder, controls=controls)

    def _admittance(self) -> sparse.csr_array:
        size, branches = self._size, self._circuit.branches
        ends = [np.zeros(0, np.intp), *(branch.nodes.ravel() for branch in branches)]
        row = np.concatenate([nodes.repeat(len(nodes)) for nodes in ends])
        column = np.concatenate([np.tile(nodes, len(nodes)) for nodes in ends])
        value = np.concatenate([np.zeros(0), *(branch.admittance.ravel() for branch in branches)])
        value = value * self._base[row] * self._base[column] / 1e6
        kept = value != 0
        matrix = sparse.csr_array((value[kept], (row[kept], column[kept])), (size, size))
        isolated = ~self._nodes.supplied & (np.abs(matrix.diagonal()) < LEAK_PU)
        return matrix + sparse.diags_array(LEAK_PU * (self._nodes.floating | isolated))

    def _source(self) -> tuple[sparse.csr_array, Complexes, Complexes]:
        sources = self._nodes.sources
        pairs = np.concatenate([source.nodes.T for source in sources])
        base = self._base[pairs].max(axis=1)
        impedance = block_diag(*(source.impedance for source in sources))
        across = incidence(pairs, self._size) @ sparse.diags_array(self._nodes.base_volts)
        emf = np.concatenate([source.emf for source in sources])
        scaled = sparse.diags_array(1 / base) @ across
        return scaled, impedance * 1e6 / np.outer(base, base), emf / base

    def _stamps(self) -> Iterator[tuple[str, Stamp]]:
        meters = defaultdict(list)
        for index, meter in enumerate(self._ammeters):
            meters[meter.branch.label].append((meter.row, index, meter.unit))
        for branch in self._circuit.branches:
            if (label := branch.label) in self._circuit.controlled:
                yield label, Stamp(branch.nodes.ravel(), branch.admittance, tuple(meters[label]))

    def _terms(self, device: Device) -> Iterator[Term]:
        terms = device.terms
        if _has_loose_star(device, self._nodes):  # constant power does not tie it down
            after = dict(pairwise(plus for plus, _ in (*device.legs, device.legs[0])))
            terms = tuple(t._replace(minus=after[t.plus], rated=sqrt(3) * t.rated) for t in terms)
        for term in terms:
            if term.plus != term.minus and (term.plus == GROUND or self._nodes.supplied[term.plus]):
                rated = term.rated / self._base[max(term.plus, term.minus)]
                yield term._replace(rated=rated, is_generator=device.label in self._units)

    def _unit(self, device: Device) -> FileGenerator | None:
        """The generator as a DER could replace it, if a DER can be connected in the same way."""
        if device.unit is None or not is_dispatchable(device.unit):
            return None
        bus = self._buses.table[self._circuit.buses[device.nodes[0]]]
        phase_of = {frozenset(pair): x for x, pair in bus.connections.items() if x.isalpha()}
        phases = [phase_of.get(frozenset(leg), "") for leg in device.legs]
        usual = {node for phase in bus.default_phases for node in bus.connections[phase]}
        same_conductors = all(plus in usual for plus, _ in device.legs)
        if not all(phases) and len(phases) == len(bus.default_phases) and same_conductors:
            phases = list(bus.default_phases)
        if not all(phases):
            return None
        return replace(device.unit, bus=bus.name, phases=tuple(dict.fromkeys(phases)))

    def _device_notes(self) -> Iterator[str]:
        concerned = defaultdict(list)
        for device in self._devices:
            for remark in device.remarks:
                concerned[remark].append(device.label)
            for name in device.simplified:
                concerned[f"{name} of {{}} is not modelled in full."].append(device.label)
            if device.unit and device.label not in self._units:
                remark = "No DER can stand for {}, given the limits or the connection."
                concerned[remark].append(device.label)
            for plus, _ in device.legs:
                if plus != GROUND and not self._nodes.supplied[plus]:
                    phase = node_name(self._circuit.numbers[plus])
                    remark = f"Phase {phase} of {{}} has no supply, so that share is left out."
                    concerned[remark].append(device.label)
        return (remark.format(supply.listed(labels)) for remark, labels in concerned.items())

    def _notes(self) -> Iterator[str]:
        circuit, nodes = self._circuit, self._nodes
        yield from circuit.notes
        if not circuit.converged:
            yield (
                "OpenDSS's own solution did not converge, so taps and generators' outputs may be "
                "off, and the load flow was not checked against it."
            )
        if len({source.shape for source in nodes.sources}) > 1:
            yield "The sources at the PCC have different shapes, which are not used."
        yield from self._device_notes()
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
