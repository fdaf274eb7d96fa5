"""From times as the clock showed them to UTC, across clock changes."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from vppmodels.arrays import Bools
from vppmodels.errors import InputError
from vppmodels.io.dialect import zone_named
from vppmodels.io.times import WallTimes

_HEADER_ZONE = re.compile(
    r"(?<![a-z])(?:(?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?|[cew]et[/_][cew]est|mez/mesz)(?![a-z])"
    r"|(?:africa|america|asia|australia|europe)/\w+",
    re.IGNORECASE,
)
_ZONE_PAIR = re.compile(r"[CEW]ET/[CEW]EST")
_STANDARD_ZONE = re.compile(r"\b[CEW]ET\b")
_HOUR = pd.Timedelta(hours=1)


def zone_of(times: WallTimes, stated: str | None) -> str | None:
    """The zone of the times with no offset: the header's, or else the one that the user stated."""
    header = " ".join(f"{times.table.names[at]} {times.table.units[at]}" for at in times.columns)
    cell = times.table.columns[times.columns[-1]][0]
    if match := _HEADER_ZONE.search(header) or _ZONE_PAIR.search(cell):
        return match[0] if "/" in match[0] else match[0].replace("_", "/")
    # "CET" alone is used both with and without summer time, so the user's word counts first.
    match = _STANDARD_ZONE.search(header)
    return stated or (match[0] if match else None)


def to_utc(times: WallTimes, zone: str | None, filled: Callable[[int], bool]) -> pd.DatetimeIndex:
    """Each row's time in UTC; NaT for a row that is not ``filled`` in the hour that clocks skip."""
    local = np.isnan(times.offsets)
    seconds = times.seconds - np.nan_to_num(times.offsets).astype(np.intp)
    instants = pd.DatetimeIndex(seconds.astype("datetime64[s]")).as_unit("ns")
    if zone is None and local.any():
        _refuse_local_time(times, instants, local)
    if zone is None or not local.any():
        return instants.tz_localize("UTC")
    try:
        placed = _localize(instants, zone)
    except ValueError as error:
        raise InputError(f"{times.table.source}: in the header, {error}") from None
    if skipped := list(filter(filled, np.flatnonzero(placed.isna() & local).tolist())):
        raise InputError(
            f"{times.table.place(skipped[0], times.columns[-1])}: "
            f"{instants[skipped[0]]:%Y-%m-%d %H:%M} does not exist in {zone}, whose clocks skip "
            'it; if the file keeps one offset all year, set it, as in timezone = "+01:00"'
        )
    return placed.where(local, instants.tz_localize("UTC"))


def _localize(wall: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """The hour that comes twice is told apart by the order of the rows."""
    steps = np.sign(np.diff(wall.asi8))
    oldest_first = slice(None, None, -1 if steps.sum() < 0 else 1)
    ordered = wall[oldest_first]
    local = zone_named(zone)
    doubled = ordered.tz_localize(local, ambiguous="NaT", nonexistent="shift_forward").isna()
    summer = np.ones(len(wall), dtype=bool)
    seen: set[pd.Timestamp] = set()
    for row in np.flatnonzero(doubled):
        summer[row] = ordered[row] not in seen
        seen.add(ordered[row])
    placed = ordered.tz_localize(local, ambiguous=summer, nonexistent="NaT")
    return placed.tz_convert("UTC")[oldest_first]


def _refuse_local_time(times: WallTimes, wall: pd.DatetimeIndex, local: Bools) -> None:
    """Times without a zone are UTC, unless the file shows that they are not."""
    advice = 'set the zone, as in timezone = "Europe/Berlin", or timezone = "UTC"'
    if not local.all():
        place = times.table.place(int(np.argmax(local)), times.columns[-1])
        raise InputError(f"{place}: this time has no offset though others have; {advice}")
    ordered = wall.sort_values()
    if len(ordered) < 3:
        return
    before, gaps = ordered[:-1], ordered[1:] - ordered[:-1]
    night = (before.dayofweek == 6) & (before.hour <= 3) & before.month.isin([3, 4, 10, 11])
    skipped = (gaps == gaps.median() + _HOUR) & (before.month == 3) & (before.hour <= 2)
    changes = before[night & (skipped | (gaps == pd.Timedelta(0)))]
    if len(changes):
        raise InputError(
            f"{times.table.source}: the clocks seem to change after {changes[0]:%Y-%m-%d %H:%M}, "
            f"so the times are not UTC; {advice}"
        )
