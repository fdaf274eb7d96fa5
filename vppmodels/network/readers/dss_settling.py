"""Letting OpenDSS settle a file's regulators and switched capacitors under other loadings."""

from collections.abc import Sequence

import numpy as np
import opendssdirect

from vppmodels.errors import InputError
from vppmodels.network.feeder import Conditions, Setting
from vppmodels.network.injections import GROUND
from vppmodels.network.readers.dss_controls import ControlData
from vppmodels.network.readers.dss_engine import (
    CONTROLS_STATIC,
    Engine,
    activate,
    active_admittance,
    members,
    new_engine,
    reason,
    rebuild,
    solve,
    text,
    tighten,
)
from vppmodels.network.readers.dss_positions import (
    SWITCHING_CONTROLS,
    move,
    moved_devices,
    positions,
    restore,
    state_of,
)
from vppmodels.network.readers.dss_script import run_script
from vppmodels.network.readers.dss_shapes import SEED_MVA
from vppmodels.network.readers.dss_syntax import ScriptError, quoted

_GENERATORS = ("generator", "pvsystem", "storage")
_OUTPUT_CONTROLS = (
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
    "espvlcontrol",
)
_ANY_VOLTAGE = (0.01, 100.0)  # p.u.; between these an injection keeps its power
_Leg = tuple[int, int, float, float, float, int]  # two nodes, volts, vminpu, vmaxpu and model


def settle(controls: ControlData, conditions: Sequence[Conditions]) -> list[Setting]:
    """The setting for each loading, from one engine."""
    known: dict[tuple[object, ...], Setting] = {}
    settings: list[Setting] = []
    with new_engine() as engine:
        try:
            bench = None
            for index, loading in enumerate(conditions):
                if index and loading == conditions[index - 1]:
                    settings.append(settings[-1])
                    continue
                if bench is None or not bench.can_run_again(loading):
                    bench = _Bench(engine, controls)
                settled = bench.run(loading)
                found = dict(positions(engine, bench.devices))
                key = (*found.values(), settled)
                if key not in known:
                    admittances = {}
                    for label in controls.stamps:
                        activate(engine, label)
                        admittances[label] = active_admittance(engine)
                    known[key] = controls.setting(found, admittances, settled)
                settings.append(known[key])
        except (ScriptError, opendssdirect.DSSException) as error:
            raise InputError(f"{controls.recipe.path}: {reason(error)}") from error
    return settings


class _Bench:
    """The file's circuit before its controls have acted, ready for one loading after another."""

    def __init__(self, engine: Engine, controls: ControlData) -> None:
        self._engine, self._controls = engine, controls
        recipe, solution = controls.recipe, engine.Solution
        script = run_script(engine, recipe.path, recipe.frequency, acting=False)
        if script.digest.hexdigest() != recipe.digest:
            raise ScriptError("the feeder's files have changed since they were read; read it again")
        self._own_limits = (
            f"set maxiterations={solution.MaxIterations()} tolerance={solution.Convergence()} "
            f"maxcontroliter={solution.MaxControlIterations()}"
        )
        self._solves = script.solves
        script.solve()
        self._disable(SWITCHING_CONTROLS)
        for label, state in recipe.held.items():
            restore(engine, label, state)
        solution.ControlMode(CONTROLS_STATIC)
        self.devices = moved_devices(engine)[0]
        self._start = {device.label: state_of(engine, device.label) for device in self.devices}
        self._loads = [(x.Idx(), f"Load.{x.Name()}", x.kW(), x.kvar()) for x in engine.Loads]
        self._sources = [(source.Idx(), source.PU()) for source in engine.Vsources]
        self._generators = [label for kind in _GENERATORS for label in self._enabled(kind)]
        self._stand_ins: dict[_Leg, str] = {}
        self._bus_of = {
            node: bus.name for bus in controls.feeder.bus_table for node in bus.nodes.values()
        }
        self._reversible = [
            (f"transformer.{text(engine, 'transformer')}", int(text(engine, "winding")))
            for _ in members(engine, "regcontrol")
            if "yes" in (text(engine, "reversible"), text(engine, "cogen"))
        ]
        self._outputs_controlled = any(self._enabled(kind) for kind in _OUTPUT_CONTROLS)
        self._generating = np.flatnonzero(~controls.feeder.injections.is_load).tolist()

    def can_run_again(self, loading: Conditions) -> bool:
        """False if a control would remember the last loading: it has reversed, or set an output."""
        for label, winding in self._reversible:
            element = self._engine.CktElement
            if self._engine.Circuit.SetActiveElement(label) < 0:  # an autotransformer
                return False
            if element.Enabled() and element.TotalPowers()[2 * (winding - 1)] > 0:
                return False
        return not (self._outputs_controlled and self._generator_multiples(loading) is None)

    def _generator_multiples(self, loading: Conditions) -> list[tuple[float, float]] | None:
        """Of each generating term; None if they all are as in the file."""
        elements = self._controls.feeder.injections.elements[self._generating]
        multiples = [loading.multiples.get(element.label, (0.0, 0.0)) for element in elements]
        return None if all(tuple(pair) == (1, 1) for pair in multiples) else multiples

    def run(self, loading: Conditions) -> bool:
        """Solve from the file's own positions; false if the controls did not come to rest."""
        engine, solution = self._engine, self._engine.Solution
        engine.CtrlQueue.ClearQueue()
        for control in (engine.RegControls, engine.CapControls):
            for _ in control:
                control.Reset()
        for label, state in self._start.items():
            restore(engine, label, state)
        if loading.start:
            move(engine, self.devices, loading.start)
        for index, label, kw, kvar in self._loads:
            p, q = loading.multiples.get(label, (0.0, 0.0))
            engine.Loads.Idx(index)
            engine.Loads.kW(p * (kw or -1000 * SEED_MVA))
            engine.Loads.kvar(q * (kvar or -1000 * SEED_MVA))
        for index, pu in self._sources:
            engine.Vsources.Idx(index)
            engine.Vsources.PU(pu * loading.source)
        self._inject(loading)
        solution.DblHour(loading.hour)
        rebuild(engine)
        engine.YMatrix.SolutionInitialized(False)  # or the last loading would leave a trace
        if self._solves:
            engine.Text.Command(self._own_limits)
            solve(engine)
        tighten(engine)
        settled = solve(engine) and solution.Converged()
        if not settled:
            rebuild(engine)
        return bool(settled)

    def _inject(self, loading: Conditions) -> None:
        """Set the further injections, and the file's generators if they are not as in the file."""
        feeder, base = self._controls.feeder, self._controls.base_volts
        table, powers = feeder.injections, dict.fromkeys(self._stand_ins, 0j)
        multiples = self._generator_multiples(loading)
        as_in_file = multiples is None
        if not as_in_file:
            self._disable(_OUTPUT_CONTROLS)
        for label in self._generators:
            activate(self._engine, label)
            if self._engine.CktElement.Enabled() != as_in_file:
                self._engine.CktElement.Enabled(as_in_file)
        for k, (p, q) in zip(self._generating, multiples or (), strict=False):
            plus, minus = int(table.plus[k]), int(table.minus[k])
            exponent, _, v_min, v_max = table.laws[:4, k].tolist()
            band = max(v_min, _ANY_VOLTAGE[0]), min(v_max, _ANY_VOLTAGE[1])
            leg = plus, minus, table.rated[k] * base[max(plus, minus)], *band, 2 if exponent else 1
            power = complex(p * table.power[k].real, q * table.power[k].imag)
            powers[leg] = powers.get(leg, 0j) + power
        for port, power in loading.injections.items():
            if fault := feeder.check_port(port):
                raise InputError(fault)
            plus, minus = feeder.connection(port)
            volts = base[plus] * (3**0.5 if port.phase in ("ab", "bc", "ca") else 1)
            leg = plus, minus, volts, *_ANY_VOLTAGE, 1
            powers[leg] = powers.get(leg, 0j) + power
        for leg, power in powers.items():
            self._set_power(leg, power)

    def _set_power(self, leg: _Leg, power: complex) -> None:
        if leg not in self._stand_ins:
            plus, minus, volts, v_min, v_max, model = leg
            name = self._stand_ins[leg] = f"generator.vppmodels_injection_{len(self._stand_ins)}"
            ends = [0 if node == GROUND else self._controls.numbers[node] for node in (plus, minus)]
            bus = quoted(f"{self._bus_of[max(plus, minus)]}.{ends[0]}.{ends[1]}")
            self._engine.Text.Command(
                f"new {name} phases=1 bus1={bus} kv={volts / 1000} model={model} status=fixed "
                f"vminpu={v_min} vmaxpu={v_max}"
            )
        self._engine.Text.Command(
            f"edit {self._stand_ins[leg]} kw={1000 * power.real} kvar={1000 * power.imag}"
        )

    def _enabled(self, kind: str) -> list[str]:
        return [x for x in members(self._engine, kind) if self._engine.CktElement.Enabled()]

    def _disable(self, kinds: Sequence[str]) -> None:
        for kind in kinds:
            for _ in members(self._engine, kind):
                self._engine.CktElement.Enabled(False)
