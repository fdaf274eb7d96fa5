"""How much of a VPP's reserve counts against forecast errors, and how much of it they call."""

from functools import lru_cache

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.system.outcomes import drawn_paths, errors_by_bus
from vppmodels.data.system.power_system import PowerSystem
from vppmodels.data.system.schema import Vpp

# The parts of the need that such reserve may stand in for; the credit holds for each.
_PARTS = (0.25, 0.5, 0.75, 1.0)
_HALVINGS = 8
_NO_NEED_MW = 1e-6


@lru_cache(maxsize=8)
def reserve_credits(system: PowerSystem) -> dict[str, float]:
    """By way, the MW of lasting reserve that 1 MW of a VPP's replaces at the same risk."""
    lasts, credits = system.sustained_periods, {"up": 1.0, "down": 1.0}
    if (
        lasts is None
        or lasts >= len(system.horizon)
        or not (system.data.vpps and system.imbalances)
    ):
        return credits
    errors = errors_by_bus(system, drawn_paths(system)).sum(axis=1)
    for way, sign in (("up", -1), ("down", 1)):
        credits[way] = credit(sign * errors, system.risk(f"reserve_{way}"), lasts)
    return credits


def called_part(system: PowerSystem, vpp: Vpp, way: str) -> Floats:
    """By period, the mean part of a VPP's reserve that the errors of its island call."""
    parts, bus = np.zeros(len(system.horizon)), system.bus_index(vpp.bus)
    for group in system.imbalances:
        if system.grids[group.period].islands[bus] == group.island:
            calls = (-1 if way == "up" else 1) * group.draws.sum(axis=0)
            if (need := np.quantile(calls, 1 - system.risk(f"reserve_{way}"))) > 0:
                parts[group.period] = calls.clip(0, need).mean() / need
    return reserve_credits(system)[way] * parts


def credit(calls: Floats, risk: float, lasts: int) -> float:
    """For equally likely `calls` by path and period, when the limited reserve is called last."""
    need = np.quantile(calls, 1 - risk, axis=0).clip(min=_NO_NEED_MW)
    allowed = np.mean(calls > need)

    def holds(credited: float) -> bool:
        beyond = [
            (calls - (1 - part) * need).clip(min=0) * credited / (part * need) for part in _PARTS
        ]
        return all(_short(wanted, lasts) <= allowed for wanted in beyond)

    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _short(wanted: Floats, lasts: int) -> float:
    """The share of periods in which more of a reserve is `wanted` than it has, or has left."""
    used = wanted.clip(max=1).cumsum(axis=1)
    return float(np.mean((wanted > 1) | ((wanted > 0) & (used > lasts))))
