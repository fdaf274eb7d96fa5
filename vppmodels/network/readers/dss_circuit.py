"""Everything that is needed from the OpenDSS engine, read out of it once."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import opendssdirect

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.errors import InputError
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_branches import (
    Branch,
    active_admittance,
    active_branch,
    active_nodes,
    complex_values,
)
from vppmodels.network.readers.dss_devices import Device, active_generator, active_load
from vppmodels.network.readers.dss_script import Engine, Script, new_engine, solve
from vppmodels.network.readers.dss_syntax import ScriptError

_BRANCHES = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
_GENERATORS = ("generator", "pvsystem", "storage")
_METERS = ("monitor", "energymeter", "sensor")
_HELD_BY_CONTROL = {
    "regcontrol": "regulator taps",
    "capcontrol": "switched capacitors",
    "invcontrol": "inverter outputs",
    "expcontrol": "inverter outputs",
    "storagecontroller": "storage outputs",
    "gendispatcher": "generator outputs",
    "espvlcontrol": "storage outputs",
    "swtcontrol": "switches",
    "fuse": "protective devices",
    "relay": "protective devices",
    "recloser": "protective devices",
}


class Source(NamedTuple):
    """A voltage source behind its impedance, in volts and ohms; `nodes` has two rows."""

    name: str
    nodes: Ints
    impedance: Complexes
    emf: Complexes
    rated_volts: float


@dataclass
class Circuit:
    """A solved circuit. Arrays are by node; `volts` ends with the ground's zero."""

    path: Path
    buses: list[str]
    numbers: list[int]
    base_volts: Floats  # zero where the file sets none
    volts: Complexes
    converged: bool
    notes: list[str]
    sources: list[Source] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    devices: list[Device] = field(default_factory=list)


def read_circuit(path: Path) -> Circuit:
    """Run the script, solve it with its controls active, and read the result."""
    with new_engine() as engine:
        script = Script(engine)
        script.run(path)
        if engine.Basic.NumCircuits() == 0:
            raise InputError(f"{path}: there is no `New Circuit`; give the feeder's master file")
        try:
            engine.Text.Command("set maxiterations=200 maxcontroliter=100 tolerance=1e-8")
            if not solve(engine):
                script.notes["The controls did not settle in 100 rounds."] = None
            circuit = _nodes(engine, path, list(script.notes))
            _read_elements(engine, circuit)
        except (ScriptError, opendssdirect.DSSException) as error:
            raise InputError(f"{path}: {' '.join(str(error.args[-1]).split())}") from error
    return circuit


def _nodes(engine: Engine, path: Path, notes: list[str]) -> Circuit:
    bases = {}
    for index in range(engine.Circuit.NumBuses()):
        engine.Circuit.SetActiveBusi(index)
        name = engine.Bus.Name()
        bases[name.casefold()] = name, 1000 * engine.Bus.kVBase()
    nodes = [node.rpartition(".") for node in engine.Circuit.YNodeOrder()]
    buses = [bases[bus.casefold()] for bus, _, _ in nodes]
    volts = np.append(complex_values(engine.Circuit.YNodeVArray()), 0)
    if not np.isfinite(volts).all():
        raise InputError(
            f"{path}: OpenDSS finds no finite voltages; look for a branch without impedance, "
            "a rated voltage of zero, or a winding that is connected to nothing"
        )
    return Circuit(
        path,
        [name for name, _ in buses],
        [int(number) for _, _, number in nodes],
        np.array([base for _, base in buses]),
        volts,
        engine.Solution.Converged(),
        notes,
    )


def _read_elements(engine: Engine, circuit: Circuit) -> None:
    labels, held, disabled = Counter(engine.Circuit.AllElementNames()), Counter[str](), 0
    unsupported = [
        f"{circuit.path}: {count} elements are named {label}; give each its own name"
        for label, count in labels.items()
        if count > 1
    ]
    for label in labels:
        class_name, _, name = label.partition(".")
        kind = class_name.lower()
        engine.Circuit.SetActiveElement(label)
        if not engine.CktElement.Enabled():
            disabled += 1
        elif kind in _BRANCHES:
            circuit.branches.append(active_branch(engine, kind, name))
        elif kind == "vsource":
            circuit.sources.append(_active_source(engine, name, circuit.volts))
        elif kind == "load":
            engine.Loads.Name(name)
            circuit.devices.append(active_load(engine, label, circuit.volts))
        elif kind in _GENERATORS:
            circuit.devices.append(active_generator(engine, kind, label, circuit.volts))
        elif kind in _HELD_BY_CONTROL:
            held[_HELD_BY_CONTROL[kind]] += 1
        elif kind not in _METERS:
            unsupported.append(
                f"{circuit.path}: {label} is not supported; replace it with a Load or Generator "
                "of the same power, or set enabled=no"
            )
    if unsupported:
        raise InputError(*unsupported)
    circuit.notes += [
        f"The {what} are held where the file's own solution leaves them ({count} controls)."
        for what, count in held.items()
    ]
    if disabled:
        circuit.notes.append(supply.OUT_OF_SERVICE.format(disabled))


def _active_source(engine: Engine, name: str, volts: Complexes) -> Source:
    nodes = active_nodes(engine)
    count = nodes.shape[1]
    impedance = np.linalg.inv(active_admittance(engine)[:count, :count]).astype(complex)
    drawn = complex_values(engine.CktElement.Currents())[:count]
    emf = volts[nodes[0]] - volts[nodes[1]] - impedance @ drawn
    rated = float(np.abs(emf).mean()) / float(engine.Properties.Value("pu"))
    return Source(name, nodes, impedance, emf, rated)
