"""Cases on the public test feeders, with seeded DERs added."""

from functools import cache

import numpy as np

from vppmodels import Case, Chp, Gmm, Network, Profiles, Pv, Storage, Time, Uncertainty, Wind
from vppmodels.network import read_feeder

MASTERS = {
    "ieee13": "13Bus/IEEE13Nodeckt.dss",
    "ieee34": "34Bus/ieee34Mod1.dss",
    "ieee37": "37Bus/ieee37.dss",
    "ieee123": "123Bus/IEEE123Master.dss",
    "european-lv": "LVTestCase/Master.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "ieee8500": "8500-Node/Master.dss",
}
# The taps are held at full load, so some feeders as published need a wider band.
_BANDS = {"ieee13": (0.95, 1.06), "ieee34": (0.92, 1.1), "ieee37": (0.92, 1.07)}
_BANDS |= {"european-lv": (0.95, 1.06), "ckt5": (0.94, 1.06), "ieee8500": (0.92, 1.07)}

cached_feeder = cache(read_feeder)


def daily_profiles(periods):
    """Load, sun and wind over one day; a single period is at noon."""
    hours = 24 * np.arange(periods) / periods if periods > 1 else np.array([12.0])
    load = 0.8 + 0.1 * np.sin(np.pi * (hours - 12) / 12) + 0.05 * np.cos(np.pi * (hours - 19) / 6)
    sun = 0.9 * np.clip(np.sin(np.pi * (hours - 6) / 12), 0, None).round(6)
    wind = 0.5 + 0.25 * np.cos(np.pi * (hours - 3) / 12)
    return {"load": tuple(load), "pv": tuple(sun), "wind": tuple(wind)}


def seeded_ders(feeder, count, *, share=0.8, seed=0, balanced=True):
    """PV, batteries, CHP and wind at random buses, rated at `share` of the load in all."""
    rng = np.random.default_rng(seed)
    buses = [bus for bus in feeder.buses if feeder.phases(bus) and bus != feeder.pcc_bus]
    places = rng.choice(buses, count, replace=count > len(buses)).tolist()
    sizes = rng.uniform(0.5, 1.5, count) * [len(feeder.phases(bus)) for bus in places]
    sizes *= share * feeder.load_mva.real / sizes.sum()
    ders = []
    for number, (bus, size) in enumerate(zip(places, sizes.tolist(), strict=True)):
        kind = ("pv", "storage", "chp", "pv", "storage", "wind")[number % 6]
        common = {"name": f"{kind}{number}", "bus": bus, "p_max_mw": size, "balanced": balanced}
        ders.append(_der(kind, common | {"s_max_mva": 1.1 * size}, rng))
    return ders


def _der(kind, common, rng):
    size = common["p_max_mw"]
    if kind == "chp":
        costs = {"cost_per_mwh": rng.uniform(35, 75), "cost_per_mw2h": rng.uniform(2, 8) / size}
        return Chp(**common, **costs, ramp_mw_per_hour=size * rng.uniform(0.3, 1))
    if kind == "storage":
        energy, efficiency = size * rng.uniform(1, 4), rng.uniform(0.92, 0.98)
        stored = energy * rng.uniform(0.3, 0.7)
        return Storage(
            **common,
            e_max_mwh=energy,
            e_initial_mwh=stored,
            e_final_mwh=stored,
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            discharge_cost_per_mwh=rng.uniform(1, 6),
        )
    return (Pv if kind == "pv" else Wind)(**common, profile=kind)


def feeder_case(
    test_data, name, *, ders=8, periods=1, confidence=None, current_limits=None, **options
):
    """A case on one of `MASTERS`; `options` go to `seeded_ders`.

    Current limits apply by default except on the large feeders, whose files overload them.
    """
    path = test_data / "feeders" / MASTERS[name]
    feeder = cached_feeder(path)
    v_min, v_max = _BANDS.get(name, (0.95, 1.06))
    limited = name not in ("ckt5", "ieee8500") if current_limits is None else current_limits
    errors = Gmm(
        profiles=("load", "pv", "wind"),
        weights=(0.7, 0.3),
        means=((0.0, 0.015, 0.0), (0.0, -0.035, 0.0)),
        covariances=[
            np.diag(np.square(s)).tolist() for s in ((0.02, 0.04, 0.06), (0.03, 0.1, 0.1))
        ],
    )
    return Case(
        name=name,
        time=Time(
            start="2022-06-21T00:00:00Z", periods=periods, step_minutes=1440 / max(periods, 24)
        ),
        network=Network(
            file=path,
            v_min_pu=v_min,
            v_max_pu=v_max,
            current_limits=limited,
            load_profile="load",
            controls="held",
        ),
        profiles=Profiles(values=daily_profiles(periods)),
        uncertainty=confidence and Uncertainty(confidence=confidence, gmm=errors),
        ders=seeded_ders(feeder, ders, **options),
    )
