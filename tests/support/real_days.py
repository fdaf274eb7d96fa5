"""Replays the vertices of a day in the program of its feeder, each element on its own profile.

Only the result tables come from the product: profiles, limits and taps are taken from the file.
"""

import re
import warnings

import numpy as np
import opendssdirect
import pandas as pd

from support.opendss import NODES, exported_power

PROMISED = {"voltage": 0.001, "current": 0.005, "pcc": 0.005}


def worst_excess(vertices, dispatch, replay):
    """The most that any vertex is outside a limit, and off at the PCC in parts of the width.

    `replay(period, rows)` gives the PCC's power, and the excess of each voltage and each current.
    A limit that the idle feeder breaks counts from its idle value.
    """
    worst = dict.fromkeys(PROMISED, 0.0)
    for period, points in vertices.groupby("period"):
        width = np.ptp(points[["p_mw", "q_mvar"]].to_numpy(), axis=0).min()
        of_period = dispatch[dispatch.period == period]
        idle = of_period[of_period.vertex == 0].assign(p_mw=0.0, q_mvar=0.0)
        _, idle_voltage, idle_current = replay(period, idle)
        for point in points.itertuples():
            pcc, voltage, current = replay(period, of_period[of_period.vertex == point.vertex])
            found = {
                "voltage": (voltage - np.maximum(idle_voltage, 0)).max(),
                "current": (current - np.maximum(idle_current, 0)).max(),
                "pcc": abs(pcc - complex(point.p_mw, point.q_mvar)) / width,
            }
            worst = {name: max(worst[name], found[name]) for name in worst}
    return worst


class SimbenchReplay:
    """A SimBench grid in pandapower, at the mean of each period's quarter-hours."""

    def __init__(self, path, times, minutes=60):
        import pandapower as pp

        self._run, net = pp.runpp, pp.from_json(str(path))
        self._net, self._peak = net, net.load[["p_mw", "q_mvar"]].copy()
        table = net.profiles["load"]
        table = table.set_index(pd.to_datetime(table["time"], dayfirst=True)).drop(columns="time")
        self._means = table.resample(f"{minutes}min").mean().loc[times.tz_localize(None)]

    def __call__(self, period, rows):
        net, shares = self._net, self._means.iloc[period]
        net.load.p_mw = self._peak.p_mw * shares[net.load.profile + "_pload"].to_numpy()
        net.load.q_mvar = self._peak.q_mvar * shares[net.load.profile + "_qload"].to_numpy()
        for kind, sign in (("sgen", 1), ("storage", -1)):
            own = rows[rows.der.str.startswith(kind)]
            index = [int(name.split()[1]) for name in own.der]
            assert sorted(index) == sorted(net[kind].index)
            net[kind].loc[index, ["p_mw", "q_mvar"]] = sign * own[["p_mw", "q_mvar"]].to_numpy()
        with warnings.catch_warnings(action="ignore"):
            self._run(net, numba=False)
        volts = net.res_bus.vm_pu
        loading = pd.concat([net.res_line.loading_percent, net.res_trafo.loading_percent]) / 100
        outside = np.concatenate([volts - net.bus.max_vm_pu, net.bus.min_vm_pu - volts])
        return -complex(*net.res_ext_grid.sum()), outside, loading.to_numpy() - 1


def engine_at(path, *commands):
    """OpenDSS after a file, with some commands written in before the file first solves."""
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    text = re.split(r"(?im)^\s*solve\b", path.read_text())[0]
    engine.Text.Command(f'set datapath="{path.parent}"')
    engine.Text.Commands(text)
    for command in (*commands, "set maxiterations=300 maxcontroliter=100 tolerance=1e-9"):
        engine.Text.Command(command)
    return engine


class OpenDssReplay:
    """A feeder in OpenDSS, whose controls settle on a period's loads and are then held.

    The loads follow `load`, a multiple for each period, or else the hourly means of their shapes.
    """

    def __init__(self, path, buses, load=None, band=(0.95, 1.05)):
        self._path, self._buses, self._load, self._band = path, buses, load, band
        self._period = None

    def _settle(self, period):
        load = [] if self._load is None else [f"set loadmult={self._load[period]}"]
        engine = self.engine = engine_at(self._path, *load)
        for element in engine.Loads if self._load is None else ():
            engine.LoadShape.Name(element.Yearly())
            element.kW(element.kW() * np.reshape(engine.LoadShape.PMult(), (24, -1))[period].mean())
        engine.Solution.Solve()
        engine.Text.Command("set controlmode=off")
        self._period, self._made = period, set()

    def __call__(self, period, rows):
        if period != self._period:
            self._settle(period)
        engine = self.engine
        for number, row in enumerate(rows.itertuples()):
            if number not in self._made:
                engine.Circuit.SetActiveBus(bus := self._buses[row.der])
                engine.Text.Command(
                    f"new load.der{number} phases=1 bus1={bus}.{NODES[row.phase]} "
                    f"kv={engine.Bus.kVBase()} vminpu=0.02 vlowpu=0.01 vmaxpu=10 status=fixed"
                )
                self._made.add(number)
            power = f"kw={-1000 * row.p_mw:.12g} kvar={-1000 * row.q_mvar:.12g}"
            engine.Text.Command(f"edit load.der{number} {power}")
        engine.Solution.Solve()
        assert engine.Solution.Converged()
        volts, (low, high) = np.array(engine.Circuit.AllBusMagPu()), self._band
        branches = zip(engine.PDElements.AllNames(), engine.PDElements.AllPctNorm(), strict=True)
        loading = np.array([pct / 100 for name, pct in branches if "Capacitor." not in name])
        return exported_power(engine), np.concatenate([volts - high, low - volts]), loading - 1
