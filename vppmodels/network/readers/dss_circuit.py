"""Everything that is needed from the OpenDSS engine, read out of it once."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import opendssdirect

from vppmodels.arrays import Complexes, Floats, Ints
from vppmodels.errors import InputError
from vppmodels.network.readers import supply
from vppmodels.network.readers.dss_branches import Branch, active_branch
from vppmodels.network.readers.dss_controls import Recipe
from vppmodels.network.readers.dss_devices import Device, active_load, element
from vppmodels.network.readers.dss_engine import (
    CONTROL_ROUNDS,
    CONTROLS_OFF,
    CONTROLS_STATIC,
    Engine,
    active_admittance,
    active_nodes,
    active_power,
    complex_values,
    evaluated,
    new_engine,
    number,
    reason,
    tighten,
)
from vppmodels.network.readers.dss_generators import active_generator
from vppmodels.network.readers.dss_positions import (
    moved_devices,
    opened_by_controls,
    positions,
    state_of,
)
from vppmodels.network.readers.dss_script import DEFAULT_HZ, Script, run_script
from vppmodels.network.readers.dss_shapes import Shapes
from vppmodels.network.readers.dss_stated import Stated
from vppmodels.network.readers.dss_syntax import ScriptError
from vppmodels.network.shapes import Shape

_BRANCHES = ("line", "transformer", "autotrans", "capacitor", "reactor", "fault")
_GENERATORS = ("generator", "pvsystem", "storage")
_READ_APART = ("monitor", "energymeter", "sensor", "regcontrol", "capcontrol")
_HELD_BY_CONTROL = {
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
    """A voltage source behind its impedance, in volts and ohms; `nodes` has two rows.

    `power` is what it gives in OpenDSS's solution, in MVA, and `shape` multiplies its voltage.
    """

    name: str
    nodes: Ints
    impedance: Complexes
    emf: Complexes
    rated_volts: float
    power: complex
    shape: str | None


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
    shapes: dict[str, Shape] = field(default_factory=dict)
    band: tuple[float | None, float | None] = (None, None)  # of voltage, as the file states it
    positions: dict[str, float] = field(default_factory=dict)
    controlled: tuple[str, ...] = ()  # the labels of the branches that have `positions`
    xy: dict[str, tuple[float, float]] = field(default_factory=dict)
    opened: str = ""  # says what switch controls and protective devices have open
    recipe: Recipe | None = None  # if they can move


def read_circuit(path: Path) -> Circuit:
    """Run the script, solve it with its controls active, and read the result."""
    with new_engine() as engine:
        try:
            script, frequency = _run(engine, path)
            _solve(engine, script)
            circuit = _nodes(engine, path, list(script.notes))
            _read_elements(engine, circuit, script.stated)
            _read_controls(engine, circuit, script, frequency)
            _read_options(engine, circuit, script)
        except (ScriptError, opendssdirect.DSSException) as error:
            raise InputError(f"{path}: {reason(error)}") from error
    return circuit


def _run(engine: Engine, path: Path) -> tuple[Script, float | None]:
    """The script, and the default frequency that it was written for if that is not OpenDSS's."""

    def frequencies() -> set[float]:
        return {engine.Solution.Frequency(), *(source.Frequency() for source in engine.Vsources)}

    script, frequency = run_script(engine, path, None), None
    if engine.Basic.NumCircuits() == 0:
        raise ScriptError("there is no `New Circuit`; give the feeder's master file")
    found = frequencies()
    if len(found) == 2 and DEFAULT_HZ in found:
        (frequency,) = found - {DEFAULT_HZ}
        if "frequency" not in script.stated.options or frequency < 2 * DEFAULT_HZ:  # no harmonic
            script = run_script(engine, path, frequency)
            script.notes[
                f"The file is read at {frequency:g} Hz. For OpenDSS to do so anywhere, put "
                f"`Set DefaultBaseFrequency={frequency:g}` before `New Circuit`."
            ] = None
    if len(frequencies()) > 1:
        raise ScriptError(
            f"the circuit is solved at {engine.Solution.Frequency():g} Hz, and a source of another "
            "frequency gives no voltage; state one frequency only, with `Set "
            "DefaultBaseFrequency` before `New Circuit`"
        )
    return script, frequency


def _solve(engine: Engine, script: Script) -> None:
    solution = engine.Solution
    if engine.Settings.CktModel():
        raise ScriptError(
            "a positive-sequence model (`Set CktModel=Positive` or `MakePosSeq`) has one phase "
            "for three, which is not supported; give the circuit with all its phases"
        )
    if "mode" in script.stated.options and solution.ControlMode() != CONTROLS_OFF:
        solution.ControlMode(CONTROLS_STATIC)  # in a snapshot, delays would never run out
    tighten(engine)
    if not script.solve():
        script.notes[f"The controls did not settle in {CONTROL_ROUNDS} rounds."] = None
        solution.SolveNoControl()


def _read_controls(
    engine: Engine, circuit: Circuit, script: Script, frequency: float | None
) -> None:
    moved, held = moved_devices(engine)
    if opened := list(opened_by_controls(engine)):
        circuit.opened = f"In OpenDSS's solution these are open: {supply.listed(opened)}."
        circuit.notes.append(circuit.opened)
    if not moved:
        return
    circuit.positions = dict(positions(engine, moved))
    circuit.controlled = tuple(dict.fromkeys(device.label for device in moved))
    if engine.Solution.ControlMode() == CONTROLS_OFF:
        names = supply.listed(circuit.controlled)
        circuit.notes.append(f"The file sets controlmode=off, so {names} do not move.")
        return
    states = {label: state_of(engine, label) for label in held}
    circuit.recipe = Recipe(circuit.path.resolve(), frequency, script.digest.hexdigest(), states)
    circuit.notes.append(
        'Regulators and switched capacitors follow a case\'s `controls`: "period" or "held".'
    )


def _read_options(engine: Engine, circuit: Circuit, script: Script) -> None:
    options, circuit.xy = script.stated.options, script.stated.xy
    least, most = circuit.band = (
        evaluated(engine, options["normvminpu"]) if "normvminpu" in options else None,
        evaluated(engine, options["normvmaxpu"]) if "normvmaxpu" in options else None,
    )
    if (least or 0.0) >= (np.inf if most is None else most):
        raise ScriptError("normvmaxpu must be positive and above normvminpu")
    if options.get("seasonrating", "").lower().startswith(("y", "t")):
        circuit.notes.append("Seasonal ratings are not used; normamps holds all year.")
    if script.skipped:
        names = ", ".join(script.skipped)
        circuit.notes.append(f"Commands that do not change the circuit were skipped: {names}.")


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


def _read_elements(engine: Engine, circuit: Circuit, stated: Stated) -> None:
    shapes = Shapes(engine, stated)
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
            circuit.branches.append(active_branch(engine, label, stated))
        elif kind == "vsource":
            circuit.sources.append(_active_source(engine, label, circuit.volts, shapes))
        elif kind == "load":
            engine.Loads.Name(name)
            circuit.devices.append(active_load(engine, label, circuit.volts, stated, shapes))
        elif kind in _GENERATORS:
            circuit.devices.append(active_generator(engine, label, circuit.volts, stated, shapes))
        elif kind in _HELD_BY_CONTROL:
            held[_HELD_BY_CONTROL[kind]] += 1
        elif kind not in _READ_APART:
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
    circuit.notes += shapes.notes()
    circuit.shapes = shapes.shapes
    if circuit.shapes:
        circuit.devices = [_kept_fixed(device, shapes) for device in circuit.devices]


def _kept_fixed(device: Device, shapes: Shapes) -> Device:
    """Among elements on their own shapes, a fixed load must not be given the case's profile."""
    if not device.fixed:
        return device
    owner = element(device.label, (shapes.constant(),) * 2)
    return replace(device, terms=tuple(term._replace(element=owner) for term in device.terms))


def _active_source(engine: Engine, label: str, volts: Complexes, shapes: Shapes) -> Source:
    nodes = active_nodes(engine)
    count, pu = nodes.shape[1], number(engine, "pu")
    if pu <= 0 or number(engine, "basekv") <= 0:
        raise ScriptError(f"{label} has no voltage; its pu and basekv must be positive")
    impedance = np.linalg.inv(active_admittance(engine)[:count, :count]).astype(complex)
    drawn = complex_values(engine.CktElement.Currents())[:count]
    emf = volts[nodes[0]] - volts[nodes[1]] - impedance @ drawn
    magnitude, shape = float(np.abs(emf).mean()), None
    if curve := shapes.followed(label):  # it takes the place of pu, or is in kV to neutral
        shape = shapes.add(label, curve, curve.p / (magnitude / 1000 if curve.actual else pu))
    name = label.partition(".")[2]
    return Source(name, nodes, impedance, emf, magnitude / pu, active_power(engine), shape)
