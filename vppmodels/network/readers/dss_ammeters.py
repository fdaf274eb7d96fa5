"""The currents that are metered in an OpenDSS circuit, with their ratings."""

from collections.abc import Iterator, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppmodels.network.feeder import Meters, Rating
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_branches import Branch
from vppmodels.network.readers.dss_circuit import Circuit
from vppmodels.network.readers.dss_nodes import Nodes, node_name

_CHARGING_AMPS = 0.1  # above it the two ends of a branch without a rating are metered apart


class Ammeter(NamedTuple):
    """The current that a row of a branch's admittance matrix gives."""

    name: str
    branch: Branch
    row: int

    @property
    def is_rated(self) -> bool:
        """Whether its branch has a rating."""
        return isfinite(self.branch.rating_amps)

    @property
    def unit(self) -> float:
        """The amperes that read as 1."""
        return self.branch.rating_amps if self.is_rated else 1.0

    @property
    def rating(self) -> Rating:
        """Its entry in `Feeder.ratings`."""
        branch = self.branch
        return Rating(branch.label, (branch.name, branch.label), branch.rating_amps, branch.stated)


def find_ammeters(circuit: Circuit, nodes: Nodes) -> list[Ammeter]:
    """One for each phase of each series branch; those with a rating come first."""
    found = [meter for branch in circuit.branches for meter in _of(branch, circuit, nodes)]
    return sorted(found, key=lambda meter: not meter.is_rated)


def as_meters(ammeters: Sequence[Ammeter], nodes: Nodes, size: int) -> Meters:
    """The ammeters as a matrix over a state of that size."""
    columns, values = [np.zeros(0, np.intp)], [np.zeros(0, complex)]
    for meter in ammeters:
        ends = meter.branch.nodes.ravel()
        columns.append(ends[ends >= 0])
        row = meter.branch.admittance[meter.row, ends >= 0]
        values.append(row * nodes.base_volts[columns[-1]] / meter.unit)
    entries = np.concatenate(values), np.concatenate(columns), np.cumsum(list(map(len, columns)))
    matrix = sparse.csr_array(entries, (len(ammeters), size))
    return Meters(tuple(meter.name for meter in ammeters), matrix)


def _of(branch: Branch, circuit: Circuit, nodes: Nodes) -> Iterator[Ammeter]:
    closed = branch.closed()
    if len(closed) < 2 or branch.kind == "fault":
        return
    volts = circuit.volts[branch.nodes.ravel()]
    rated = isfinite(branch.rating_amps)
    if branch.kind == "capacitor" and not _is_between_buses(branch, circuit):
        return
    for near in range(branch.phases):
        ends, far = closed[:, near], near + closed.shape[1]
        in_series = ends.min() >= 0 or (branch.winding_kv and ends[0] >= 0)
        if not in_series or not nodes.supplied[ends[0]]:
            continue
        name = f"{branch.kind} {branch.name} phase {node_name(circuit.numbers[ends[0]])}"
        yield Ammeter(name, branch, near)
        charging = 0.0 if branch.winding_kv else abs(branch.admittance[[near, far]].sum(0) @ volts)
        if charging > (supply.CHARGING_SHARE * branch.rating_amps if rated else _CHARGING_AMPS):
            yield Ammeter(f"{name} at bus {circuit.buses[ends[1]]}", branch, far)


def _is_between_buses(branch: Branch, circuit: Circuit) -> bool:
    return len({circuit.buses[node] for node in branch.nodes.ravel() if node >= 0}) > 1
