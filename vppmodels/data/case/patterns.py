"""Finds a feeder's buses and elements, or a case's profiles, by name or pattern."""

import re
from collections import defaultdict
from collections.abc import Iterable
from fnmatch import translate

from vppmodels.errors import InputError
from vppmodels.io.names import suggestion


class NameIndex:
    """Things with several names each, in any letter case. `what` is their kind in messages."""

    def __init__(self, what: str, names: Iterable[Iterable[str]]) -> None:
        self._what = what
        self._spelling: dict[str, str] = {}
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, own in enumerate(names):
            for name in own:
                self._spelling.setdefault(name.casefold(), name)
                self._places[name.casefold()].append(place)

    def is_name(self, text: str) -> bool:
        """Whether something is called exactly that; it is then no pattern, even with a `*`."""
        return text.strip().casefold() in self._places

    def find(self, text: str, place: str) -> list[int]:
        """The positions of what a name or a pattern means; `InputError` at `place` if nothing."""
        wanted = text.strip().casefold()
        if wanted in self._places:
            return sorted(set(self._places[wanted]))
        # Only * and ? are special: brackets are common in names.
        fits = re.compile(translate(wanted.replace("[", "[[]"))).match
        found = {at for name, places in self._places.items() if fits(name) for at in places}
        if not found:
            hint = suggestion(text, self._spelling.values())
            raise InputError(f"{place}: no {self._what} matches {text!r}; {hint}")
        return sorted(found)

    def assign(self, table: dict[str, str], place: str) -> dict[int, str]:
        """The value that a table gives each position: by its name, else by the first pattern."""
        values: dict[int, str] = {}
        for text in sorted(table, key=lambda text: not self.is_name(text)):
            values = dict.fromkeys(self.find(text, place), table[text]) | values
        return values
