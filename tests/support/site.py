"""A site with PV, load and a battery, and a plain rule that operates it apart from the package."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import vppmodels as vm

PV_MW = LOAD_MW = 2.0
BATTERY_MW, BATTERY_MWH, EFFICIENCY = 1.0, 3.0, 0.95


def site(uncertainty, *, start="2022-06-01", pv=(0.3,) * 24, load=(0.6,) * 24, prices=None):
    battery = vm.Storage(
        name="battery",
        p_max_mw=BATTERY_MW,
        e_max_mwh=BATTERY_MWH,
        e_initial_mwh=BATTERY_MWH / 2,
        e_final_mwh=BATTERY_MWH / 2,
        charge_efficiency=EFFICIENCY,
        discharge_efficiency=EFFICIENCY,
    )
    return vm.Case(
        name="site",
        time=vm.Time(start=start, periods=len(pv)),
        profiles=vm.Profiles(values={"pv": pv, "load": load}),
        uncertainty=uncertainty,
        market=vm.Market(prices=prices),
        ders=[vm.Pv(name="roof", p_max_mw=PV_MW, profile="pv"), battery],
        loads=[vm.Load(name="works", p_mw=LOAD_MW, profile="load")],
    )


def plain_rule(schedule, planned_battery, pv, load, energy):
    """Cover the error from spare PV, then from the battery, and steer back to the planned energy.

    `pv` and `load` are the actual values by hour, or by hour and path. Gives whether each hour is
    missed, the DERs' output, and the last energy.
    """
    planned, missed, outputs = energy, [], []
    for t, promised in enumerate(schedule):
        planned = planned - _drawn(planned_battery[t])
        needed, available = promised + LOAD_MW * load[t], PV_MW * np.clip(pv[t], 0, 1)
        least = np.maximum(-BATTERY_MW, _output(energy - BATTERY_MWH))
        most = np.minimum(BATTERY_MW, _output(energy))
        battery = np.clip(
            np.clip(_output(energy - planned), needed - available, needed), least, most
        )
        output = battery + np.clip(needed - battery, 0, available)
        energy = energy - _drawn(battery)
        missed.append(np.abs(output - needed) > 1e-5)
        outputs.append(output)
    return np.array(missed), np.array(outputs), energy


def _drawn(p):
    return np.where(p > 0, p / EFFICIENCY, p * EFFICIENCY)


def _output(drawn):
    return np.where(drawn > 0, drawn * EFFICIENCY, drawn / EFFICIENCY)


def made_history(days, *, seed=0, persistence=0.9):
    """Hours from 1 March 2022, with normal errors that persist: 0.03 of load, a fifth of PV."""
    times = pd.date_range("2022-03-01", periods=24 * days, freq="h", tz="UTC")
    noise = np.random.default_rng(seed).standard_normal((2, len(times)))
    errors = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise)
    pv = 0.5 * np.maximum(np.cos((times.hour.to_numpy() - 12) * np.pi / 12), 0).round(6)
    columns = {"pv_forecast": pv, "pv_actual": (pv * (1 + 0.2 * errors[0])).clip(0, 1)}
    columns |= {"load_forecast": 0.6, "load_actual": 0.6 + 0.03 * errors[1]}
    return pd.DataFrame(columns, times)
