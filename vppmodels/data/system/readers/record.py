"""What the readers share: an element's keys read with checks, and cost curves."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from vppmodels.arrays import Floats
from vppmodels.data.case.schema import MAX_PERIODS
from vppmodels.errors import InputError

#: The keys of a system file.
Tables = dict[str, Any]
Points = list[tuple[float, float]]

#: Formats without dates have their periods labelled from this one.
UNDATED = datetime(2000, 1, 1, tzinfo=UTC)
#: Limits for formats in which 0 lets nothing through, or an emergency limit may be absent.
CLOSED_MW, UNLIMITED_MW = 1e-9, 1e8
#: Chords for a format that means the quadratic itself. They overstate it by 1/40,000 of its rise.
FINE_CHORDS = 100
REQUIRED: Any = object()


class Record:
    """The keys of one element. It remembers which were read, so that none is passed over."""

    def __init__(self, place: str, keys: Any, periods: int = 1) -> None:
        if not isinstance(keys, Mapping):
            raise InputError(f"{place}: expected an object with keys, not {_shown(keys)}")
        self.place, self.keys, self.periods = place, keys, periods
        self._read: set[str] = set()

    def fault(self, key: str, text: str) -> InputError:
        """An error that names the element and the key."""
        return InputError(f"{self.place}: {key}: {text}")

    def lacking(self, key: str, feature: str) -> InputError:
        """The error for a feature that the model does not have."""
        return self.fault(key, f"not supported: {feature}")

    def raw(self, key: str, default: Any = None) -> Any:
        """A value as it is; null counts as absent."""
        self._read.add(key)
        if (value := self.keys.get(key)) is None and default is REQUIRED:
            raise self.fault(key, "this key is required")
        return default if value is None else value

    def text(self, key: str, default: Any = REQUIRED) -> str:
        """A name."""
        if isinstance(value := self.raw(key, default), dict | list):
            raise self.fault(key, f"expected a name, not {_shown(value)}")
        return str(value)

    def number(self, key: str, default: Any = REQUIRED) -> Any:
        """One finite number, or the default."""
        value = self.raw(key, default)
        return value if value is default else self.as_number(key, value)

    def as_number(self, key: str, value: Any) -> float:
        """A part of a key's value that must be one finite number."""
        if not isinstance(value, int | float) or not abs(value) < 1e300:
            raise self.fault(key, f"expected one finite number, not {_shown(value)}")
        return float(value)

    def items(self, key: str, default: Any = REQUIRED) -> list[Any]:
        """A list."""
        if not isinstance(value := self.raw(key, default), list):
            raise self.fault(key, f"expected a list, not {_shown(value)}")
        return value

    def each(self, key: str, value: Any) -> list[Any]:
        """A value for each period, from one value or a series."""
        if isinstance(value, Mapping) and value.get("data_type") == "time_series":
            value = value.get("values")
        elif not isinstance(value, list):
            return [value] * self.periods
        if not isinstance(value, list) or len(value) != self.periods:
            given = f"{len(value)} values" if isinstance(value, list) else "no values"
            raise self.fault(key, f"{given} for {self.periods} periods")
        return value

    def series(self, key: str, default: Any = REQUIRED) -> Any:
        """A number for each period, as an array; None if that is the default."""
        value = self.raw(key, default)
        return None if value is None else self.as_series(key, value)

    def as_series(self, key: str, value: Any) -> Floats:
        """A part of a key's value that must be one number, or one for each period."""
        if isinstance(value, np.ndarray):
            return value
        if not isinstance(value, list | Mapping):
            return np.full(self.periods, self.as_number(key, value))
        return np.array([self.as_number(key, entry) for entry in self.each(key, value)])

    def was_read(self, key: str) -> bool:
        """Whether the key was asked for, be it there or not."""
        return key in self._read

    def unread(self, harmless: Collection[str] = ()) -> list[str]:
        """The keys with a value that nothing has read."""
        known = self._read.union(harmless)
        return [key for key, value in self.keys.items() if key not in known and value is not None]


def period_count(record: Record, key: str, count: float) -> int:
    """A checked number of periods."""
    if not 1 <= count <= MAX_PERIODS or abs(count - round(count)) > 1e-9:
        raise record.fault(key, f"{count:g} periods; expected a whole number up to {MAX_PERIODS:,}")
    return round(count)


def table(**keys: Any) -> Tables:
    """The keys that have a value. An array becomes a list, or one value if all are the same."""
    return {key: _plain(value) for key, value in keys.items() if value is not None}


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        return value
    return value.flat[0].item() if (value == value.flat[0]).all() else value.tolist()


def closed_at_zero(limit: Floats | None) -> Floats | None:
    """A rating of a format in which 0 lets nothing through."""
    return None if limit is None else np.where(limit == 0, CLOSED_MW, limit)


def curve_keys(curves: Sequence[Points], no_load: Any = 0.0) -> Tables:
    """A unit's keys for one curve a period. The cost at least output is `no_load`."""
    bases = np.array([curve[0][1] for curve in curves])
    above = [[(mw, cost - curve[0][1]) for mw, cost in curve] for curve in curves]
    steady = all(curve == above[0] for curve in above)
    given = {"cost_curve": above[0]} if steady else {"cost_curves": above}
    return table(no_load_cost_per_hour=bases + no_load) | given


def cut_curve(points: Iterable[tuple[float, float]], least: float, most: float) -> Points:
    """A piecewise linear curve, cut or extended to run from `least` to `most`."""
    outputs, costs = np.array(list(dict.fromkeys(points)), dtype=float).T
    if (np.diff(outputs) <= 0).any():
        raise ValueError("the outputs must rise from point to point")
    if len(outputs) == 1:
        if not (math.isclose(least, most) and math.isclose(least, outputs[0])):
            raise ValueError("one point does not cover the unit's range")
        return [(least, float(costs[0]))]
    inner = outputs[(outputs > least + 1e-7) & (outputs < most - 1e-7)]
    wanted = np.unique([least, *inner, most])
    piece = np.searchsorted(outputs, wanted).clip(1, len(outputs) - 1) - 1
    values = costs[piece] + (wanted - outputs[piece]) * (np.diff(costs) / np.diff(outputs))[piece]
    return list(zip(wanted.tolist(), values.tolist(), strict=True))


def startup_tiers(tiers: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """(hours offline, cost). Of those with the same hours, the last holds."""
    return list(dict(tiers).items())


def name_apart(tables: Tables) -> None:
    """Stores share the result tables with generators, so one with the same name is renamed."""
    taken = {element["name"] for word in ("unit", "wind") for element in tables.get(word, ())}
    for store in tables.get("storage", ()):
        while store["name"] in taken:
            store["name"] += " storage"
        taken.add(store["name"])


def _shown(value: Any) -> str:
    return repr(value)[:40]
