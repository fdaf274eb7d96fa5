"""Matches the names that people type with the names that exist."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

Value = TypeVar("Value")

_LISTED = 12
_PER_UNIT = re.compile(r"[(\[]p\.?u\.?[)\]]$")
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_JOINED = re.compile(
    r"(timestamp|time|zeit|hours?|date|intervall?|period(?!e\b|o\b)|utc|gmt)", re.I
)


def vocabulary(text: str) -> frozenset[str]:
    """The words of a text."""
    return frozenset(text.split())


def words(name: str) -> list[str]:
    """The words of a heading, even where they are joined: ``HourUTC``, ``INTERVALENDTIME``."""
    return re.findall(r"[^\W\d_]+", _JOINED.sub(r" \1 ", _WORD_BREAK.sub(" ", name)))


def loose(name: str) -> str:
    """The name's letters and digits in lower case, without a closing ``[p.u.]``.

    So ``P (MW)`` equals ``p_mw``.
    """
    folded = _PER_UNIT.sub("", unicodedata.normalize("NFKC", name).casefold())
    return "".join(filter(str.isalnum, folded))


def matches(name: str, known: Iterable[str]) -> list[int]:
    """Positions of the known names that equal ``name``: exactly, else in any case, else loosely."""
    names = list(known)
    for fold in (str, str.casefold, loose):
        wanted = fold(name)
        if wanted and (found := [at for at, other in enumerate(names) if fold(other) == wanted]):
            return found
    return []


def look_up(name: str, entries: Mapping[str, Value]) -> Value | None:
    """The entry whose key `matches` the name, if there is one."""
    found = matches(name, entries)
    return list(entries.values())[found[0]] if found else None


def nearest(name: str, known: Iterable[str], *, cutoff: float = 0.6) -> str | None:
    """The known name most like ``name``, if any is like it."""
    folded = {other.casefold(): other for other in known if other}
    wanted = name.casefold()
    close = get_close_matches(wanted, folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else a list."""
    names = [other for other in known if other]
    if (close := nearest(name, names)) is not None:
        return f"did you mean {close!r}?"
    listed = ", ".join(map(repr, names[:_LISTED])) + (", ..." if len(names) > _LISTED else "")
    return f"known are {listed}" if names else "none is known"
