"""The words by which headers, titles and cells name a time zone, and what each means."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import available_timezones

from vppmodels.io.dialect import fixed_offset, zone_named
from vppmodels.io.names import loose, words

#: Hours ahead of UTC. Where there are several, the user's zone must choose.
_HOURS: dict[str, tuple[float, ...]] = {
    name: hours
    for names, hours in {
        "WET": (0,),
        "WEST BST CET MEZ": (1,),
        "CEST MESZ EET SAST": (2,),
        "EEST MSK": (3,),
        "IST": (5.5, 1, 2),
        "AWST SGT HKT": (8,),
        "JST KST": (9,),
        "ACST": (9.5,),
        "AEST": (10,),
        "ACDT": (10.5,),
        "AEDT": (11,),
        "NZST": (12,),
        "NZDT": (13,),
        "ADT BRT": (-3,),
        "AST": (-4, 3),
        "EDT": (-4,),
        "EST CDT": (-5,),
        "CST": (-6, 8),
        "MDT": (-6,),
        "MST PDT": (-7,),
        "PST AKDT": (-8,),
        "AKST": (-9,),
        "HST": (-10,),
    }.items()
    for name in names.split()
}
#: The zone whose clocks change between some abbreviations, or that a word stands for.
_CLOCKS = {
    name: zone
    for names, zone in {
        "WET WEST": "Europe/Lisbon",
        "BST UK": "Europe/London",
        "CET CEST MEZ MESZ": "Europe/Brussels",
        "DK": "Europe/Copenhagen",
        "EET EEST": "Europe/Athens",
        "AEST AEDT AET": "Australia/Sydney",
        "ACST ACDT": "Australia/Adelaide",
        "NZST NZDT NZT": "Pacific/Auckland",
        "NEM": "+10:00",
        "AST ADT": "America/Halifax",
        "EST EDT EPT ET": "America/New_York",
        "CST CDT CPT CT": "America/Chicago",
        "MST MDT MPT MT": "America/Denver",
        "PST PDT PPT PT": "America/Los_Angeles",
        "AKST AKDT": "America/Anchorage",
    }.items()
    for name in names.split()
}
# Europe's exchanges write these all year, and mean the clock on the wall.
_ALL_YEAR = ("CET", "MEZ", "EET", "WET")
# In a title these are more often a place, a state or a word.
_EVERYDAY = ("WEST", "WET", "UK", "DK", "NEM", "ET", "CT", "MT", "PT", "IST", "AST")
_NOT_ZONES = ("START", "ZEIT", "MKT", "INT", "LAST", "FIRST", "UNIT", "SLOT", "SLUT", "DST", "FCST")

_REGIONS = "africa america antarctica asia atlantic australia brazil canada chile etc europe indian"
_NAMED = re.compile(
    rf"(?<![a-z])(?:{_REGIONS.replace(' ', '|')}|mexico|pacific|us)(?:/[a-z][\w+-]*)+",
    re.IGNORECASE,
)
_OFFSET = re.compile(
    r"(?:(utc|gmt|[a-z]{1,3}t\b)[ _]?|(?<=[(\[])(?=.\d\d:?\d\d))"
    r"([+-]|plus|minus)[ _]?(\d\d?(?:[:.,]?\d\d?)?)(?![\d-])",
    re.IGNORECASE,
)
_SPELT = re.compile(
    r"\b(australian eastern|(?:central|eastern|western) european?|mitteleuropäische|british"
    r"|greenwich|eastern|central|mountain|pacific)[ _]?"
    r"(standard|daylight(?: savings?)?|summer|sommer|prevailing|mean)?[ _]?(time|zeit)?\b",
    re.IGNORECASE,
)
_LOCAL = re.compile(r"\b(local|locale|lokal\w*|orts|prevailing|civil|market(?= time))\b")
_LOCAL_TIME = re.compile(r"\b(?:local|prevailing|market) time|lokalzeit|ortszeit", re.IGNORECASE)
_NO_SUMMER = re.compile(
    r"(?:standard|winter|summer|solar)[ _]?time|(?:winter|sommer|normal)zeit"
    r"|\b(?:no|without) (?:dst|daylight)",
    re.IGNORECASE,
)
_OTHER_TIME = re.compile(r"[(\[]([^\W\d][\w ]+ time)[)\]]", re.IGNORECASE)
_TIME_OF = re.compile(r"(?:\bin |\bare |: |\()((?:[A-Z]\w+ ){1,3}[Tt]ime)\b")
_NOT_PLACES = re.compile("start|end|begin|delivery|date|clock|interval|iso|unix|epoch|real", re.I)
_OF_TIME = re.compile(r"time|zeit|hour|heure|hora|\btz\b|\d:\d\d", re.IGNORECASE)
_OF_THE_FILE = re.compile(
    r"generated|created|updated|exported|downloaded|published|retrieved|as of|erstellt|stand\b",
    re.IGNORECASE,
)

LOCAL = "local"


def zone_word(cell: str) -> str | None:
    """The cell in standard spelling, if all of it names a zone."""
    text = cell.strip("()[] ").replace("\u2212", "-")
    if fixed_offset(text) is not None or (_NAMED.fullmatch(text) and _is_known(text)):
        return text
    parts = text.upper().split("/")
    return (
        "/".join(parts) if all(p in _HOURS or p in _CLOCKS or p == "GMT" for p in parts) else None
    )


def header_zones(header: str) -> list[str]:
    """The zones that the heading of a column of times names, known or not."""
    found, rest = _plain_zones(header, spelt_out=False)
    parts = words(rest)
    bracketed = words(" ".join(re.findall(r"[(\[](.*?)[)\]]", rest)))
    for part in parts:
        name = part.upper()
        if name in ("UTC", "GMT", *_HOURS, *_CLOCKS):
            if len(name) > 2 or part in bracketed or part == parts[-1]:
                found.append(name)
        elif _looks_like_one(part) and (part in bracketed or not rest.isupper()):
            found.append(name)
    if found:
        return _merged(found)
    if place := _NO_SUMMER.search(rest):
        return [place[0]]
    if _LOCAL.search(" ".join(parts).lower()):
        return [LOCAL]
    if city := _city(parts):
        return [city]
    other = _OTHER_TIME.search(rest)
    return [other[1]] if other and not _NOT_PLACES.search(other[1]) else []


def title_zones(notes: tuple[str, ...]) -> list[str]:
    """The zones that the text around a table gives for its times."""
    found: list[str] = []
    vague: list[str] = []
    for note in notes:
        if _OF_THE_FILE.search(note):  # the time of the download has a zone of its own
            note = re.sub(r"\d:\d\d(?::\d\d)?(?: ?[AP]M)? ?\(?[A-Za-z]*[-+\d:]*", "", note)
        named, rest = _plain_zones(note, spelt_out=not _OF_TIME.search(note))
        found += [name for name in named if _OF_TIME.search(note) or _is_known(name)]
        for name in re.findall(r"(?<![\w|])[A-Z]{2,4}(?![\w|])|\b(?:utc|gmt)\b", rest):
            beside = rf"(?i:time(?: ?zone)?s?|hours?)\W+(?:are )?(?:in )?{name}\b|{name} (?i:time)"
            if name.upper() in ("UTC", "GMT", *_HOURS, *_CLOCKS):
                if name not in _EVERYDAY or re.search(beside, rest):
                    found.append(name.upper())
            elif _looks_like_one(name) and re.search(beside, rest):
                vague.append(name)
        vague += _NO_SUMMER.findall(rest) or [LOCAL for _ in _LOCAL_TIME.findall(rest)]
        vague += [name for name in _TIME_OF.findall(rest) if not _NOT_PLACES.search(name)]
        if city := _city(words(" ".join(re.findall(r"(?i)(\w+ ?\w+) time\b", rest)))):
            vague.insert(0, city)
    return _merged(found) or vague[:1]


def meanings(word: str, stated: str | None) -> list[str]:
    """The zones that a word may stand for, the likeliest first; none if it is not understood.

    `stated` is the user's zone. It counts where the word is one of its own abbreviations.
    """
    parts = word.split("/")
    if word == LOCAL:
        return [stated] if stated else []
    if all(part in _CLOCKS or part == "GMT" for part in parts) and word not in ("GMT", *_HOURS):
        return [_CLOCKS[parts[-1]]] if parts[-1] in _CLOCKS else []
    if word not in _HOURS:
        if _is_known(word):
            return [word]
        return [stated] if stated and word in _seasons(stated).values() else []
    seasons = _seasons(stated) if stated else {}
    hours = [own for own in _HOURS[word] if len(_HOURS[word]) == 1 or own in seasons]
    if len(hours) != 1:
        return []
    minutes = round(60 * abs(hours[0]))
    fixed = f"{'-' if hours[0] < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    clock = _CLOCKS.get(word, fixed)
    if stated and hours[0] in seasons and min(seasons) == min(_seasons(clock)):
        clock = stated
    return [clock, fixed] if word in _ALL_YEAR else [fixed, clock]


def suits(word: str, zone: str) -> bool:
    """Whether a word is an abbreviation, and a zone has its offset for some of the year."""
    return any(hours in _seasons(zone) for hours in _HOURS.get(word, ()))


def cell_offset(word: str, stated: str | None, others: set[str]) -> timedelta | None:
    """The offset that a word beside a time gives, if any. `others` stand beside other times."""
    if word not in _HOURS:
        return fixed_offset(word)
    known = [_CLOCKS[word]] if f"{word[:-2]}DT" in others else [stated] if stated else []
    hours = [
        h for h in _HOURS[word] if len(_HOURS[word]) == 1 or any(h in _seasons(z) for z in known)
    ]
    return timedelta(hours=hours[0]) if len(hours) == 1 else None


def _plain_zones(text: str, *, spelt_out: bool) -> tuple[list[str], str]:
    """Zones given by name, by offset or in full words, and the text without them."""
    found: list[str] = []

    def named(match: re.Match[str]) -> str:
        found.append(match[0])
        return " "

    def offset(match: re.Match[str]) -> str:
        sign = "-" if match[2].lower() in ("-", "minus") else "+"
        found.append(f"{(match[1] or 'UTC').upper()}{sign}{match[3]}")
        return " "

    def spelt(match: re.Match[str]) -> str:
        if not match[3] and (spelt_out or (not match[2] and len(text.split()) > 4)):
            return match[0]
        region = (
            "ME" if match[1][:6].lower() == "mittel" else "".join(w[0] for w in match[1].split())
        )
        season = (
            ""
            if not match[2] or (match[2][:2].lower() == "st" and "uro" in match[1])
            else match[2][0]
        )
        found.append(f"{region}{season}{'Z' if region == 'ME' else 'T'}".upper())
        return " "

    rest = _NAMED.sub(named, text.replace("\u2212", "-"))
    rest = _OFFSET.sub(offset, rest)
    return found, _SPELT.sub(spelt, rest.replace("_", " ") if not spelt_out else rest)


def _merged(found: list[str]) -> list[str]:
    """Words that together name one zone, as `CET` and `CEST` or `CET` and `UTC+1` do, as one."""
    names = list(
        dict.fromkeys("UTC" if name == "GMT" and "UTC" in found else name for name in found)
    )
    family = [name for name in names if name in _CLOCKS or name == "GMT"]
    if len(family) > 1 and len({_CLOCKS.get(name, "Europe/London") for name in family}) == 1:
        return ["/".join(sorted(family, key=lambda name: name != "GMT"))]
    if len(names) == 2:
        for one, other in (names, names[::-1]):
            if one in _HOURS and _is_known(other) and other not in _HOURS and suits(one, other):
                return [other]
            own = fixed_offset(other) if "/" in one and _is_known(one) else None
            if own is not None and own / timedelta(hours=1) in _seasons(one):
                return [one]
    return names


def _looks_like_one(word: str) -> bool:
    return bool(re.fullmatch("[A-Z]{2,4}T", word)) and word not in _NOT_ZONES


def _is_known(name: str) -> bool:
    try:
        return bool(zone_named(name))
    except ValueError:
        return False


@cache
def _seasons(zone: str) -> dict[float, str]:
    """A zone's offsets in hours, in January and July, each with its abbreviation."""
    moments = (
        datetime(2024, month, 15, tzinfo=UTC).astimezone(zone_named(zone)) for month in (1, 7)
    )
    return {(m.utcoffset() or timedelta()) / timedelta(hours=1): m.tzname() or "" for m in moments}


def _city(parts: list[str]) -> str | None:
    return next((_cities()[name] for name in _runs(parts) if name in _cities()), None)


def _runs(parts: list[str]) -> Iterator[str]:
    for at, part in enumerate(parts):
        yield loose("".join(parts[at : at + 2]))
        yield loose(part)


@cache
def _cities() -> dict[str, str]:
    regions = ("Africa/", "America/", "Asia/", "Australia/", "Europe/", "Pacific/Auckland")
    zones = sorted(zone for zone in available_timezones() if zone.startswith(regions))
    vague = ("center", "north", "south", "west", "act")
    return {name: zone for zone in zones if (name := loose(zone.rpartition("/")[2])) not in vague}
