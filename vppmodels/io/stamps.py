"""The text of dates and clock times, taken apart."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from vppmodels.io.dialect import fixed_offset

_MONTH_NAMES = (
    "jan feb mar apr may jun jul aug sep oct nov dec",
    "jän feb mär apr mai jun jul aug sep okt nov dez",
)
_MONTHS = {name: number for names in _MONTH_NAMES for number, name in enumerate(names.split(), 1)}
_ZONE_HOURS = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}

_WORD = r"[^\W\d_]{3,9}\.?"
_DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? )??("
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_WORD}[- /]?(?:\d{{4}}|\d\d)|{_WORD} \d\d?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d)(?!\d|\.\d)"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?(?:uhr|h)\b)?"
    r" ?\(?(?P<zone>(?:utc|gmt)?(?:\+ ?|-)\d\d?(?::?\d\d)?(?![-.:/\d])|(?!to|bis)[a-z/]+)?\)?"
    r"(?:\[[\w/+-]+\])?(?P<end> ?(?:[-\u2013\u2014/]|to |bis ).*?(?:\((?P<last>[a-z]+)\))?)?",
    re.IGNORECASE,
)


class Clock(NamedTuple):
    """Seconds after midnight, and seconds ahead of UTC where the text says so."""

    seconds: int
    offset: int | None


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date that the cell starts with and the rest of it, or None without a date."""
    match = _DATE.match(cell)
    return (match[1], cell[match.end() :].lstrip("Tt_,. ")) if match else None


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
    """A time of day, or the start of a range; None if the text is neither."""
    match = _CLOCK.fullmatch(" ".join(text.split()))
    if match is None:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p") if hour <= 12 else 25
    second = round(float((match["second"] or "0").replace(",", ".")))
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + second
    zone = (match["zone"] or match["last"] or "").upper().replace(" ", "")
    offset = timedelta(hours=_ZONE_HOURS[zone]) if zone in _ZONE_HOURS else fixed_offset(zone)
    if seconds > 86400 or (zone and offset is None and zone[1:] != f"ET/{zone[0]}EST"):
        return None
    return Clock(seconds, None if offset is None else int(offset.total_seconds()))
