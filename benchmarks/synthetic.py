"""Seeded cases of any size. Total load, rating and impedance stay the same as they grow."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.feeders import feeder_case
from vppmodels import Case
from vppmodels.data.case.init import toml_table

LOAD_MW, RATING_MW = 3.0, 5.0
_LATERALS = 3


def write_case(folder: Path, *, periods: int, ders: int, buses: int, seed: int = 0) -> Path:
    """A day of a three-phase 20 kV feeder on which voltage limits bind; returns the case file."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "feeder.dss").write_text(_feeder(buses, np.random.default_rng([seed, 0])))
    hours = (np.arange(periods) + 0.5) * 24 / periods
    profiles = {
        "pv": 0.85 * np.maximum(np.sin((hours - 6) * np.pi / 12), 0),
        "wind": 0.5 + 0.2 * np.cos((hours - seed) * np.pi / 9),
        "load": 0.7 - 0.2 * np.cos((hours - 4) * np.pi / 12),
    }
    values = "\n".join(f"{name} = {row.round(4).tolist()}" for name, row in profiles.items())
    covariances = [np.diag(np.square([0.03, 0.04, 0.02]) * k).tolist() for k in (1, 4)]
    rng = np.random.default_rng([seed, 1])
    text = f"""format = 1
name = "{folder.name}"
[time]
start = "2022-06-21T00:00:00Z"
periods = {periods}
step_minutes = {1440 / periods}
[network]
file = "feeder.dss"
load_profile = "load"
[profiles.values]
{values}
[uncertainty.gmm]
profiles = ["pv", "wind", "load"]
weights = [0.7, 0.3]
means = [[0.01, 0.0, 0.0], [-0.02, 0.0, 0.0]]
covariances = {covariances}
""" + "".join(_der(number, RATING_MW / ders, buses, rng) for number in range(ders))
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def write_feeder_case(folder: Path, data: Path, name: str, **options: Any) -> Case:
    """Write the `feeder_case` of a public feeder with seeded DERs as `case.toml`."""
    case = feeder_case(data, name, **options)
    keys = case.model_dump(mode="json", exclude_defaults=True)
    tables = [toml_table(f"[{name}]", keys[name]) for name in ("time", "network")]
    tables += [
        toml_table("[profiles.values]", keys["profiles"]["values"]),
        toml_table("[uncertainty]", {"confidence": case.uncertainty.confidence}),
        toml_table("[uncertainty.gmm]", keys["uncertainty"]["gmm"]),
        *(
            toml_table("[[der]]", k | {"kind": d.kind})
            for k, d in zip(keys["ders"], case.ders, strict=True)
        ),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text("\n".join(tables))
    return case


def _feeder(buses: int, rng: np.random.Generator) -> str:
    lines = ["Clear", "New Circuit.synthetic bus1=0 basekv=20 pu=1 r1=0 x1=0.01 r0=0 x0=0.01"]
    km = 30 * _LATERALS / buses
    for bus in range(1, buses + 1):
        lines.append(
            f"New Line.{bus} bus1={max(bus - _LATERALS, 0)} bus2={bus} length={km:.6g} "
            "r1=0.5 x1=0.4 r0=0.8 x0=1.2 c1=0 c0=0 normamps=100"
        )
        for phase in (1, 2, 3):
            kw = 1000 * LOAD_MW / (3 * buses) * rng.uniform(0.7, 1.3)
            lines.append(
                f"New Load.{bus}_{phase} bus1={bus}.{phase} phases=1 kv=11.547 kw={kw:.6g} pf=0.95"
            )
    return "\n".join([*lines, "Set VoltageBases=[20]", "CalcVoltageBases", ""])


def _der(number: int, rating: float, buses: int, rng: np.random.Generator) -> str:
    size, hours = rating * rng.uniform(0.6, 1.4), rng.uniform(1.5, 4)
    kinds = {
        "chp": f"p_min_mw = 0\nramp_mw_per_hour = {size * rng.uniform(0.4, 0.9)}\n"
        f"cost_per_mwh = {rng.uniform(40, 70)}\ncost_per_mw2h = {5 / size}",
        "pv": 'profile = "pv"',
        "storage": f"e_max_mwh = {size * hours}\ne_initial_mwh = {size * hours / 2}\n"
        f"charge_efficiency = 0.95\ndischarge_efficiency = 0.95\n"
        f"discharge_cost_per_mwh = {rng.uniform(3, 8)}",
        "wind": 'profile = "wind"',
    }
    kind = list(kinds)[number % len(kinds)]
    bus = 1 + int(rng.random() * buses)
    return (
        f'[[der]]\nname = "{kind}{number}"\nkind = "{kind}"\nbus = "{bus}"\n'
        f"p_max_mw = {size}\ns_max_mva = {1.2 * size}\n{kinds[kind]}\n"
    )
