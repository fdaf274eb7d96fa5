"""OpenDSS as the reference: its own solution of a file, and of a dispatch on that file."""

from dataclasses import dataclass

import numpy as np
import opendssdirect

NODES = {"a": "1", "b": "2", "c": "3"}


def solved_engine(path):
    """An engine that has compiled the file itself, and solved it with the controls active."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    engine.Text.Command(f'compile "{path}"')
    engine.Text.Command("set maxiterations=300 maxcontroliter=100 tolerance=1e-9")
    engine.Solution.Solve()
    assert engine.Solution.Converged()
    return engine


def node_voltages(engine):
    """Magnitudes in p.u. by bus and phase, node to ground."""
    phases = {number: phase for phase, number in NODES.items()}
    nodes = (name.rpartition(".") for name in engine.Circuit.AllNodeNames())
    keys = [(bus, phases.get(number, number)) for bus, _, number in nodes]
    return dict(zip(keys, engine.Circuit.AllBusMagPu(), strict=True))


def exported_power(engine):
    """MVA at the source, positive when exported."""
    return complex(*engine.Circuit.TotalPower()) / 1000


@dataclass(frozen=True)
class Replayed:
    """Lowest and highest voltage in p.u., greatest current over its rating, and PCC power."""

    v_min: float
    v_max: float
    loading: float
    pcc: complex


class Replay:
    """A plant's feeder in OpenDSS, taps held, with a constant-power element for each phase."""

    def __init__(self, plant):
        self._plant = plant
        engine = self._engine = solved_engine(plant.network.file)
        engine.Text.Command("set controlmode=off")
        self._loads = {load.Name(): (load.kW(), load.kvar()) for load in engine.Loads}
        self._ports = {}
        for device in (*plant.ders, *plant.loads):
            engine.Circuit.SetActiveBus(device.bus)
            kv = engine.Bus.kVBase()
            for phase in device.phases:
                name = self._ports[device.name, phase] = f"replayed{len(self._ports)}"
                delta, bus = len(phase) == 2, ".".join([device.bus, *map(NODES.get, phase)])
                engine.Text.Command(
                    f"new load.{name} phases=1 bus1={bus} "
                    f"conn={'delta' if delta else 'wye'} kv={kv * 3**0.5 if delta else kv} "
                    "kw=0 kvar=0 vminpu=0.02 vlowpu=0.01 vmaxpu=10 status=fixed"
                )

    def __call__(self, period, dispatch):
        """Solve one period; `dispatch` has the columns der, phase, p_mw and q_mvar."""
        plant, engine = self._plant, self._engine
        scale = plant.horizon.profile(plant.network.load_profile)[period]
        for name, (kw, kvar) in self._loads.items():
            self._consume(name, scale * kw, scale * kvar)
        for load in plant.loads:
            share = 1000 * plant.horizon.profile(load.profile)[period] / len(load.phases)
            for phase in load.phases:
                self._consume(self._ports[load.name, phase], share * load.p_mw, share * load.q_mvar)
        for row in dispatch.itertuples():
            self._consume(self._ports[row.der, row.phase], -1000 * row.p_mw, -1000 * row.q_mvar)
        engine.Solution.Solve()
        assert engine.Solution.Converged()
        voltages = self._voltages()
        return Replayed(min(voltages), max(voltages), self._loading(), exported_power(engine))

    def _consume(self, name, kw, kvar):
        self._engine.Text.Command(f"edit load.{name} kw={kw:.12g} kvar={kvar:.12g}")

    def _voltages(self):
        """Line to line where the feeder has no neutral, and otherwise to ground."""
        engine, voltages = self._engine, []
        for bus in engine.Circuit.AllBusNames():
            engine.Circuit.SetActiveBus(bus)
            phasors = np.array(engine.Bus.PuVoltage()).view(complex)
            phasors = phasors[np.array(engine.Bus.Nodes()) <= 3]
            if "ab" in self._plant.feeder.phases(bus):
                phasors = (phasors - np.roll(phasors, 1)) / 3**0.5
            voltages += np.abs(phasors).tolist()
        return voltages

    def _loading(self):
        elements = self._engine.PDElements
        percents = zip(elements.AllNames(), elements.AllPctNorm(), strict=True)
        return max(pct for name, pct in percents if not name.startswith("Capacitor.")) / 100


def assert_range_holds(result):
    """Replay every vertex of a `PfrResult`, and hold it to the limits that a user is promised."""
    plant, replay = result.plant, Replay(result.plant)
    keys = ["period", "confidence", "vertex"]
    vertices = result.table.set_index(keys)
    assert len(vertices) > 2
    worst = {"voltage": 0.0, "current": 0.0, "pcc": 0.0}
    for key, dispatch in result.dispatch.groupby(keys):
        state, vertex = replay(key[0], dispatch), vertices.loc[key]
        width = np.ptp(result.polygon(*key[:2]).vertices, axis=0).min()
        found = {
            "voltage": max(
                state.v_max - plant.network.v_max_pu, plant.network.v_min_pu - state.v_min
            ),
            "current": state.loading - 1 if plant.network.current_limits else 0.0,
            "pcc": abs(state.pcc - complex(vertex.p_mw, vertex.q_mvar)) / width,
        }
        worst = {name: max(worst[name], found[name]) for name in worst}
    assert worst["voltage"] <= 0.001, worst
    assert worst["current"] <= 0.005, worst
    assert worst["pcc"] <= 0.005, worst
    return worst
