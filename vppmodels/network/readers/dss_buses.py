"""The buses of an OpenDSS circuit: where a DER can connect, and which voltages are limited."""

from collections import defaultdict
from collections.abc import Iterator
from math import sqrt

import numpy as np
from scipy import sparse

from vppmodels.network.feeder import Bus, Meters, incidence
from vppmodels.network.injections import GROUND
from vppmodels.network.readers.dss_circuit import Circuit
from vppmodels.network.readers.dss_nodes import Nodes, node_name

_PHASES = ("a", "b", "c")
_PAIRS = ("ab", "bc", "ca")
_HIGH_LEG = 1.5  # times the other phases, to ground


class Buses:
    """`table` has each bus by name."""

    def __init__(self, circuit: Circuit, nodes: Nodes) -> None:
        self._circuit, self._nodes = circuit, nodes
        self._limited: dict[str, dict[str, tuple[int, int]]] = {}
        self._phases_of_wire: dict[int, set[str]] = defaultdict(set)
        members: dict[str, dict[str, int]] = {name: {} for name in circuit.buses}
        for node in np.argsort(circuit.numbers, kind="stable").tolist():
            label = node_name(circuit.numbers[node])
            members[circuit.buses[node]][label] = node
            if label in _PHASES:
                self._phases_of_wire[nodes.wire[node]].add(label)
        self._load_limits: dict[str, float] = {}
        for device in circuit.devices:
            if device.v_min_pu and device.nodes:
                bus = circuit.buses[device.nodes[0]]
                self._load_limits[bus] = max(device.v_min_pu, self._load_limits.get(bus, 0.0))
        self.table = {name: self._bus(name, own) for name, own in members.items()}

    def voltmeters(self, size: int, *, without: str | None) -> Meters:
        """Each phase conductor to neutral, or line to line where there is none."""
        names, pairs, scales = [], [], []
        for bus, limited in self._limited.items():
            for phase, pair in limited.items() if bus != without else ():
                names.append(f"bus {bus} phase {phase}")
                pairs.append(pair)
                scales.append(self._nodes.base_volts[pair[0]] / self._nominal(phase, *pair))
        scale = sparse.diags_array(np.array(scales), shape=(len(names),) * 2)
        return Meters(tuple(names), sparse.csr_array(scale @ incidence(pairs, size)))

    def _bus(self, name: str, members: dict[str, int]) -> Bus:
        nodes = self._nodes
        numbered = {label: node for label, node in members.items() if nodes.is_phase[node]}
        lettered = {label: node for label, node in numbered.items() if label in _PHASES}
        phases = lettered or dict(sorted(self._traced(numbered)))
        neutral = next((node for node in members.values() if nodes.is_neutral_wire[node]), GROUND)
        delta = {p: (phases[p[0]], phases[p[1]]) for p in _PAIRS if set(p) <= phases.keys()}
        magnitudes = np.abs(self._circuit.volts[list(phases.values())])
        high_leg = len(delta) == 3 and magnitudes.max() > _HIGH_LEG * np.median(magnitudes)
        floating = neutral == GROUND and nodes.floating[list(numbered.values())].any()
        wye = {} if floating else {x: (node, neutral) for x, node in (numbered | phases).items()}
        limited = delta if floating or high_leg else {label: wye[label] for label in numbered}
        self._limited[name] = limited
        defaults = tuple(label for label in limited if lettered and label in _PHASES + _PAIRS)
        volts = [nodes.nominal_volts[node] for node in numbered.values()]
        kv = float(f"{sqrt(3) * volts[0] / 1000:.6g}") if volts else None
        v_min, v_max = self._circuit.band
        v_min = self._load_limits.get(name, v_min)
        xy = self._circuit.xy.get(name.lower())
        return Bus(name, members, wye | delta, defaults, kv, v_min, v_max, xy=xy)

    def _traced(self, numbered: dict[str, int]) -> Iterator[tuple[str, int]]:
        """Phases for conductors with other numbers, where the wire is just one phase elsewhere."""
        found = defaultdict(list)
        for node in numbered.values():
            if len(letters := self._phases_of_wire[self._nodes.wire[node]]) == 1:
                found[min(letters)].append(node)
        return ((letter, nodes[0]) for letter, nodes in found.items() if len(nodes) == 1)

    def _nominal(self, phase: str, plus: int, minus: int) -> float:
        nominal = float(self._nodes.nominal_volts[plus])
        if phase not in _PAIRS:
            return nominal
        # The windings of a four-wire delta are rated for different pairs of nodes.
        actual = abs(self._circuit.volts[plus] - self._circuit.volts[minus])
        options = [sqrt(3) * nominal, *([] if self._nodes.floating[plus] else [2 * nominal])]
        return min(options, key=lambda volts: abs(volts - actual))
