"""The time series of a pandapower net: SimBench's `net.profiles`, and those of `ConstControl`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.network.readers import supply
from vppmodels.network.readers.pandapower_tables import Net, in_service, label
from vppmodels.network.shapes import Shape

_HOUR = pd.Timedelta(hours=1)
# The tables of `net.profiles` in which each kind of element finds its profile.
_SIMBENCH = {
    "load": ("load",),
    "sgen": ("renewables", "powerplants"),
    "gen": ("powerplants", "renewables"),
    "storage": ("storage",),
}


class Course(NamedTuple):
    """The shape that a power follows; it multiplies `peak`, or without one the table's value."""

    shape: str
    peak: float | None = None
    renewable: bool = False


@dataclass
class Profiles:
    """The shapes of a net, and which column of which element follows which."""

    shapes: dict[str, Shape] = field(default_factory=dict)
    courses: dict[tuple[str, int, str], Course] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_profiles(net: Net) -> Profiles:
    """Every time series that can be dated; the others are named in notes."""
    found = Profiles()
    _add_simbench(net, found)
    return found


def _add_simbench(net: Net, found: Profiles) -> None:
    given = net.get("profiles")
    frames = {
        name: frame
        for name, frame in (given.items() if isinstance(given, dict) else ())
        if isinstance(frame, pd.DataFrame)
    }
    clocks: dict[str, _Clock | None] = {}
    named: dict[tuple[str, str], str] = {}
    missing = []
    for kind, index, variable, heading in _simbench_columns(net):
        source = next((s for s in _SIMBENCH[kind] if heading in frames.get(s, ())), None)
        if source is None:
            missing.append(f"{label(kind, net[kind], index)} ({heading!r})")
            continue
        frame = frames[source]
        if source not in clocks:
            clocks[source] = _clock(frame.get("time", frame.index))
        if clock := clocks[source]:
            if (source, heading) not in named:
                name = f"{heading}_{source}" if heading in found.shapes else heading
                found.shapes[name], named[source, heading] = clock.shape(frame[heading]), name
            course = Course(named[source, heading], renewable=source == "renewables")
            found.courses[kind, index, variable] = course
    if missing:
        found.notes.append(
            f"net.profiles has no column for {supply.listed(missing)}; these keep the power of "
            "their table."
        )
    if undated := [repr(name) for name, clock in clocks.items() if clock is None]:
        found.notes.append(
            f"The profiles in {supply.listed(undated)} of net.profiles are not used: they need a "
            "column `time` with two or more times in order, such as 23.05.2016 00:15."
        )
    if any(clock and clock.changes for clock in clocks.values()):
        found.notes.append(
            "The profiles' times are matched as written. An hour that the clock skips keeps the "
            "value before it, and one that it repeats has the mean of the two."
        )


def _simbench_columns(net: Net) -> Iterator[tuple[str, int, str, str]]:
    """Table, index and column of each power with a profile, and the profile's heading."""
    for kind in _SIMBENCH:
        ends = {"p_mw": "_pload", "q_mvar": "_qload"} if kind == "load" else {"p_mw": ""}
        for index, profile in in_service(net, kind).get("profile", {}).items():
            if isinstance(profile, str) and profile:
                yield from ((kind, index, power, profile + end) for power, end in ends.items())


class _Clock(NamedTuple):
    """The times of a table: `slots` has the interval of `hours` that each row belongs to."""

    origin: pd.Timestamp
    hours: Floats
    slots: pd.Index
    changes: bool

    def shape(self, values: pd.Series) -> Shape:
        numbers = pd.Series(pd.to_numeric(values, errors="coerce").to_numpy(float), self.slots)
        means = numbers.where(np.isfinite(numbers)).groupby(level=0).mean()
        return Shape(self.hours, means.reindex(range(len(self.hours) - 1)).to_numpy(), self.origin)


def _clock(written: pd.Series | pd.Index) -> _Clock | None:
    """The times, if they are times and in order but for the changes of summer time."""
    times = _times(pd.Index(written))
    if times is None or len(times) < 2 or times.hasnans:
        return None
    hours = np.asarray((times - times.min()) / _HOUR, float)
    moves = np.diff(hours)
    step = float(np.median(moves))
    repeats = np.isclose(moves, step - 1) & (moves <= 0)
    if step <= 0 or (moves[~repeats] <= 0).any():
        return None
    # Clocks go forward on a Sunday night; any other gap is data that are missing.
    skips = np.isclose(moves, step + 1) & (times[1:].dayofweek == 6) & (times[1:].hour <= 4)
    gaps = (moves > 1.5 * step) & ~skips
    edges = np.unique([*hours, *(hours[:-1][gaps] + step), hours.max() + step])
    slots = pd.Index(np.searchsorted(edges, hours))
    return _Clock(times.min(), edges, slots, bool(repeats.any() or skips.any()))


def _times(written: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(written, pd.DatetimeIndex):
        return written
    if pd.api.types.is_numeric_dtype(written):
        # JSON holds times as milliseconds since 1970; no count of steps reaches those of 1973.
        dated = len(written) and written.min() > 1e11
        return (
            pd.DatetimeIndex(pd.to_datetime(written, unit="ms", errors="coerce")) if dated else None
        )
    for form in ("%d.%m.%Y %H:%M", "%d.%m.%Y %H:%M:%S", "ISO8601"):
        try:
            zoned = bool(len(written)) and form == "ISO8601" and pd.Timestamp(written[0]).tzinfo
            return pd.DatetimeIndex(pd.to_datetime(written, format=form, utc=bool(zoned)))
        except (ValueError, TypeError):
            continue
    return None
