"""The DER that stands for a generator or battery, from the limits that a table states for it."""

import math
import re
from typing import NamedTuple

from vppmodels.network.feeder import BALANCED, FileGenerator, GeneratorKind

# Converters write 9999 or 1e9 for "no limit"; no single unit comes near the first.
_NO_LIMIT = 9999.0
# Nor has any machine a reactive range of this many times its active power.
_NO_REACTIVE_LIMIT = 50.0
# In order of precedence: a "solar-assisted CHP" is a CHP unit. Windsor is no wind farm.
_WORDS_OF_KIND: dict[GeneratorKind, str] = {
    "chp": r"chp|bhkw|kwk|bm|bio(gas|mass)\w*|hydro|river|gas|diesel|fuel|coal|lignite|nuclear|oil",
    "pv": r"pv\w*|solar\w*|photovolt\w*",
    "wind": r"wind((park|farm|turbine|power|mill|gen|kraft|energ|rad|anlage)\w*)?|wp|wka|wea|wtg?",
}


class Stated(NamedTuple):
    """A unit's limits in MW, Mvar and MVA, positive when injected; None where there is none."""

    p_min: float | None = None
    p_max: float | None = None
    q_min: float | None = None
    q_max: float | None = None
    rating: float | None = None


def limit(value: float | None) -> float | None:
    """The value, unless it stands for "no limit"."""
    return float(value) + 0.0 if value is not None and abs(value) < _NO_LIMIT else None


def kind_in(*texts: object) -> GeneratorKind | None:
    """The kind that the first telling text names."""
    for text in texts:
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())
        for kind, pattern in _WORDS_OF_KIND.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return kind
    return None


def generator(
    name: str, kind: GeneratorKind, bus: str, power: complex, stated: Stated
) -> FileGenerator | None:
    """A unit that gives `power` in the file; None if it cannot produce.

    Without a stated maximum it can give that power, or its rating if it is idle.
    """
    p_max = stated.p_max
    if p_max is None:
        p_max = power.real or stated.rating or 0.0
    if p_max <= 0:
        return None
    p_min = stated.p_min or 0.0
    return _unit(name, kind, bus, power, p_min if kind == "chp" else max(p_min, 0), p_max, stated)


def battery(name: str, bus: str, power: complex, stated: Stated) -> FileGenerator | None:
    """A battery that gives `power` in the file; where a limit is missing, its rating applies."""
    size = stated.rating or max(abs(p or 0.0) for p in (stated.p_min, stated.p_max, power.real))
    p_min = -size if stated.p_min is None else stated.p_min
    p_max = size if stated.p_max is None else stated.p_max
    return _unit(name, "storage", bus, power, p_min, p_max, stated) if p_min or p_max else None


def _unit(
    name: str,
    kind: GeneratorKind,
    bus: str,
    power: complex,
    p_min: float,
    p_max: float,
    stated: Stated,
) -> FileGenerator:
    p_min = min(p_min, p_max)
    active = max(-p_min, p_max)
    q_min, q_max = (
        q if q is not None and abs(q) < _NO_REACTIVE_LIMIT * active else None
        for q in (stated.q_min, stated.q_max)
    )
    if q_min is not None and q_max is not None:
        q_min, q_max = sorted((q_min, q_max))
    # A rating that the unit's own output or its least output exceeds is not its limit.
    least = math.hypot(max(p_min, -p_max, 0.0), max(q_min or 0.0, -(q_max or 0.0), 0.0))
    apparent = max(stated.rating or 0.0, abs(power))
    if not stated.rating or apparent < least:
        apparent = max(apparent, math.hypot(active, max(abs(q_min or 0.0), abs(q_max or 0.0))))
    return FileGenerator(
        name,
        kind,
        bus,
        (BALANCED,),
        min(p_max, apparent),
        apparent,
        p_min_mw=max(p_min, -apparent) if p_min or kind in ("chp", "storage") else None,
        q_min_mvar=q_min if q_min is not None and q_min > -apparent else None,
        q_max_mvar=q_max if q_max is not None and q_max < apparent else None,
    )
