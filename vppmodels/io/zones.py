"""From times as the clock showed them to UTC, across clock changes."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from vppmodels.arrays import Bools, Floats, Ints
from vppmodels.errors import InputError
from vppmodels.io.dialect import zone_named
from vppmodels.io.names import loose
from vppmodels.io.remedies import setting
from vppmodels.io.resampling import durations
from vppmodels.io.times import DAY, HOUR, WallTimes
from vppmodels.io.zone_words import (
    cell_offset,
    header_zones,
    meanings,
    suits,
    title_zones,
    zone_word,
)

_TRUE = ("y", "yes", "true", "1", "j", "ja")
_HOUR = pd.Timedelta(hours=1)


class Placed(NamedTuple):
    """Each row's start in UTC, NaT in the hour that clocks skip; and the zone it was read in.

    `zone` is None if nothing names one, and empty if every time has its own offset.
    """

    starts: pd.DatetimeIndex
    zone: str | None


def to_utc(
    wall: WallTimes, stated: str | None, fallback: str | None, filled: Callable[[int], bool]
) -> Placed:
    """Place the rows in time.

    Args:
        wall: The times as written.
        stated: The zone that the user gave for this file.
        fallback: The zone of the study.
        filled: Whether a row has values. One that has none may lie in the hour that is skipped.
    """
    offsets, word = _own_zones(wall, stated or fallback)
    local = np.isnan(offsets)
    if not local.any():
        return Placed(_best(wall, ["UTC"], offsets, filled).starts, "")
    zones = _zones(wall, word, stated, fallback)
    if not zones:
        _refuse_local_time(wall, local)
    placed = _best(wall, zones or ["UTC"], offsets, filled)
    if skipped := [row for row in np.flatnonzero(placed.starts.isna()).tolist() if filled(row)]:
        raise _no_such_time(wall, skipped[0], placed.zone)
    return placed if zones else placed._replace(zone=None)


def _own_zones(wall: WallTimes, stated: str | None) -> tuple[Floats, tuple[str, str] | None]:
    """Each row's offset in seconds; and a zone without one that cells name, with its place."""
    words, column = wall.zones, wall.columns.stamp[-1]
    if wall.columns.zone is not None and not all(words):
        column = wall.columns.zone
        words = [own or cell for own, cell in zip(words, wall.table.columns[column], strict=True)]
    spelt = {word: zone_word(word) or word for word in set(words) - {""}}
    offsets, named = {"": np.nan}, {}
    for word, name in spelt.items():
        offset = cell_offset(name, stated, set(spelt.values()))
        offsets[word] = np.nan if offset is None else offset.total_seconds()
        if offset is None:
            named[name] = wall.table.place(words.index(word), column)
    if len(named) > 1:
        raise InputError(
            f"{min(named.values())}: the times are in several zones, "
            f"{' and '.join(sorted(named))}; "
            f"keep the rows of one with {setting('where')}, or write offsets such as +01:00"
        )
    return np.array([offsets[word] for word in words]), next(iter(named.items()), None)


def _zones(
    wall: WallTimes, in_cells: tuple[str, str] | None, stated: str | None, fallback: str | None
) -> list[str]:
    """The zones that the times may be in: those of the cells, the header, the title or the user."""
    table, stamp = wall.table, wall.columns.stamp
    found, place = ([in_cells[0]], in_cells[1]) if in_cells else ([], "")
    for at in reversed(stamp):
        if not found:
            found = header_zones(f"{table.names[at]} {table.units[at]}".strip())
            place = f"{table.source}: column {table.names[at]!r}"
    if not found:
        found, place = title_zones(table.notes), f"{table.source}: the text around the table"
        if stated and (len(found) != 1 or not suits(found[0], stated)):
            return [stated]
    if not found:
        return [zone] if (zone := stated or fallback) else []
    if stated and (len(found) > 1 or suits(found[0], stated)):
        return [stated]
    zones = meanings(found[0], stated or fallback) if len(found) == 1 else []
    if not zones and not stated:
        raise InputError(
            f"{place}: {' and '.join(map(repr, found))} does not tell one time zone; name it, as "
            f"in {setting('timezone', 'America/Chicago')} or {setting('timezone', '+01:00')}"
        )
    return zones or [stated or ""]


def _best(
    wall: WallTimes, zones: list[str], offsets: Floats, filled: Callable[[int], bool]
) -> Placed:
    """Of the readings that differ only around clock changes, the first of the most regular."""
    options = [Placed(starts, zone) for zone in zones for starts in _readings(wall, zone, offsets)]
    if len(options) == 1:
        return options[0]

    def faults(option: Placed) -> int:
        gaps = np.diff(np.sort(option.starts.dropna().asi8))
        skipped = sum(map(filled, np.flatnonzero(option.starts.isna()).tolist()))
        return 3 * skipped + 2 * int((gaps == 0).sum()) + int((np.diff(gaps[gaps > 0]) > 0).sum())

    return min(options, key=faults)


def _readings(wall: WallTimes, zone: str, offsets: Floats) -> list[pd.DatetimeIndex]:
    written = wall.days * DAY + wall.seconds

    def place(seconds: Ints) -> pd.DatetimeIndex:
        exact = _index(seconds - np.nan_to_num(offsets).astype(np.intp)).tz_localize("UTC")
        if not np.isnan(offsets).any():
            return exact
        return _localize(wall, seconds, zone).where(np.isnan(offsets), exact)

    if wall.numbered and np.isnan(offsets).any():
        by_clock = wall.marks_end and wall.seconds.max() < DAY
        return [
            _numbered(wall, zone, place),
            *([place(written + HOUR) - _HOUR] if by_clock else []),
        ]
    if wall.numbered:
        order = np.lexsort((wall.seconds, wall.days))
        days, first = np.unique(wall.days[order], return_index=True)
        at_midnight = offsets[order[first]][np.searchsorted(days, wall.days)].astype(np.intp)
        counted = _index(written - at_midnight).tz_localize("UTC")
        return [counted] if wall.numbered == "periods" else [place(written), counted]
    if not wall.marks_end:
        return [place(written)]
    # An end is written either as the start's clock time plus the step, or as the clock then shows.
    lengths = _lengths_before(written, wall.lengths)
    return [place(written - lengths), place(written) - pd.to_timedelta(lengths, unit="s")]


def _lengths_before(ends: Ints, stated: Floats) -> Ints:
    distinct, row = np.unique(-ends, return_inverse=True)
    inferred = durations(_index(distinct), _HOUR)[row] // 10**9
    return np.asarray(np.where(np.isnan(stated), inferred, stated), dtype=np.intp)


def _numbered(
    wall: WallTimes, zone: str, place: Callable[[Ints], pd.DatetimeIndex]
) -> pd.DatetimeIndex:
    """Periods count from midnight. So do hours, on a day of 23 or 25 that has as many numbers."""
    clock, days = zone_named(zone), wall.days * DAY
    first, last = (
        _index(day).tz_localize(
            clock, ambiguous=np.ones(len(day), bool), nonexistent="shift_forward"
        )
        for day in (days, days + DAY)
    )
    day_length = (last.asi8 - first.asi8) // 10**9
    elapsed = first.tz_convert("UTC") + pd.to_timedelta(wall.seconds, unit="s")
    elapsed = elapsed.where(wall.seconds < day_length)
    if wall.numbered == "periods":
        return elapsed
    seconds, counted = wall.seconds.copy(), wall.seconds >= DAY
    for day in np.unique(days[day_length != DAY]):
        rows = np.flatnonzero(days == day)
        hours = seconds[rows] // HOUR
        extra, others = hours == 24, hours[hours < 24]
        if extra.any() and (at := int(extra.argmax())) > 0 and not extra[-1] and hours[at - 1] < 4:
            # The repeated hour is numbered 25, but stands in its place.
            seconds[rows[extra]] -= (24 - hours[at - 1]) * HOUR
            counted[rows] = False
        elif others.size:
            counted[rows] = hours.max() + 1 == day_length[rows[0]] // HOUR or (
                extra.any() and day_length[rows[0]] > DAY
            )
    return place(days + seconds).where(~counted, elapsed)


def _localize(wall: WallTimes, seconds: Ints, zone: str) -> pd.DatetimeIndex:
    """The hour that comes twice is told apart by a mark or flag, else by the order of the rows."""
    times, clock = _index(seconds), zone_named(zone)
    doubled = times.tz_localize(clock, ambiguous="NaT", nonexistent="shift_forward").isna()
    rows = np.flatnonzero(doubled)
    second, seen = np.zeros(len(times), dtype=bool), set()
    for row in rows[:: -1 if np.sign(np.diff(seconds)).sum() < 0 else 1]:
        second[row] = seconds[row] in seen
        seen.add(seconds[row])
    if (marked := np.isfinite(wall.repeats))[rows].any():
        second[rows] = np.nan_to_num(wall.repeats[rows]) > 0
    elif wall.columns.repeat is not None and rows.size:
        flags = np.array(
            [cell.lower() in _TRUE for cell in wall.table.columns[wall.columns.repeat]]
        )
        if flags[rows].any():
            # A flag that is also set on other rows marks summer time, and so the first hour.
            second[rows] = flags[rows] != flags[~doubled].any()
    placed = times.tz_localize(clock, ambiguous=~second, nonexistent="NaT").tz_convert("UTC")
    return placed.where(doubled | ~marked | (wall.repeats == 0))


def _no_such_time(wall: WallTimes, row: int, zone: str | None) -> InputError:
    time = " ".join(wall.table.columns[at][row] for at in wall.columns.stamp)
    why = "which does not repeat that hour" if wall.repeats[row] == 1 else "whose clocks skip it"
    if wall.numbered and wall.seconds[row] >= DAY - HOUR:
        why = "where that day is shorter"
    return InputError(
        f"{wall.place(row)}: {time} does not exist in {zone}, {why}; set the file's zone or, if it "
        f"keeps one offset all year, that offset, as in {setting('timezone', '+01:00')}"
    )


def _refuse_local_time(wall: WallTimes, local: Bools) -> None:
    """Times without a zone are UTC, unless the file shows that they are not."""
    advice = f"set the zone, as in {setting('timezone', 'Europe/Berlin')}"
    advice += f", or {setting('timezone', 'UTC')}"
    if not local.all():
        place = wall.place(int(np.argmax(local)))
        raise InputError(f"{place}: this time has no offset though others have; {advice}")
    name = wall.table.names[wall.columns.stamp[-1]]
    if wall.numbered == "periods" and re.search("settlement|trading", loose(name)):
        raise InputError(
            f"{wall.table.source}: column {name!r} counts from local midnight; {advice}"
        )
    distinct, counts = np.unique(wall.days * DAY + wall.seconds, return_counts=True)
    if len(wall.days) < 3 or len(distinct) < 2:
        return
    times = _index(distinct)
    gaps = pd.to_timedelta(np.diff(distinct, append=distinct[-1]), unit="s")
    night = (times.dayofweek == 6) & (times.hour <= 3) & times.month.isin([3, 4, 10, 11])
    skipped = (gaps == gaps[:-1].median() + _HOUR) & (times.month == 3) & (times.hour <= 2)
    if len(changes := times[night & (skipped | (counts > counts.min()))]):
        raise InputError(
            f"{wall.table.source}: the clocks seem to change after {changes[0]:%Y-%m-%d %H:%M}, "
            f"so the times are not UTC; {advice}"
        )


def _index(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]")).as_unit("ns")
