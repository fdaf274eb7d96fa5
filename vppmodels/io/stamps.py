"""The text of dates and clock times, taken apart."""

import math
import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from vppmodels.io.numbers import readings
from vppmodels.io.zone_words import zone_word

_MONTH_NAMES = (
    "jan feb mar apr may jun jul aug sep oct nov dec",
    "jän feb mär apr mai jun jul aug sep okt nov dez",
)
_MONTHS = {name: number for names in _MONTH_NAMES for number, name in enumerate(names.split(), 1)}

_WORD = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? )??("
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_WORD}[- /]?(?:\d{{4}}|\d\d)|{_WORD} \d\d?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d)(?!\d|\.\d)"
)
_CLOCK = re.compile(
    r"(?:he? ?)?(?P<hour>\d\d?)(?P<fold>[ab](?=:))?"
    r"(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?(?:uhr|h)\b)?(?P<repeat> ?(?:dst|[abx*])(?![a-z]))?"
    r" ?\(?(?P<zone>(?:utc|gmt)?(?: ?\+ ?|-)\d\d?(?::?\d\d)?|[a-z]+(?:/[a-z][a-z_]*)*)?\)?"
    r"(?:\[(?P<region>[\w/+-]+)\])?",
    re.IGNORECASE,
)
_RANGE_DASH = re.compile(r" ?(?:[-\u2013\u2014/]|to |bis ) ?", re.IGNORECASE)
_DURATION = re.compile(r"PT(\d+)([MH])")
_LONGEST_DAY = 25 * 3600


class Clock(NamedTuple):
    """A time of day.

    Attributes:
        seconds: After midnight.
        zone: The zone or offset beside it, if any.
        repeat: 1 if it is marked as the second of two hours of one name, 0 as the first.
        end: Where it starts a range, that of the range's end.
    """

    seconds: int
    zone: str = ""
    repeat: float = math.nan
    end: float = math.nan


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date that the cell starts with and the rest of it, or None without a date."""
    match = _DATE.match(cell)
    if match is None:
        return None
    # A word before the date is a weekday, unless it names a zone or an hour's end.
    lead = cell[: match.start(1)].strip("., ")
    if lead and (zone_word(lead) or lead.lower() in ("he", "end", "ending", "to", "bis", "until")):
        return None
    return match[1], cell[match.end() :].lstrip("Tt_,. ")


def counted_stamp(cell: str) -> tuple[str, str] | None:
    """A time written as Excel's days since 1900, or as Unix seconds or milliseconds."""
    count = min(readings(cell).values(), default=0.0)
    if 30_000 < count < 80_000:
        moment, zone = datetime(1899, 12, 30) + timedelta(minutes=round(count * 1440)), ""
    elif 5e8 < count < 4e9 or 5e11 < count < 4e12:
        seconds = round(count if count < 4e9 else count / 1000)
        moment, zone = datetime(1970, 1, 1) + timedelta(seconds=seconds), "Z"
    else:
        return None
    return f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}{zone}"


def dates_in(text: str) -> list[str]:
    """The dates anywhere in a text."""
    starts = (word.start() for word in re.finditer(r"(?<![\w./-])\w", text))
    return [match[1] for at in starts if (match := _DATE.match(text, at))]


def date_readings(text: str) -> dict[str, date]:
    """The date under each order of day, month and year that gives one.

    The key is empty where the form of the text settles the order.
    """
    if text.isdigit():
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d_]+", text)
    if words := [part for part in parts if not part.isdigit()]:
        day, year = (part for part in parts if part.isdigit())
        orders = {"": (year, str(_MONTHS.get(words[0][:3].lower(), 0)), day)}
    elif len(parts[0]) == 4:
        orders = {"": (parts[0], parts[1], parts[2])}
    else:
        first, second, third = parts
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) == 2:
            orders["ymd"] = (first, second, third)
    return {order: found for order, fields in orders.items() if (found := _date(*fields))}


def _date(year: str, month: str, day: str) -> date | None:
    number = int(year)
    if len(year) <= 2:
        number += 2000 if number < 70 else 1900
    try:
        return date(number, int(month), int(day)) if 1900 <= number < 2200 else None
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> Clock | None:
    """A time of day, or a range of two; None if the text is neither."""
    text = " ".join(text.replace("\u2212", "-").split())
    if (clock := _one_clock(text)) is not None:
        return clock
    for dash in _RANGE_DASH.finditer(text):
        start, rest = _one_clock(text[: dash.start()]), text[dash.end() :]
        if start is None:
            continue
        if length := _DURATION.fullmatch(rest):
            return start._replace(
                end=start.seconds + int(length[1]) * (60 if length[2] == "M" else 3600)
            )
        if (end := _one_clock((split_stamp(rest) or ("", rest))[1] or "0")) is not None:
            return start._replace(zone=start.zone or end.zone, end=end.seconds)
    return None


def _one_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p") if hour <= 12 else 26
    second = round(float((match["second"] or "0").replace(",", ".")))
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + second
    word = (match["zone"] or match["region"] or "").replace(" ", "")
    zone = zone_word(word) if word else ""
    mark = (match["fold"] or match["repeat"] or "").strip().upper()
    if seconds > _LONGEST_DAY or zone is None:
        return None
    return Clock(seconds, zone, float(mark != "A") if mark else math.nan)
