"""Units of power and energy that a column's heading states."""

import re
from typing import NamedTuple

_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_UNIT = re.compile(r"(?<![a-z0-9])([kmg]|(?<=[(\[]))(?:w(h?)p?|var?)(?![a-z])", re.IGNORECASE)


class Unit(NamedTuple):
    """How many MW, MWh, MVA or Mvar one unit is, and whether it is an energy."""

    mega: float = 1.0
    is_energy: bool = False


def stated_unit(heading: str) -> Unit | None:
    """The last unit in the heading, if it has any."""
    found = _UNIT.findall(heading)
    return Unit(_MEGA[found[-1][0].lower()], bool(found[-1][1])) if found else None
