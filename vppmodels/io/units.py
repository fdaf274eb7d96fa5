"""Units that a column's header states."""

import re

_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_UNIT = re.compile(r"(?<![a-z])([kmg]|(?<=[(\[]))w(h?)p?(?![a-z])", re.IGNORECASE)


def stated_unit(header: str) -> tuple[float, bool]:
    """The header's unit in MW or MWh, and whether it is an energy. Without one it is MW."""
    found = _UNIT.findall(header)
    if not found:
        return 1.0, False
    prefix, hours = found[-1]
    return _MEGA[prefix.lower()], bool(hours)
