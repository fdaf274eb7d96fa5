"""The time series of a pandapower net: SimBench's `net.profiles`, and those of `ConstControl`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Floats
from vppmodels.network.readers import supply
from vppmodels.network.readers.pandapower_objects import Controller, Saved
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
_PHASE_POWERS = tuple(f"{p}_{x}_{unit}" for p, unit in (("p", "mw"), ("q", "mvar")) for x in "abc")
# The columns that may follow the series of a `ConstControl`.
_TIMED = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*_PHASE_POWERS, "scaling")),
    "gen": ("p_mw", "scaling"),
    "ext_grid": ("vm_pu",),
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

    def steady(self, value: float) -> str:
        """The name of a shape that always has this value."""
        return self.add(f"always {value:g}", Shape(np.array([0.0, 24.0]), np.array([value])))

    def add(self, name: str, shape: Shape) -> str:
        """Keep a shape under this name, or a numbered one if another shape has it."""
        unique, count = name, 1
        while (other := self.shapes.setdefault(unique, shape)) is not shape and not (
            other.origin == shape.origin
            and np.array_equal(other.hours, shape.hours)
            and np.allclose(other.values, shape.values, rtol=1e-12, atol=0, equal_nan=True)
        ):
            count += 1
            unique = f"{name}_{count}"
        return unique


def read_profiles(net: Net, series: Sequence[Controller]) -> Profiles:
    """Every time series that can be dated; the others are named in notes."""
    found = Profiles()
    _add_simbench(net, found)
    faults: dict[str, list[str]] = {}
    # A series of `scaling` is used only where the power itself has none.
    for controller in sorted(series, key=lambda one: one.get("variable") == "scaling"):
        if fault := _add_series(net, controller, found):
            faults.setdefault(fault, []).append(controller.label)
    found.notes += [
        f"The time series of {supply.listed(labels)} are not used: {fault}."
        for fault, labels in faults.items()
    ]
    return found


def _add_series(net: Net, controller: Controller, found: Profiles) -> str | None:
    """Add the series of a `ConstControl`, or say why not."""
    kind, variable = controller.get("element"), controller.get("variable")
    if controller.get("data_source") is None:
        return None
    source = Saved.of(controller.get("data_source"))
    frame = source.values.get("df")
    if not source.is_a("DFData") or not isinstance(frame, pd.DataFrame):
        return f"only DFData is read, not {source.kind}"
    if variable not in _TIMED.get(kind, ()):
        return f"{variable} of a {kind} cannot follow a profile"
    if (clock := _clock(frame.index)) is None:
        return "their steps have no dates; give the DataFrame a DatetimeIndex"
    fault = None
    fields = (
        controller.each("element_index"),
        controller.each("profile_name"),
        controller.each("scale_factor", default=1.0),
    )
    for index, heading, factor in zip(*fields, strict=True):
        if heading not in frame or index not in net[kind].index:
            fault = f"there is no column {heading!r}, or no {kind} {index}"
            continue
        if variable == "scaling" and any((kind, index, x) in found.courses for x in _TIMED[kind]):
            fault = "an element's scaling cannot follow a profile as well as its power"
            continue
        shape = clock.shape(frame[heading])
        values = factor * shape.values
        known = np.nan_to_num(values)
        peak = float(known.max() if known.max() > 0 else known.min()) or 1.0
        if kind == "ext_grid":
            peak = float(net.ext_grid.vm_pu[index])
        name = heading if isinstance(heading, str) and heading else f"{kind}_{index}_{variable}"
        name = found.add(name, Shape(shape.hours, values / peak, shape.origin))
        found.courses[kind, index, variable] = Course(name, peak)
    return fault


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
